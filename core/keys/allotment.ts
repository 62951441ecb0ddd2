/** How much of a link's stock one batch may take, and how many keys a stock is good for. */
import * as z from "zod";
import { MAX_BATCH_BYTES } from "../limits.ts";

const lengthBytes = z.int().min(0).max(MAX_BATCH_BYTES);

export const askSchema = z.object({
  /** What a waiting request lacks. It is given whole or not at all. */
  neededBytes: lengthBytes,
  /** What the buffer would like on top. */
  aheadBytes: lengthBytes,
  /** What the buffer holds already. */
  bufferedBytes: z.int().min(0),
  /** A smaller batch is not worth its tags. */
  leastBytes: lengthBytes.min(1),
  keyBytes: lengthBytes.min(1),
});

export type Ask = z.infer<typeof askSchema>;

/** Whole steps keep the usual 256-bit key within one stretch of link key. */
const STEP_BYTES = 32;

export function exactly(bytes: number): Ask {
  return { neededBytes: bytes, aheadBytes: 0, bufferedBytes: 0, leastBytes: bytes, keyBytes: bytes };
}

/** The batch's length, or 0 for none. A buffer holds at most a third of what there is to spare. */
export function allot(ask: Ask, availableBytes: number): number {
  const ceiling = Math.min(availableBytes, MAX_BATCH_BYTES);
  if (ceiling < ask.neededBytes) return 0;
  const share = (availableBytes - ask.neededBytes + ask.bufferedBytes) / 3 - ask.bufferedBytes;
  const ahead = Math.max(0, Math.min(ask.aheadBytes, share, ceiling - ask.neededBytes));
  const bytes = ask.neededBytes + Math.floor(ahead / ask.keyBytes) * ask.keyBytes;
  if (bytes < ask.leastBytes) return 0;
  return Math.min(Math.ceil(bytes / STEP_BYTES) * STEP_BYTES, ceiling);
}

export function mostFor(ask: Ask): number {
  return allot(ask, Number.POSITIVE_INFINITY);
}

/** What one end can spend of a link, and what each batch costs it in tags and pads. */
export interface Supply {
  readonly stockBytes: number;
  readonly overheadBytes: number;
}

/** A batch of this size loses under 1% to its tags. */
export const STEADY_REFILL_BYTES = 16 * 1024;
/** The small batches of a buffer that grows from nothing, and shrinks as the link runs dry. */
const RAMP_BATCHES = 40;

/**
 * How many keys a supply can deliver. This is exact while one request can take them all. Beyond
 * that it allows for the batches of a client that draws one key after another, so it errs low.
 */
export function deliverableKeys(supply: Supply, keyBytes: number, keysPerRequest: number): number {
  const { stockBytes, overheadBytes } = supply;
  const inOneBatch = Math.min(stockBytes - overheadBytes, MAX_BATCH_BYTES) / keyBytes;

  const batches = RAMP_BATCHES + Math.ceil(stockBytes / (STEADY_REFILL_BYTES * 0.75));
  const wastePerBatch = overheadBytes + (keyBytes % STEP_BYTES === 0 ? 0 : STEP_BYTES);
  const inManyBatches = (stockBytes - batches * wastePerBatch) / keyBytes;
  return Math.max(0, Math.floor(Math.max(Math.min(inOneBatch, keysPerRequest), inManyBatches)));
}

/** The same ask, for a batch of at most `lengthBytes`. */
export function trimmed(ask: Ask, lengthBytes: number): Ask {
  return { ...ask, aheadBytes: Math.min(ask.aheadBytes, lengthBytes - ask.neededBytes) };
}
