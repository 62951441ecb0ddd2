import { describe, expect, test } from "vitest";
import { allot, deliverableKeys } from "../../core/keys/allotment.ts";
import { afterIssue, askToRefill, askToServe, NO_DEMAND } from "../../core/keys/demand.ts";
import { KeyIds } from "../../core/keys/key-id.ts";
import { intersect, normalize, subtract, union } from "../../core/ranges.ts";
import { Sealer } from "../../core/sealing.ts";
import { fc, seededBytes } from "../harness/seeded.ts";

test("ranges behave as sets of bytes", () => {
  const ranges = fc.array(fc.tuple(fc.nat(40), fc.nat(40))).map(normalize);
  const asSet = (list) =>
    new Set(list.flatMap(([from, to]) => Array.from({ length: to - from }, (_, i) => from + i)));
  const asRanges = (set) => normalize([...set].map((at) => [at, at + 1]));
  fc.assert(
    fc.property(ranges, ranges, (a, b) => {
      expect(union(a, b)).toEqual(asRanges(asSet(a).union(asSet(b))));
      expect(subtract(a, b)).toEqual(asRanges(asSet(a).difference(asSet(b))));
      expect(intersect(a, b)).toEqual(asRanges(asSet(a).intersection(asSet(b))));
    }),
  );
});

describe("a key ID", () => {
  const ids = new KeyIds(seededBytes("secret", 32));
  const locator = fc.record({
    batch: fc.nat(2 ** 28 - 1),
    offset: fc.nat(2 ** 20 - 1),
    lengthBytes: fc.nat(32_768),
  });

  test("gives its locator back, under its own secret alone", () => {
    fc.assert(
      fc.property(fc.array(locator, { minLength: 1 }), (locators) => {
        const encoded = ids.encode(locators);
        expect(ids.decode(encoded)).toEqual(locators);
        expect(new KeyIds(seededBytes("other", 32)).decode(encoded).filter(Boolean)).toEqual([]);
      }),
    );
  });

  test("is refused with any one bit changed", () => {
    const [id] = ids.encode([{ batch: 1, offset: 64, lengthBytes: 32 }]);
    const value = BigInt(`0x${id.replaceAll("-", "")}`);
    const changed = Array.from({ length: 128 }, (_, bit) =>
      (value ^ (1n << BigInt(bit))).toString(16).padStart(32, "0"),
    );
    expect(ids.decode(changed)).toEqual(Array(128).fill(undefined));
  });
});

test("sealed key opens only under the same secret, in the same object and the same row", () => {
  const [secret, plain] = [seededBytes(1, 32), seededBytes(2, 100)];
  const sealed = new Sealer("pool", [secret]).seal("row", plain);
  expect(new Sealer("pool", [secret]).open("row", sealed)).toEqual(plain);
  expect(() => new Sealer("pool", [secret]).open("other", sealed)).toThrow();
  expect(() => new Sealer("other", [secret]).open("row", sealed)).toThrow();
  expect(() => new Sealer("pool", [seededBytes(3, 32)]).open("row", sealed)).toThrow(/storage key/);
});

/** One client that draws until it is refused, by the outbox's rules. */
function keysDelivered(stockBytes, overheadBytes, keyBytes, intervalMs) {
  const order = { count: 1, keyBytes };
  let [stock, buffered, demand] = [stockBytes, 0, NO_DEMAND];
  const refill = (ask) => {
    const lengthBytes = ask ? allot(ask, stock - overheadBytes) : 0;
    stock -= lengthBytes && lengthBytes + overheadBytes;
    buffered += Math.floor(lengthBytes / keyBytes);
  };
  for (let delivered = 0; ; delivered++) {
    const now = delivered * intervalMs;
    if (buffered === 0) refill(askToServe(demand, order, 0, 0, now));
    if (buffered === 0) return delivered;
    refill(askToRefill(demand, order, --buffered, now));
    demand = afterIssue(demand, order, now);
  }
}

test("a client that draws key after key gets at least what status counted", () => {
  const supply = fc.record({
    stockBytes: fc.integer({ min: 60_000, max: 1_000_000 }),
    overheadBytes: fc.constantFrom(96, 128),
  });
  fc.assert(
    fc.property(
      supply,
      fc.constantFrom(32, 44),
      fc.constantFrom(1, 20, 1000),
      (given, keyBytes, intervalMs) => {
        const delivered = keysDelivered(given.stockBytes, given.overheadBytes, keyBytes, intervalMs);
        expect(delivered).toBeGreaterThanOrEqual(deliverableKeys(given, keyBytes, 1024));
      },
    ),
    { numRuns: 60 },
  );
});
