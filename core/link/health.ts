/**
 * Tests that catch a broken source. They cannot show that key is random or secret.
 * Good key fails them less than once in 10^9 blocks.
 */
import { histogramOf } from "./entropy.ts";

export type HealthFault = "stuck" | "repeating" | "biased";

const STUCK_RUN_BYTES = 8;
const PROBE_BYTES = 8;
const PROBE_STRIDE = 16;
/** Random bytes score 255 on average, with a standard deviation of 23. */
const CHI_SQUARE_LIMIT = 640;
const MIN_BYTES_FOR_BIAS = 96;

export function healthFault(bytes: Uint8Array): HealthFault | undefined {
  if (isStuck(bytes)) return "stuck";
  if (repeats(bytes)) return "repeating";
  if (isBiased(bytes)) return "biased";
  return undefined;
}

export function isStuck(bytes: Uint8Array): boolean {
  let run = 1;
  for (let i = 1; i < bytes.length; i++) {
    run = bytes[i] === bytes[i - 1] ? run + 1 : 1;
    if (run >= STUCK_RUN_BYTES) return true;
  }
  return false;
}

/** Compares every position with every 16th before it, which finds any 23 bytes that occur twice. */
function repeats(bytes: Uint8Array): boolean {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  // Open addressing at a quarter full or less. A slot holds a position plus one.
  const slots = new Uint32Array(2 ** Math.ceil(Math.log2(bytes.length / 4 + 4)));
  const mask = slots.length - 1;
  for (let i = 0; i + PROBE_BYTES <= bytes.length; i++) {
    const head = view.getInt32(i);
    let slot = (Math.imul(head, 0x9e3779b1) >>> 12) & mask;
    for (let seen = slots[slot]; seen; seen = slots[slot]) {
      if (view.getInt32(seen - 1) === head && view.getInt32(seen + 3) === view.getInt32(i + 4)) return true;
      slot = (slot + 1) & mask;
    }
    if (i % PROBE_STRIDE === 0) slots[slot] = i + 1;
  }
  return false;
}

/** Catches, among others, a file of hex or base64 text in place of raw key. */
function isBiased(bytes: Uint8Array): boolean {
  if (bytes.length < MIN_BYTES_FOR_BIAS) return false;
  const expected = bytes.length / 256;
  const score = histogramOf(bytes).reduce((sum, count) => sum + (count - expected) ** 2 / expected, 0);
  return score > CHI_SQUARE_LIMIT;
}
