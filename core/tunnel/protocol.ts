/** What a bridge and its node's Tunnel say to each other. docs/architecture.md has the outline. */

import * as z from "zod";
import { bytesSchema } from "../bytes.ts";
import { sha256Hex } from "../gate/certificate.ts";
import {
  MAX_BLOCK_BYTES,
  MAX_CALL_BYTES,
  MAX_NAME_LENGTH,
  MAX_OPEN_BLOCKS,
  MAX_SIGNING_KEYS,
} from "../limits.ts";
import { MIN_BLOCK_BYTES } from "../link/confirmation.ts";
import { listingSchema, setAsideCauseSchema, ticketSchema } from "../link/ticket.ts";
import { rangesSchema } from "../ranges.ts";
import { quote, type Refusal, refuse } from "../refusal.ts";
import { CHAINS } from "../signing/addresses.ts";

export const TUNNEL_PATH = "/bridge/tunnel";
/** The versions that this code speaks, newest first. They travel as WebSocket subprotocols, so both sides agree before any frame. */
export const TUNNEL_PROTOCOLS = ["keyhop.tunnel.1"];

export function agreedProtocol(offeredHeader: string | null): string | Refusal {
  const offered = (offeredHeader ?? "").split(",").map((protocol) => protocol.trim());
  const reason = `this deployment speaks ${TUNNEL_PROTOCOLS.join(", ")}, and the bridge ${quote(offered.join(", "))}; upgrade the older of the two`;
  return TUNNEL_PROTOCOLS.find((protocol) => offered.includes(protocol)) ?? refuse("bad_request", reason);
}

/** Text messages that the runtime answers without waking the Tunnel. */
export const HEARTBEAT = { ping: "ping", pong: "pong" } as const;

const count = z.int().min(0);
const linkName = z.string().max(MAX_NAME_LENGTH);
const recordId = z.string().min(1).max(64);
const blockBytes = bytesSchema(MIN_BLOCK_BYTES, MAX_BLOCK_BYTES);
const note = z.string().max(512);

const findingSchema = z.discriminatedUnion("kind", [
  /** From the first end: new key. */
  z.object({ kind: z.literal("block"), ticket: ticketSchema, bytes: blockBytes }),
  /** From the second end: its copy of a block, or why it has none. */
  z.object({ kind: z.literal("copy"), block: count, bytes: blockBytes, gaps: rangesSchema }),
  z.object({ kind: z.literal("no_copy"), block: count, cause: setAsideCauseSchema }),
  /** Key that the bridge kept out of the pool. */
  z.object({ kind: z.literal("set_aside"), cause: setAsideCauseSchema, lengthBytes: count, origin: note }),
]);

const feedSchema = z.object({
  link: linkName,
  recordId,
  /** Serials rise. A pool skips those it has seen, so a feed can be sent again after a cut. */
  items: z.array(z.object({ serial: count, finding: findingSchema })).max(2 * MAX_OPEN_BLOCKS),
  /** What stops the source, if anything does. */
  fault: note.nullable(),
  /** From the second end, when it has changed. */
  listing: listingSchema.optional(),
  /** The listing that the bridge holds. */
  listingId: z.string().max(64),
});

const workSchema = z.discriminatedUnion("task", [
  z.object({
    task: z.literal("draw"),
    creditBytes: count,
    creditBlocks: count,
    stockBytes: count,
    /** The second end's files, when they have changed. */
    listing: listingSchema.optional(),
  }),
  z.object({
    task: z.literal("match"),
    wanted: z.array(z.object({ block: count, ticket: ticketSchema })),
    /** The listing that the pool holds. */
    listingId: z.string(),
  }),
]);

const chain = z.enum(CHAINS);

const tokenKeySchema = z.object({
  label: linkName,
  chain,
  objectId: z.int().min(0).max(0xffff).nullable(),
  publicKey: bytesSchema(32, 33),
});

export const MAX_SIGN_ORDERS = 16;

const signOrderSchema = z.object({
  label: linkName,
  publicKey: bytesSchema(32, 33),
  input: bytesSchema(1, 1232),
});

const signOutcomeSchema = z.union([
  z.object({ signature: bytesSchema(64) }),
  /** It may or may not have been signed. */
  z.object({ unknown: note }),
  /** It is certain that nothing was signed. */
  z.object({ unsigned: note, retryAfterSeconds: z.int().min(1).max(3600).optional() }),
]);

/** An object's counter. The bridge knows the object only by a digest of its name. */
const markSchema = z.object({ object: z.string().regex(/^[0-9a-f]{64}$/), counter: count.max(2 ** 48) });

export function markOf(objectName: string, counter: number): CounterMark {
  return { object: sha256Hex(objectName), counter };
}

/** Storage keys are numbered by the bridge, in rising order. */
const epochs = z.array(count).max(64);

const siteAnswerSchema = z.object({
  /** The highest counter that it had seen. */
  witnessed: count.max(2 ** 48),
  /** Earlier epochs are destroyed for good. */
  goneBelow: count,
  /** Derived for this object alone. */
  keys: z.array(z.object({ epoch: count, key: bytesSchema(32) })).max(64),
  /** Why a key that was asked for is not there. */
  fault: note.nullable(),
});

/** Calls that a bridge makes. */
export const CLOUD_METHODS = {
  hello: {
    /** `succeeds` is the record that this one replaced, after its loss was dealt with. */
    params: z.object({ recordId, succeeds: recordId.nullable() }),
    result: z.object({
      node: z.string(),
      /** The node's import record. A bridge that has another has lost it, and can feed nothing. */
      recordId,
      links: z.array(z.object({ link: linkName, lastSerial: count })),
    }),
  },
  feed: { params: feedSchema, result: workSchema },
};

/** Calls that a bridge answers. */
export const BRIDGE_METHODS = {
  /** There is new work on a link; or, without one, the network file has changed. */
  wake: { params: z.object({ link: linkName.optional() }), result: z.null() },
  /** Passes a call to a neighbour that the bridge file names, and brings back the answer. */
  neighbour: {
    params: z.object({
      name: linkName,
      method: z.string().regex(/^[a-z]{1,32}$/),
      body: bytesSchema(1, MAX_CALL_BYTES),
      timeoutMs: z.int().min(1).max(60_000),
    }),
    result: bytesSchema(1, MAX_CALL_BYTES),
  },
  /** Posts JSON to a peer that the bridge file names. "misconfigured" means that nothing was sent. */
  peer: {
    params: z.object({
      name: linkName,
      url: z.string().max(2048),
      body: z.string(),
      timeoutMs: z.int().min(1).max(60_000),
    }),
    result: z.object({ status: z.int(), body: z.string() }),
  },
  /** Asks the token for the public half of each key that the bridge file lists and the token has. */
  keys: { params: z.null(), result: z.array(tokenKeySchema).max(MAX_SIGNING_KEYS) },
  attend: { params: z.object({ mark: markSchema, epochs }), result: siteAnswerSchema },
  makeStorageKey: { params: z.null(), result: count },
  destroyStorageKeys: { params: z.object({ below: count }), result: epochs },
  /** The mark is on the site's disk before anything is signed. */
  sign: {
    params: z.object({ mark: markSchema, orders: z.array(signOrderSchema).max(MAX_SIGN_ORDERS) }),
    result: z.array(signOutcomeSchema).max(MAX_SIGN_ORDERS),
  },
};

export type Finding = z.infer<typeof findingSchema>;
export type Feed = z.infer<typeof feedSchema>;
export type Work = z.infer<typeof workSchema>;
export type Welcome = z.infer<typeof CLOUD_METHODS.hello.result>;
export type TokenKey = z.infer<typeof tokenKeySchema>;
export type SignOrder = z.infer<typeof signOrderSchema>;
export type SignOutcome = z.infer<typeof signOutcomeSchema>;
export type CounterMark = z.infer<typeof markSchema>;
export type SiteAnswer = z.infer<typeof siteAnswerSchema>;
