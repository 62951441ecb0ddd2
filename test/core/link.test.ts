import { createSecretKey } from "node:crypto";
import { describe, expect, test } from "vitest";
import { chainHash } from "../../core/journal/chain.ts";
import { entropyOf, histogramOf } from "../../core/link/entropy.ts";
import { healthFault } from "../../core/link/health.ts";
import { unwrap, wrap } from "../../core/relay/message.ts";
import { marksOf } from "../../hsm-bridge/record/marks.ts";
import { fc, seededBytes } from "../harness/seeded.ts";

describe("a relay message", () => {
  const path = [
    { link: { name: "ab", ends: ["a", "b"] }, node: "a" },
    { link: { name: "bc", ends: ["b", "c"] }, node: "b" },
  ];
  const series = {
    id: "0".repeat(16),
    master: { id: "m", node: "a" },
    targets: [{ id: "t", node: "c" }],
    expiresAt: 9,
  };
  const heading = {
    batch: { series, number: 1, lengthBytes: 64, expiresAt: 8 },
    path,
    hop: 1,
    ranges: [[0, 160]],
  };
  const [linkBytes, idSecret, key] = [seededBytes(1, 160), seededBytes(2, 32), seededBytes(3, 64)];
  const { message, acknowledgement } = wrap(heading, linkBytes, idSecret, key);

  function* leaves(value, at = []) {
    if (typeof value !== "object") yield at;
    else for (const [name, inner] of Object.entries(value)) yield* leaves(inner, [...at, name]);
  }

  test("carries its key under the link's own bytes", () => {
    expect(message.body.slice(32)).toEqual(key.map((byte, i) => byte ^ linkBytes[96 + i]));
    expect(unwrap(message, linkBytes)).toEqual({ payload: { idSecret, key }, acknowledgement });
  });

  test("is refused with any one field or byte changed", () => {
    const places = [...leaves(message)];
    expect(places.length).toBeGreaterThan(130);
    for (const place of places) {
      const changed = structuredClone(message);
      const holder = place.slice(0, -1).reduce((value, name) => value[name], changed);
      const before = holder[place.at(-1)];
      holder[place.at(-1)] = typeof before === "string" ? `${before}x` : before ^ 1;
      expect(unwrap(changed, linkBytes), place.join(".")).toBeUndefined();
    }
  });

  test("is refused when cut short", () => {
    for (const length of [0, 32, 95]) {
      expect(unwrap({ ...message, body: message.body.slice(0, length) }, linkBytes)).toBeUndefined();
    }
  });
});

test("good key passes the health tests, and a stretch that occurs twice fails them", () => {
  fc.assert(
    fc.property(fc.nat(), fc.integer({ min: 96, max: 20_000 }), fc.nat(), (seed, length, place) => {
      const bytes = seededBytes(seed, length);
      expect(healthFault(bytes)).toBeUndefined();
      const from = place % (length - 46);
      expect(healthFault(bytes.copyWithin(length - 23, from, from + 23))).toBe("repeating");
    }),
  );
});

test("two files that share a stretch share a mark, whatever its offsets", () => {
  const recordKey = createSecretKey(seededBytes("record", 32));
  const digests = (...parts) => new Set(marksOf(recordKey, Buffer.concat(parts)).map(({ digest }) => digest));
  fc.assert(
    fc.property(fc.nat(), fc.nat(2000), fc.nat(2000), (seed, before, otherBefore) => {
      const shared = seededBytes(seed, 256);
      const one = digests(seededBytes(`${seed}a`, before), shared, seededBytes(`${seed}b`, 700));
      expect(one.isDisjointFrom(digests(seededBytes(`${seed}c`, otherBefore), shared))).toBe(false);
      expect(one.isDisjointFrom(digests(seededBytes(`${seed}d`, 2000)))).toBe(true);
    }),
  );
});

test("entropy is in bits per byte", () => {
  const of = (values) => entropyOf(histogramOf(Uint8Array.from(values)));
  expect([of([]), of([7, 7]), of([1, 2]), of(Array(256).keys())]).toEqual([0, 0, 1, 8]);
});

test("a journal hash is the SHA-256 of the previous hash, the sequence number and the entry", () => {
  // printf 'ab\n1\n{}' | sha256sum
  expect(chainHash("ab", 1, "{}")).toBe("4026a22a34229f9ab70a2404e45f8255d926f3103ff1ee7a09ea0c3f621d96bb");
});
