/** On random graphs, under lost and repeated messages and restarts, every byte of link key is accounted for. */
import { abortAllDurableObjects, runInDurableObject } from "cloudflare:test";
import { expect, test, vi } from "vitest";
import { journalAt, poolName } from "../../durable-objects/addresses.ts";
import { KeyPool } from "../../durable-objects/key-pool/key-pool.ts";
import { dec, enc, endAt, env, feed, passTime, ringAlarms, setUp } from "../harness/objects.ts";
import { fc } from "../harness/seeded.ts";

const index = fc.nat(59);
const step = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.record({
      requests: fc.array(fc.tuple(index, index, index, index), { minLength: 1, maxLength: 3 }),
    }),
  },
  { weight: 2, arbitrary: fc.record({ feed: index }) },
  { weight: 1, arbitrary: fc.record({ waitMs: fc.constantFrom(3000, 40_000) }) },
);
const fate = fc.oneof(
  { weight: 16, arbitrary: fc.constant("arrives") },
  {
    weight: 3,
    arbitrary: fc.constantFrom(
      "lost",
      "answer lost",
      "repeated",
      "repeated later",
      "restart before",
      "restart after",
    ),
  },
);
const scenario = fc.record({
  size: fc.integer({ min: 3, max: 6 }),
  edges: fc.array(fc.tuple(index, index), { minLength: 8, maxLength: 8 }),
  steps: fc.array(step, { minLength: 12, maxLength: 12 }),
  fates: fc.array(fate, { minLength: 200, maxLength: 200 }),
});

/** A random tree, and a few more links that make rings. Either node may be a link's first end. */
function linksOf({ size, edges }) {
  const nodes = "abcdef".slice(0, size);
  const pairs = edges.slice(0, size + 1).map(([x, y], i) => {
    const pair = i < size - 1 ? [nodes[i + 1], nodes[x % (i + 1)]] : [nodes[x % size], nodes[y % size]];
    return (y % 2 ? pair : pair.reverse()).join("");
  });
  return [...new Set(pairs)].filter((link) => link[0] !== link[1]);
}

/** Puts a hostile network between the pools. Gives every message that a pool has sent. */
function disturb(fates, met) {
  const sent = [];
  const late = [];
  let calls = 0;
  for (const method of ["originate", "forward", "receive", "acknowledge", "settle", "grant"]) {
    const real = KeyPool.prototype[method];
    vi.spyOn(KeyPool.prototype, method).mockImplementation(async function (...args) {
      const fate = fates[calls++ % fates.length];
      met.add(fate);
      const run = async () => {
        const result = await real.apply(this, args);
        const message = result?.message ?? result;
        if (message?.body) sent.push(structuredClone(message));
        return result;
      };
      if (fate === "restart before") this.ctx.abort("restart");
      if (fate === "lost") throw new Error("lost");
      const result = await run();
      if (fate === "repeated") await run();
      if (fate === "repeated later") late.push([method, args]);
      if (fate === "restart after") {
        await this.ctx.storage.sync();
        this.ctx.abort("restart");
      }
      if (fate === "answer lost") throw new Error("lost");
      return result;
    });
  }
  const repeatLate = async () => {
    for (const [method, args] of late.splice(0)) {
      try {
        await env.KEY_POOL.getByName(poolName(args[0]))[method](...args);
      } catch {}
    }
  };
  return { sent, repeatLate };
}

async function play({ steps, fates, ...graph }, met) {
  const links = linksOf(graph);
  const saes = Object.keys((await setUp(links)).saes).filter((id) => id.length === 1);
  const linkKey = new Map();
  for (const link of links) linkKey.set(link, await feed(link, 3000));
  const { sent, repeatLate } = disturb(fates, met);
  const issued = [];
  for (const { requests = [], feed: fed, waitMs } of steps) {
    await Promise.all(
      requests.map(async ([from, to, also, size]) => {
        const master = saes[from % saes.length];
        const others = saes.filter((id) => id !== master);
        const targets = [...new Set([to, ...(also % 4 ? [] : [also])].map((i) => others[i % others.length]))];
        const request = { number: 1 + (size % 4), size: [128, 256, 520][size % 3] };
        const more = targets.length > 1 ? targets.slice(1) : undefined;
        const { status, keys } = await enc(master, targets[0], {
          ...request,
          additional_slave_SAE_IDs: more,
        });
        expect([200, 503]).toContain(status);
        if (keys) issued.push({ master, targets, keys });
      }),
    );
    if (fed !== undefined) {
      const link = links[fed % links.length];
      const more = await feed(link, 1000);
      linkKey.set(link, Buffer.concat([linkKey.get(link), more]));
    }
    if (waitMs) {
      passTime(waitMs);
      await ringAlarms();
      await repeatLate();
    }
  }
  await abortAllDurableObjects();
  vi.restoreAllMocks();
  return { links, linkKey, sent, issued };
}

const addresses = (ranges) =>
  ranges.flatMap(([start, end]) => Array.from({ length: end - start }, (_, i) => start + i));
const ascending = (values) => values.toSorted((a, b) => a - b);

/** Checks one end's books, and gives the bytes that it has spent or may still spend. */
async function auditEnd(node, link, lengthBytes) {
  const { lines } = await journalAt(env, node).read(0, 100_000);
  const entries = lines.map(({ entry }) => entry).filter((entry) => entry.link === link);
  const bytesOf = (type, most) =>
    entries.flatMap((entry) => (entry.type === type ? addresses(entry.ranges).slice(0, most) : []));
  const { mine, theirs } = await runInDurableObject(
    env.KEY_POOL.getByName(poolName(endAt(node, link))),
    (_, state) =>
      JSON.parse(state.storage.sql.exec("SELECT json FROM cells WHERE name = 'ownership'").one().json),
  );
  const own = [...bytesOf("relay_sent"), ...bytesOf("grant_sent", 32), ...addresses(mine)];
  const others = [...bytesOf("relay_received"), ...bytesOf("grant_received", 32), ...addresses(theirs)];
  expect(ascending([...own, ...others, ...bytesOf("link_key_burned")]).join()).toBe(
    addresses([[0, lengthBytes]]).join(),
  );
  return { own, relayed: new Set(bytesOf("relay_sent")) };
}

test("no byte is used twice or goes missing, and every issued key redeems equal", async () => {
  const met = new Set();
  let keyCount = 0;
  const property = fc.asyncProperty(scenario, async (given) => {
    const { links, linkKey, sent, issued } = await play(given, met);
    for (const { master, targets, keys } of issued) {
      for (const target of targets) expect((await dec(target, master, keys)).keys).toEqual(keys);
    }
    await ringAlarms();

    for (const link of links) {
      const ends = [
        await auditEnd(link[0], link, linkKey.get(link).length),
        await auditEnd(link[1], link, linkKey.get(link).length),
      ];
      const spendable = ends.flatMap(({ own }) => own);
      expect(new Set(spendable).size).toBe(spendable.length);
      // The books are held against what really went out.
      const onWire = sent
        .filter(({ path, hop }) => path[hop].link.name === link)
        .flatMap(({ ranges }) => addresses(ranges));
      expect(new Set(onWire).size).toBe(onWire.length);
      expect(onWire.filter((at) => !ends.some(({ relayed }) => relayed.has(at)))).toEqual([]);
    }

    // A delivered key is bytes of a first link that no message used as a tag key or a pad.
    const batches = sent
      .filter(({ body }) => body.length === 32)
      .map(({ path, ranges }) =>
        Buffer.from(
          addresses(ranges)
            .slice(96)
            .map((at) => linkKey.get(path[0].link.name)[at]),
        ),
      );
    const undelivered = Buffer.concat(batches);
    for (const { key } of issued.flatMap(({ keys }) => keys)) {
      const bytes = Buffer.from(key, "base64");
      const at = undelivered.indexOf(bytes);
      expect(at).toBeGreaterThanOrEqual(0);
      undelivered.fill(0, at, at + bytes.length);
      keyCount++;
    }
  });
  await fc.assert(property, { numRuns: 4, endOnFailure: true });
  expect(met.size).toBe(7);
  expect(keyCount).toBeGreaterThan(60);
});
