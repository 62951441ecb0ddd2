import * as z from "zod";

/** Bytes from `start` up to, but not including, `end`. */
export type Range = readonly [start: number, end: number];

/** Ascending ranges that are not empty and neither overlap nor touch. */
export type Ranges = readonly Range[];

export const rangesSchema: z.ZodType<Ranges> = z
  .array(z.tuple([z.int().min(0), z.int().min(0)]))
  .max(16_384)
  .refine(
    (ranges) => ranges.every(([start, end], i) => start < end && start > (ranges[i - 1]?.[1] ?? -1)),
    "ranges must ascend and stand apart",
  );

export function sizeOf(ranges: Ranges): number {
  return ranges.reduce((sum, [start, end]) => sum + end - start, 0);
}

/** Sorts and merges any ranges into the normal form. */
export function normalize(ranges: readonly Range[]): Ranges {
  const merged: [number, number][] = [];
  for (const [start, end] of ranges.toSorted((a, b) => a[0] - b[0])) {
    if (start >= end) continue;
    const last = merged.at(-1);
    if (last && start <= last[1]) last[1] = Math.max(last[1], end);
    else merged.push([start, end]);
  }
  return merged;
}

export function union(a: Ranges, b: Ranges): Ranges {
  return normalize([...a, ...b]);
}

export function subtract(from: Ranges, removed: Ranges): Ranges {
  const rest: Range[] = [];
  let next = 0;
  for (const [start, end] of from) {
    let cursor = start;
    for (let hole = removed[next]; hole && hole[0] < end; hole = removed[++next]) {
      if (hole[0] > cursor) rest.push([cursor, hole[0]]);
      cursor = Math.max(cursor, hole[1]);
      if (hole[1] > end) break;
    }
    if (cursor < end) rest.push([cursor, end]);
  }
  return rest;
}

export function intersect(a: Ranges, b: Ranges): Ranges {
  return subtract(a, subtract(a, b));
}

export function covers(outer: Ranges, inner: Ranges): boolean {
  return subtract(inner, outer).length === 0;
}

/** The lowest `lengthBytes` of the ranges. Throws rather than return fewer. */
export function lowest(ranges: Ranges, lengthBytes: number): Ranges {
  const taken: Range[] = [];
  let wanted = lengthBytes;
  for (const [start, end] of ranges) {
    if (wanted === 0) break;
    const length = Math.min(wanted, end - start);
    taken.push([start, start + length]);
    wanted -= length;
  }
  if (wanted > 0) throw new RangeError("the ranges are shorter than the length asked for");
  return taken;
}

/** A copy of `bytes`, which begin at address `start`, with zeros outside the `live` ranges. */
export function keepOnly(bytes: Uint8Array, start: number, live: Ranges): Uint8Array {
  const kept = new Uint8Array(bytes.length);
  for (const [from, to] of intersect([[start, start + bytes.length]], live)) {
    kept.set(bytes.subarray(from - start, to - start), from - start);
  }
  return kept;
}
