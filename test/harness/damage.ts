import { fc } from "./seeded.ts";

export const EXTREMES = [
  ...[null, true, 0, -1, 1.5, 2 ** 31, 2 ** 53, 1e308],
  ...[
    "",
    " ",
    "__proto__",
    "constructor",
    "\u0000",
    "\ud800",
    "../..",
    "'; DROP TABLE cells; --",
    "x".repeat(5000),
  ],
  ...[[], [[]], [null], {}, { refused: "x" }, Array.from({ length: 300 }, () => "x")],
];

/** A few bytes changed, put in or cut out; or the end cut off. */
export function damagedBytes(bytes) {
  const byte = fc.oneof(fc.constantFrom(0, 1, 2, 0x7f, 0x80, 0xff), fc.nat(255));
  const edit = fc.tuple(
    fc.nat({ max: 2 ** 20 }).map((n) => Math.imul(n, 2654435761) >>> 0),
    fc.constantFrom(0, 1, 1, 1, 1, 4, 1e6),
    fc.array(byte, { maxLength: 1, minLength: 1 }),
    fc.constantFrom(0, 1, 1, 1, 1, 9),
  );
  return fc
    .array(edit, { minLength: 1, maxLength: 3 })
    .map((edits) =>
      Uint8Array.from(
        edits.reduce(
          (all, [at, cut, [value], count]) =>
            all.toSpliced(at % (all.length || 1), cut, ...Array(count).fill(value)),
          [...bytes],
        ),
      ),
    );
}

export function pathsIn(value) {
  const isLeaf = typeof value !== "object" || value === null || value instanceof Uint8Array;
  return [
    [],
    ...(isLeaf ? [] : Object.keys(value).flatMap((key) => pathsIn(value[key]).map((path) => [key, ...path]))),
  ];
}

/** A copy with another value at one path, or without it. */
export function replaced(value, [key, ...rest], other) {
  if (key === undefined) return other;
  const copy = Array.isArray(value) ? [...value] : { ...value };
  copy[key] = replaced(value[key], rest, other);
  if (copy[key] !== undefined) return copy;
  return Array.isArray(copy)
    ? copy.toSpliced(Number(key), 1)
    : Object.fromEntries(Object.entries(copy).filter(([name]) => name !== key));
}

export function damagedValue(value) {
  return fc
    .tuple(fc.constantFrom(...pathsIn(value)), fc.constantFrom(undefined, ...EXTREMES))
    .map(([path, other]) => replaced(value, path, other));
}
