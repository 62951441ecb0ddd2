/** How the first end hands the right to spend some bytes to the second. */
import * as z from "zod";
import { askSchema } from "../keys/allotment.ts";
import { type Ranges, rangesSchema } from "../ranges.ts";
import { pairSchema } from "./fair-shares.ts";
import type { LinkEnd } from "./link.ts";
import { oneTimeTag, tagSchema } from "./one-time-tag.ts";

export const grantRequestSchema = z.object({
  /** The last grant that arrived. If a later one exists, it is sent again. */
  after: z.int().min(0),
  heldBytes: z.int().min(0),
  ask: askSchema,
  pair: pairSchema,
});

export const grantSchema = z.object({
  number: z.int().min(1),
  /** The first 32 bytes key the tag; the rest are granted. */
  ranges: rangesSchema,
  tag: tagSchema,
});

export type GrantRequest = z.infer<typeof grantRequestSchema>;
export type Grant = z.infer<typeof grantSchema>;

export function grantTag(key: Uint8Array, firstEnd: LinkEnd, number: number, ranges: Ranges): Uint8Array {
  return oneTimeTag(key, "grant", firstEnd, [number, ranges]);
}
