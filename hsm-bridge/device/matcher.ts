import { concat } from "../../core/bytes.ts";
import { MIN_BLOCK_BYTES } from "../../core/link/confirmation.ts";
import { healthFault } from "../../core/link/health.ts";
import type { DeviceTicket } from "../../core/link/ticket.ts";
import { normalize, type Range } from "../../core/ranges.ts";
import type { Finding } from "../../core/tunnel/protocol.ts";
import type { MatchWork } from "../key-source.ts";
import type { DeviceClient } from "./device-client.ts";
import type { Step } from "./drawer.ts";
import type { RecentKeys } from "./recent-keys.ts";

const LONGEST_PAUSE_MS = 1000;
/** A device that has lost this many in a row has lost the block, as after a reboot. */
const MOST_LOST_IN_A_ROW = 16;

/** A block whose keys are being redeemed. */
interface Attempt {
  readonly block: number;
  readonly ticket: DeviceTicket;
  /** By position in the ticket. `null` is a key that has been given up. */
  readonly keys: (Uint8Array | null | undefined)[];
  /** When the device first said that it did not have a key. */
  lackingSince?: number;
  notBefore: number;
}

/** At a link's second end: redeems the IDs that the first end drew, from a device that may lag. */
export class Matcher {
  readonly #client: DeviceClient;
  readonly #recent: RecentKeys;
  readonly #maxLagMs: number;
  #attempts = new Map<string, Attempt>();

  constructor(client: DeviceClient, recent: RecentKeys, maxLagMs: number) {
    this.#client = client;
    this.#recent = recent;
    this.#maxLagMs = maxLagMs;
  }

  /** Makes at most one request. A block that must wait does not hold up the others. */
  async step({ wanted }: MatchWork, keysPerRequest: number): Promise<Step> {
    const attempts = new Map<string, Attempt>();
    for (const { block, ticket } of wanted) {
      if (ticket.source !== "device") return { findings: [{ kind: "no_copy", block, cause: "unavailable" }] };
      const name = `${block} ${ticket.keys[0]?.id}`;
      attempts.set(
        name,
        this.#attempts.get(name) ?? { block, ticket, keys: ticket.keys.map(() => undefined), notBefore: 0 },
      );
    }
    this.#attempts = attempts;
    if (attempts.size === 0) return { findings: [] };

    const now = Date.now();
    const attempt = attempts.values().find(({ notBefore }) => notBefore <= now);
    if (!attempt)
      return {
        findings: [],
        retryInMs: Math.min(...attempts.values().map(({ notBefore }) => notBefore)) - now,
      };
    await this.#redeemSome(attempt, keysPerRequest);
    return { findings: attempt.keys.includes(undefined) ? [] : [findingOf(attempt)], retryInMs: 0 };
  }

  async #redeemSome(attempt: Attempt, keysPerRequest: number): Promise<void> {
    const overdue = Date.now() - (attempt.lackingSince ?? Number.POSITIVE_INFINITY) >= this.#maxLagMs;
    // One lost key fails a whole request, so the last try asks for each by itself.
    const asked = attempt.ticket.keys
      .map((key, position) => ({ ...key, position }))
      .filter(({ position }) => attempt.keys[position] === undefined)
      .slice(0, overdue ? 1 : keysPerRequest);
    if (asked.length === 0) return;
    const answers = await this.#client.decKeys(asked.map(({ id }) => id));

    const exact = new Map(answers.map(({ id, bytes }) => [id, bytes]));
    const anyCase = new Map(answers.map(({ id, bytes }) => [id.toLowerCase(), bytes]));
    for (const { id, lengthBytes, position } of asked) {
      const bytes = exact.get(id) ?? anyCase.get(id.toLowerCase());
      if (bytes)
        attempt.keys[position] = bytes.length === lengthBytes && !this.#recent.faultOf(bytes) ? bytes : null;
      else if (overdue) attempt.keys[position] = null;
    }
    const next = (asked.at(-1)?.position ?? 0) + 1;
    const latest = attempt.keys.slice(Math.max(0, next - MOST_LOST_IN_A_ROW), next);
    if (overdue && latest.filter((key) => key === null).length === MOST_LOST_IN_A_ROW) {
      for (const [position, key] of attempt.keys.entries()) attempt.keys[position] = key ?? null;
    }
    if (asked.some(({ position }) => attempt.keys[position] !== undefined)) return;
    attempt.lackingSince ??= Date.now();
    attempt.notBefore = Date.now() + Math.min(LONGEST_PAUSE_MS, 25 + (Date.now() - attempt.lackingSince) / 2);
  }
}

/** Keys that were given up leave gaps, which the first end cuts out of its copy too. */
function findingOf({ block, ticket, keys }: Attempt): Finding {
  const gaps: Range[] = [];
  let offset = 0;
  for (const [position, { lengthBytes }] of ticket.keys.entries()) {
    if (!keys[position]) gaps.push([offset, offset + lengthBytes]);
    offset += lengthBytes;
  }
  const bytes = concat(keys.filter((key) => key instanceof Uint8Array));
  const cause = bytes.length < MIN_BLOCK_BYTES ? "unavailable" : healthFault(bytes);
  return cause ? { kind: "no_copy", block, cause } : { kind: "copy", block, bytes, gaps: normalize(gaps) };
}
