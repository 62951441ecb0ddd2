/** How much key an outbox asks for, judging by what it has lately issued. */
import { MAX_BATCH_BYTES } from "../limits.ts";
import { type Ask, STEADY_REFILL_BYTES } from "./allotment.ts";

export interface KeyOrder {
  readonly count: number;
  readonly keyBytes: number;
  /** The keys are for a peer, and are issued only once it has them. */
  readonly isForPeer?: boolean;
}

export interface Demand {
  readonly at: number;
  /** Bytes issued, fading within a second: the measure of a fast client. */
  readonly burstBytes: number;
  /** Bytes issued, fading over minutes: the measure of a slow one. */
  readonly steadyBytes: number;
  /** How long refills have lately taken. */
  readonly relayMs: number;
}

export const NO_DEMAND: Demand = { at: 0, burstBytes: 0, steadyBytes: 0, relayMs: 0 };

const MAX_REFILL_BYTES = 256 * 1024;
const RELAYS_AHEAD = 6;
const BURST_MS = 500;
const STEADY_MS = 10 * 60_000;

export function bytesIn({ count, keyBytes }: KeyOrder): number {
  return count * keyBytes;
}

export function afterIssue(demand: Demand, order: KeyOrder, now: number): Demand {
  const { burstBytes, steadyBytes } = faded(demand, now);
  const bytes = bytesIn(order);
  return { ...demand, at: now, burstBytes: burstBytes + bytes, steadyBytes: steadyBytes + bytes };
}

/** One slow relay counts in full, and is forgotten over several quick ones. */
export function afterRefill(demand: Demand, tookMs: number): Demand {
  return { ...demand, relayMs: Math.max(tookMs, 0.75 * demand.relayMs) };
}

/** For a request that waits, with `queuedBytes` more wanted by those behind it. */
export function askToServe(
  demand: Demand,
  order: KeyOrder,
  bufferedKeys: number,
  queuedBytes: number,
  now: number,
): Ask {
  const neededBytes = (order.count - bufferedKeys) * order.keyBytes;
  const aheadBytes = Math.min(MAX_BATCH_BYTES, queuedBytes + refillBytes(demand, order, now));
  return { neededBytes, aheadBytes, bufferedBytes: 0, leastBytes: neededBytes, keyBytes: order.keyBytes };
}

/** For the buffer, just after `order` was served, if it runs low. `demand` is from before that order. */
export function askToRefill(
  demand: Demand,
  order: KeyOrder,
  bufferedKeys: number,
  now: number,
): Ask | undefined {
  const aheadBytes = refillBytes(demand, order, now);
  const bufferedBytes = bufferedKeys * order.keyBytes;
  const leastBytes = Math.max(bytesIn(order), 2 * bufferedBytes);
  if (aheadBytes < leastBytes) return undefined;
  return { neededBytes: 0, aheadBytes, bufferedBytes, leastBytes, keyBytes: order.keyBytes };
}

/** A pair that has asked for nothing lately gets nothing ahead, and none gets more than it used. */
function refillBytes(demand: Demand, order: KeyOrder, now: number): number {
  const orderBytes = bytesIn(order);
  const { burstBytes, steadyBytes } = faded(demand, now);
  const steady = Math.min(steadyBytes, Math.max(STEADY_REFILL_BYTES, 2 * orderBytes));
  // A refill starts when half of this is left, which must outlast it several times over.
  const reach = Math.max(1, (RELAYS_AHEAD * demand.relayMs) / BURST_MS);
  const burst = Math.min(burstBytes * reach, steadyBytes);
  const wanted = Math.round(Math.max(burst, steady) / orderBytes) * orderBytes;
  return Math.min(wanted, MAX_BATCH_BYTES, Math.max(Math.floor(MAX_REFILL_BYTES * reach), orderBytes));
}

function faded(demand: Demand, now: number): Demand {
  const elapsedMs = Math.max(0, now - demand.at);
  return {
    ...demand,
    burstBytes: demand.burstBytes * Math.exp(-elapsedMs / BURST_MS),
    steadyBytes: demand.steadyBytes * Math.exp(-elapsedMs / STEADY_MS),
  };
}
