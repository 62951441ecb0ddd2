/** How the ends of a link prove that they hold the same block, without showing a hash of it. */
import { concat } from "../bytes.ts";
import { type Ranges, subtract } from "../ranges.ts";
import { isFirstEnd, type LinkEnd } from "./link.ts";
import { oneTimeTag, TAG_KEY_BYTES } from "./one-time-tag.ts";

/** The head of every block: the first end's tag key, then the second's. Both are burned. */
const CONFIRMATION_BYTES = 2 * TAG_KEY_BYTES;
export const MIN_BLOCK_BYTES = CONFIRMATION_BYTES + 32;

/**
 * One end's tag on a block. It also covers the other end's tag key, and the first end's covers
 * the address at which the block joins the pool.
 */
export function blockTag(
  tagger: LinkEnd,
  block: number,
  bytes: Uint8Array,
  address: number | null,
): Uint8Array {
  const first = bytes.subarray(0, TAG_KEY_BYTES);
  const second = bytes.subarray(TAG_KEY_BYTES, CONFIRMATION_BYTES);
  const [own, other] = isFirstEnd(tagger) ? [first, second] : [second, first];
  return oneTimeTag(own, "block", tagger, [block, address, other], usablePart(bytes));
}

export function usablePart(bytes: Uint8Array): Uint8Array {
  return bytes.subarray(CONFIRMATION_BYTES);
}

/** The first end's copy of a block, less the keys that the second end's device did not give. */
export function withoutGaps(bytes: Uint8Array, gaps: Ranges): Uint8Array {
  return concat(subtract([[0, bytes.length]], gaps).map(([start, end]) => bytes.subarray(start, end)));
}
