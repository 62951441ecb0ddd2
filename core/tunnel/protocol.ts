/** What a bridge and its node's Tunnel say to each other. docs/architecture.md has the outline. */
import { z } from "zod";
import { bytesSchema } from "../bytes.ts";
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
import { CHAINS } from "../signing/addresses.ts";

export const TUNNEL_PATH = "/bridge/tunnel";
/** The version travels as the WebSocket subprotocol, so both sides agree before any frame. */
export const TUNNEL_PROTOCOL = "keyhop.tunnel.1";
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
  sign: {
    params: z.array(signOrderSchema).max(MAX_SIGN_ORDERS),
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
