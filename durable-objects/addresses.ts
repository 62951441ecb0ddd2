/**
 * Where each object lives. These names are a stored format: under another name an object is empty.
 * Stubs are made afresh for each call, because one that has seen a reset fails for good.
 */

import { randomInt } from "node:crypto";
import { sha256Hex } from "../core/gate/certificate.ts";
import { DEPLOYMENT_JOURNAL, SEAL_JOURNAL } from "../core/journal/messages.ts";
import type { LinkEnd } from "../core/link/link.ts";
import type { Sae } from "../core/network/network.ts";
import { quote } from "../core/refusal.ts";
import type { Chain } from "../core/signing/addresses.ts";
import type { ConfiguredKey } from "../core/signing/schema.ts";
import type { Directory } from "./directory/directory.ts";
import type { Place } from "./directory/places.ts";
import type { Env } from "./env.ts";
import type { GatewayAddress } from "./gateway/desk.ts";
import type { Gateway } from "./gateway/gateway.ts";
import type { Inbox } from "./inbox/inbox.ts";
import type { Journal } from "./journal.ts";
import type { KeyPool } from "./key-pool/key-pool.ts";
import type { Outbox } from "./outbox/outbox.ts";
import type { Pairings } from "./pairings/pairings.ts";
import type { PolicyCounter } from "./policy-counter/policy-counter.ts";
import type { Tunnel } from "./tunnel/tunnel.ts";

/** An object's methods, as a caller sees them. */
export type Remote<T> = {
  [Name in keyof T as T[Name] extends (...args: never[]) => unknown ? Name : never]: T[Name] extends (
    ...args: infer Args
  ) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

export interface OutboxAddress {
  readonly master: Sae;
  /** Sorted by ID, so that one set of targets has one outbox. */
  readonly targets: readonly Sae[];
}

export interface InboxAddress {
  readonly master: string;
  readonly node: string;
}

/** Whose policy a counter holds. Its refusals go to the journal of `node`. */
export interface Subject {
  readonly kind: "sae" | "neighbour" | "peer" | "seal" | Chain;
  readonly name: string;
  readonly node: string;
}

export function saeSubject({ id, node }: Sae): Subject {
  return { kind: "sae", name: id, node };
}

export function keySubject({ chain, label, node }: Pick<ConfiguredKey, "chain" | "label" | "node">): Subject {
  return { kind: chain, name: label, node };
}

/** Seal's counters are a fixed few, so that no caller can make more, and no one of them takes all the traffic. */
export const SEAL_SHARDS: readonly Subject[] = Array.from({ length: 16 }, (_, i) => ({
  kind: "seal",
  name: `${i}`,
  node: SEAL_JOURNAL,
}));

/** The shard that counts for a client or a package; or, without one, any. */
export function sealShard(counted?: string): Subject {
  const number = counted === undefined ? randomInt(256) : Number.parseInt(sha256Hex(counted).slice(0, 2), 16);
  return SEAL_SHARDS[number % SEAL_SHARDS.length] as Subject;
}

export function poolName({ link, node }: LinkEnd): string {
  return JSON.stringify(["pool", node, link.name, ...link.ends]);
}

export function outboxName({ master, targets }: OutboxAddress): string {
  return JSON.stringify(["outbox", master.node, master.id, ...targets.flatMap(({ node, id }) => [node, id])]);
}

export function inboxName({ master, node }: InboxAddress): string {
  return JSON.stringify(["inbox", node, master]);
}

/** It leaves the node out, so that moving a subject gives it no fresh allowance. */
export function counterName({ kind, name }: Subject): string {
  return JSON.stringify(["counter", kind, name]);
}

export function gatewayAddress({ name, node }: GatewayAddress): GatewayAddress {
  return { name, node };
}

export function gatewayName({ name, node }: GatewayAddress): string {
  return JSON.stringify(["gateway", node, name]);
}

export function tunnelName(node: string): string {
  return JSON.stringify(["tunnel", node]);
}

function stub<T>(namespace: DurableObjectNamespace, name: string, place: Place = {}): Remote<T> {
  const { jurisdiction, location_hint } = place;
  const confined = jurisdiction
    ? namespace.jurisdiction(jurisdiction as DurableObjectJurisdiction)
    : namespace;
  return confined.getByName(name, location_hint && { locationHint: location_hint }) as unknown as Remote<T>;
}

/** A node's jurisdiction never changes, so what an isolate has once learned stays good. */
let places: ReadonlyMap<string, Place> = new Map();

export function learnPlaces(more: ReadonlyMap<string, Place>): void {
  places = new Map([...places, ...more]);
}

/** An object of a node. If this isolate does not know where the node is, the call first asks. */
function stubAt<T>(env: Env, namespace: DurableObjectNamespace, name: string, node: string): Remote<T> {
  // workerd has one place, and throws at any jurisdiction.
  if (env.FRONT_SECRET || node === DEPLOYMENT_JOURNAL || node === SEAL_JOURNAL) return stub(namespace, name);
  if (places.has(node)) return stub(namespace, name, places.get(node));
  const afterAsking =
    (method: string) =>
    async (...args: unknown[]) => {
      learnPlaces(await directoryOf(env).places());
      if (!places.has(node)) throw new Error(`this deployment has never had a node ${quote(node)}`);
      return stub<Record<string, (...args: unknown[]) => unknown>>(namespace, name, places.get(node))[
        method
      ]?.(...args);
    };
  return new Proxy({} as Remote<T>, { get: (_, method) => afterAsking(String(method)) });
}

export function directoryOf(env: Env): Remote<Directory> {
  return stub(env.DIRECTORY, "directory");
}

export function pairingsOf(env: Env): Remote<Pairings> {
  return stub(env.PAIRINGS, "pairings");
}

export function tunnelAt(env: Env, node: string): Remote<Tunnel> {
  return stubAt(env, env.TUNNEL, tunnelName(node), node);
}

export function poolAt(env: Env, end: LinkEnd): Remote<KeyPool> {
  return stubAt(env, env.KEY_POOL, poolName(end), end.node);
}

export function outboxAt(env: Env, address: OutboxAddress): Remote<Outbox> {
  return stubAt(env, env.OUTBOX, outboxName(address), address.master.node);
}

export function inboxAt(env: Env, address: InboxAddress): Remote<Inbox> {
  return stubAt(env, env.INBOX, inboxName(address), address.node);
}

export function gatewayTo(env: Env, address: GatewayAddress): Remote<Gateway> {
  return stubAt(env, env.GATEWAY, gatewayName(address), address.node);
}

/** It holds no key, and must stay one object wherever its subject moves, so no jurisdiction confines it. */
export function counterOf(env: Env, subject: Subject): Remote<PolicyCounter> {
  return stub(env.POLICY_COUNTER, counterName(subject), {
    location_hint: places.get(subject.node)?.location_hint,
  });
}

export function journalAt(env: Env, node: string): Remote<Journal> {
  return stubAt(env, env.JOURNAL, JSON.stringify(["journal", node]), node);
}
