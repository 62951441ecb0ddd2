import { Buffer } from "node:buffer";
import { retryDelayMs } from "../../core/backoff.ts";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { MAX_TABLE_BYTES } from "../../core/limits.ts";
import type { Neighbour, Network } from "../../core/network/network.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import type { Advert, Table } from "../../core/routing/adverts.ts";
import type { Env } from "../env.ts";
import { callNeighbour } from "../transit/neighbour-calls.ts";

const EXCHANGE_MS = 5000;
/** A neighbour that fell silent while nobody needed it is noticed after this long. */
const RENEW_MS = 3_600_000;
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 30_000;

/** How this deployment's own calls to a neighbour have gone. */
export interface Contact {
  /** Of the adverts that it last took. */
  readonly digest: string;
  readonly dueAt: number;
  readonly failures: number;
  readonly fault: string | null;
}

export const NO_CONTACT: Contact = { digest: "", dueAt: 0, failures: 0, fault: null };

export function digestOf(adverts: readonly Advert[]): string {
  return sha256Hex(JSON.stringify(adverts));
}

/** A neighbour that is down is tried on a timer alone, however much changes meanwhile. */
export function isDue(contact: Contact, adverts: readonly Advert[]): boolean {
  return contact.dueAt <= Date.now() || (contact.fault === null && contact.digest !== digestOf(adverts));
}

export function afterSuccess(sent: Table): Contact {
  return { digest: digestOf(sent.adverts), dueAt: Date.now() + RENEW_MS, failures: 0, fault: null };
}

export function afterFailure({ failures }: Contact, fault: string): Contact {
  const dueAt = Date.now() + retryDelayMs(failures, FIRST_RETRY_MS, LONGEST_RETRY_MS);
  return { digest: "", dueAt, failures: failures + 1, fault };
}

export function sizeRefusal(table: Table): Refusal | undefined {
  if (Buffer.byteLength(JSON.stringify(table)) <= MAX_TABLE_BYTES) return undefined;
  return refuse("too_large", `a table of adverts is larger than ${MAX_TABLE_BYTES} bytes`);
}

/** Sends a table through each border node's bridge in turn, until one brings the neighbour's back. */
export async function exchange(
  env: Env,
  network: Network,
  neighbour: Neighbour,
  table: Table,
): Promise<Table | Refusal> {
  let answer: Table | Refusal = refuse("no_path", "no link leads to it");
  for (const near of new Map(network.borderWith(neighbour).map((end) => [end.node, end])).values()) {
    answer = await callNeighbour(env, network, near, "advertise", table, EXCHANGE_MS);
    if (!isRefusal(answer)) return sizeRefusal(answer) ?? answer;
  }
  return answer;
}
