/**
 * Keyed digests by which key is known again, wherever in a file it turns up.
 *
 * Winnowing (Schleimer, Wilkerson and Aiken, 2003) picks the position of the lowest word in every
 * window. The choice depends on content alone, so two copies of a long enough stretch share a
 * position whatever their offsets, at about one digest for every 112 bytes.
 */
import { createHmac, type KeyObject } from "node:crypto";
import { asBuffer } from "../../core/bytes.ts";

const WINDOW = 224;
const DIGESTED_BYTES = 32;

/** Any two stretches that share this many bytes share a mark. Nothing shorter is taken from a file. */
export const MARK_REACH_BYTES = WINDOW + DIGESTED_BYTES;

export interface Mark {
  readonly position: number;
  readonly digest: bigint;
}

export function digestOf(recordKey: KeyObject, bytes: Uint8Array): bigint {
  return createHmac("sha256", recordKey).update(bytes).digest().readBigInt64BE();
}

export function marksOf(recordKey: KeyObject, bytes: Uint8Array): Mark[] {
  return positionsIn(asBuffer(bytes)).map((position) => ({
    position,
    digest: digestOf(recordKey, bytes.subarray(position, position + DIGESTED_BYTES)),
  }));
}

function positionsIn(bytes: Buffer): number[] {
  const count = bytes.length - DIGESTED_BYTES + 1;
  if (count <= 0) return [];
  // The start always counts, which catches a short excerpt from the head of a block.
  const positions = new Set([0]);
  let lowest = -1;
  let lowestWord = 0;
  for (let end = Math.min(WINDOW, count); end <= count; end++) {
    const start = Math.max(0, end - WINDOW);
    const before = lowest;
    // Once the lowest word has left the window, all of the window is searched again.
    for (let i = lowest < start ? start : end - 1; i < end; i++) {
      const word = bytes.readInt32BE(i);
      if (lowest < start || word < lowestWord) {
        lowest = i;
        lowestWord = word;
      }
    }
    if (lowest !== before) positions.add(lowest);
  }
  return [...positions];
}
