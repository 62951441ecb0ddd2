import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { describe, expect, test, vi } from "vitest";
import { inboxName, journalAt } from "../../durable-objects/addresses.ts";
import { KeyPool } from "../../durable-objects/key-pool/key-pool.ts";
import { routesOf } from "../../durable-objects/routes/client.ts";
import { Store } from "../../durable-objects/storage/store.ts";
import {
  apply,
  dec,
  enc,
  env,
  feed,
  passTime,
  ringAlarms,
  rowsIn,
  setUp,
  status,
  stockAt,
} from "../harness/objects.ts";

const RING = ["ab", "bc", "cd", "da"];
const pathOf = async (master, slave) => (await status(master, slave)).status_extension.path?.join("");

async function stocked(links, lengthBytes, more) {
  const file = await setUp(links, more);
  for (const link of links) await feed(link, lengthBytes[link] ?? lengthBytes.all ?? lengthBytes);
  await ringAlarms();
  return file;
}

async function expectShared(master, slave, request) {
  const issued = await enc(master, slave, request);
  expect(issued).toMatchObject({ status: 200 });
  expect((await dec(slave, master, issued.keys)).keys).toEqual(issued.keys);
  return issued.keys;
}

describe("a relay", () => {
  test("leaves nothing at a node in between", async () => {
    await stocked(["ab", "bc"], 128);
    await expectShared("A", "C");
    await ringAlarms();
    expect(await rowsIn(env.KEY_POOL, "SELECT start FROM blocks")).toEqual([]);
    const inbox = env.INBOX.getByName(inboxName({ master: "A", node: "b" }));
    expect(await runInDurableObject(inbox, (_, { storage }) => Store.isBlank(storage))).toBe(true);
  });
});

describe("routing", () => {
  test("follows stock, and the operator's weights", async () => {
    const file = await stocked(RING, { ab: 1000, all: 50_000 });
    expect(await pathOf("A", "C")).toBe("adc");
    await apply({ ...file, links: { ...file.links, cd: { ends: ["c", "d"], weight: 3 } } });
    expect(await pathOf("A", "C")).toBe("abc");
    await evictDurableObject(env.ROUTES.getByName("routes"));
    await apply(file);
    expect(await pathOf("A", "C")).toBe("adc");
  });

  test("prefers the link that refills", async () => {
    await stocked(RING, { ab: 4000, all: 100_000 }, { links: { da: { ends: ["d", "a"], drained: false } } });
    await routesOf(env).report("da", { at: Date.now(), stockBytes: 3000, bytesPerSecond: 5000 });
    expect(await pathOf("A", "C")).toBe("adc");
    passTime(3_600_000);
    expect(await pathOf("A", "C")).toBe("abc");
  });

  test("status counts the poorest link of the path, and a request that it cannot fill goes round", async () => {
    await stocked(RING, { bc: 1056, all: 20_000 }, { links: { cd: { ends: ["c", "d"], weight: 9 } } });
    expect(await status("A", "C")).toMatchObject({
      stored_key_count: 30,
      status_extension: { links: ["ab", "bc"] },
    });
    await expectShared("A", "C", { number: 31 });
    expect(await stockAt("a", "ab")).toBe(20_000);
  });

  test.each(["supply", "receive", "forward", "acknowledge"])(
    "goes round a node that fails at %s",
    async (method) => {
      await stocked(RING, 5000, { links: { cd: { ends: ["c", "d"], weight: 9 } } });
      const working = KeyPool.prototype[method];
      const failing = vi.spyOn(KeyPool.prototype, method).mockImplementation(function (end, ...rest) {
        if (end.node === "b") throw new Error("the node is down");
        return working.call(this, end, ...rest);
      });
      await expectShared("A", "C");
      failing.mockRestore();
      expect(await pathOf("A", "C")).toBe("adc");
      passTime(31_000);
      expect(await pathOf("A", "C")).toBe("abc");
    },
  );

  test("says why there is no path", async () => {
    const file = await stocked(["ab", "bc", "xy"], 5000, { nodes: { b: { transit: false } } });
    expect((await enc("A", "X")).message).toBe('no path joins "a" and "x": no chain of known links does');
    expect((await enc("A", "C")).message).toMatch(/"b" allows no transit/);
    await expectShared("B", "C");
    await apply({ ...file, links: { ...file.links, ab: { ends: ["a", "b"], drained: true } } });
    expect(await status("A", "B")).toMatchObject({
      stored_key_count: 0,
      status_extension: { obstacle: expect.stringMatching(/"ab" is drained/) },
    });
  });
});

describe("multicast", () => {
  test("gives 17 targets on any nodes the same key, once each", async () => {
    const targets = Array.from({ length: 17 }, (_, i) => `T${i}`);
    const saes = Object.fromEntries([...targets, "T17"].map((id, i) => [id, { node: "abcd"[i % 4] }]));
    await stocked(["ab", "bc", "bd"], 2000, { saes });
    const { keys } = await enc("A", "T0", { number: 3, additional_slave_SAE_IDs: targets.slice(1) });
    for (const target of targets) {
      expect((await dec(target, "A", keys)).keys).toEqual(keys);
      expect((await dec(target, "A", keys)).status).toBe(400);
    }
    expect((await dec("T17", "A", keys)).status).toBe(401);
    expect((await enc("A", "T17", { additional_slave_SAE_IDs: targets })).status).toBe(400);
  });

  test("fails as a whole, and spends nothing, when its branches together need more than a link has", async () => {
    await stocked(["ab", "bc", "bd"], { ab: 255, all: 2000 });
    expect((await enc("A", "C", { additional_slave_SAE_IDs: ["D"] })).status).toBe(503);
    expect(await stockAt("a", "ab")).toBe(255);
  });
});

describe("a slow link of 100 bit/s", () => {
  test("serves a key a minute without fail", async () => {
    await setUp(["ab", "cb"]);
    for (let minute = 0; minute < 20; minute++) {
      for (const link of ["ab", "cb"]) await feed(link, 750 - 64);
      await expectShared("A", "C");
      passTime(60_000);
    }
  });

  test.each([
    ["the same way", "A2", "B2"],
    ["the other way", "B2", "A2"],
  ])("serves a modest pair going %s, beside one that takes all it can", async (_, master, slave) => {
    await setUp(["ab"]);
    const statuses = [];
    let greedyKeys = 0;
    for (let minute = 0; minute < 6; minute++) {
      for (let block = 0; block < 2; block++) {
        await feed("ab", 320);
        while ((await enc("A", "B")).status === 200) greedyKeys++;
        passTime(30_000);
      }
      statuses.push((await enc(master, slave)).status);
    }
    // The pool learns of the modest pair from its first request.
    expect(statuses.slice(1)).toEqual(Array(5).fill(200));
    expect(greedyKeys).toBeGreaterThan(12);
  });
});

describe("an SAE's policy", () => {
  test("says whom it may share with, in either role, and refusals are on the record", async () => {
    const file = await stocked(["ab"], 5000);
    const { keys } = await enc("A", "B2");
    await apply({ ...file, saes: { ...file.saes, A: { node: "a", may_share_with: ["B"] } } });
    await expectShared("A", "B");
    for (const refused of [
      await enc("A", "B2"),
      await enc("B2", "A"),
      await enc("B", "A", { additional_slave_SAE_IDs: ["B2"] }),
      await dec("B2", "A", keys),
    ]) {
      expect(refused).toMatchObject({ status: 401, message: 'may_share_with of "A" does not allow "B2"' });
    }
    await ringAlarms();
    const { lines } = await journalAt(env, "b").read(0, 100);
    expect(lines.filter(({ entry }) => entry.type === "policy_refused")).toHaveLength(3);
  });

  test("holds it to its quotas exactly, over all its pairs and rolling windows", async () => {
    const quotas = { max_bits_per_minute: 10 * 256, max_bits_per_hour: 15 * 256 };
    const file = await stocked(["ab"], 50_000, { saes: { A: { node: "a", ...quotas } } });
    const drawAll = async () => {
      const answers = await Promise.all(Array.from({ length: 30 }, (_, i) => enc("A", i % 2 ? "B" : "B2")));
      return [answers.filter((answer) => answer.status === 200).length, answers.at(-1).message];
    };
    expect((await status("A", "B")).stored_key_count).toBe(10);
    expect(await drawAll()).toEqual([10, expect.stringMatching(/^max_bits_per_minute of "A" is 2560/)]);
    passTime(50_000);
    expect((await drawAll())[0]).toBe(0);
    passTime(11_000);
    expect(await drawAll()).toEqual([5, expect.stringMatching(/^max_bits_per_hour/)]);
    await expectShared("B", "A", { number: 50 });
    await apply({ ...file, saes: { ...file.saes, A: { node: "b", ...quotas } } });
    expect((await enc("A", "A2")).message).toMatch(/^max_bits_per_hour/);
  });
});

test("naming an unknown master makes no storage", async () => {
  await setUp(["ab"]);
  await dec("B", "nobody", [{ key_ID: crypto.randomUUID() }]);
  expect(await rowsIn(env.INBOX, "SELECT name FROM sqlite_master")).toEqual([]);
});

// Last, since every later set-up would have to wipe its 130 pools.
test("a relay goes 64 hops and no further", async () => {
  const nodes = Array.from({ length: 66 }, (_, i) => String.fromCodePoint(0x4e00 + i));
  const links = nodes.slice(1).map((node, i) => (i % 2 ? nodes[i] + node : node + nodes[i]));
  await setUp(links);
  for (const link of links) await feed(link, 512);
  await expectShared(nodes[0], nodes[64]);
  expect(await enc(nodes[0], nodes[65])).toMatchObject({
    status: 503,
    message: expect.stringMatching(/than 64 hops/),
  });
});
