import { abortAllDurableObjects, runInDurableObject } from "cloudflare:test";
import { expect, test, vi } from "vitest";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { CHAIN_START, chainHash } from "../../core/journal/chain.ts";
import { Sealer } from "../../core/sealing.ts";
import { inboxName, journalAt, outboxName, poolName } from "../../durable-objects/addresses.ts";
import { Journal } from "../../durable-objects/journal.ts";
import { Store } from "../../durable-objects/storage/store.ts";
import {
  applyElsewhere,
  dec,
  enc,
  endAt,
  env,
  feed,
  passTime,
  ringAlarms,
  rowsIn,
  setUp,
  status,
  stubsOf,
} from "../harness/objects.ts";

const MINUTE = 60_000;
const OUTBOX = outboxName({ master: { id: "A", node: "a" }, targets: [{ id: "B", node: "b" }] });
const INBOX = inboxName({ master: "A", node: "b" });

/** The objects that an action calls, and the rows that it writes in one of them. An alarm is a row. */
async function costOf(stub, action) {
  const [exec, setAlarm] = await runInDurableObject(stub, (_, { storage }) => [
    vi.spyOn(Object.getPrototypeOf(storage.sql), "exec"),
    vi.spyOn(Object.getPrototypeOf(storage), "setAlarm"),
  ]);
  const calls = vi.spyOn(Object.getPrototypeOf(env.OUTBOX), "getByName");
  const result = await action();
  const objects = calls.mock.calls.map(([name]) => name);
  const rows = await runInDurableObject(stub, () =>
    exec.mock.results.reduce((sum, { value }) => sum + value.rowsWritten, setAlarm.mock.calls.length),
  );
  vi.restoreAllMocks();
  return { result, objects, rows };
}

test.each([1, 512])("a warm request for %i keys is one object call and two rows", async (number) => {
  await setUp(["ab"]);
  for (let i = 0; i < 4; i++) await feed("ab", 120_000);
  for (let i = 0; i < 8; i++) await enc("A", "B", { number: 512 });
  await status("A", "B");
  // Demand fades, so that nothing is refilled meanwhile, and no alarm comes due.
  passTime(60 * MINUTE);
  await status("A", "B");
  await ringAlarms();

  const issued = await costOf(env.OUTBOX.getByName(OUTBOX), () => enc("A", "B", { number }));
  expect(issued).toMatchObject({ objects: [OUTBOX], rows: 2, result: { keys: { length: number } } });
  const redeemed = await costOf(env.INBOX.getByName(INBOX), () => dec("B", "A", issued.result.keys));
  expect(redeemed).toEqual({ ...issued, objects: [INBOX] });
});

test("a key that was just issued has ten minutes left, and then expires", async () => {
  await setUp(["ab"], { delivery: { key_lifetime_seconds: 900 } });
  await feed("ab", 100_000);
  const issued = [];
  for (let minute = 0; minute < 30; minute++) {
    const { keys } = await enc("A", "B", { number: 2 });
    issued.push(keys);
    passTime(MINUTE);
    if (minute >= 9) expect((await dec("B", "A", issued[minute - 9].slice(0, 1))).status).toBe(200);
    if (minute >= 15) expect((await dec("B", "A", issued[minute - 15].slice(1))).status).toBe(400);
  }
});

test("expiry empties the tables, refills nothing, and leaves no alarm", async () => {
  await setUp(["ab"]);
  await feed("ab", 100_000);
  for (let i = 0; i < 5; i++) await enc("A", "B");
  await status("A", "B");
  const spent = () =>
    rowsIn(env.KEY_POOL, "SELECT json ->> 'mine' AS mine FROM cells WHERE name = 'ownership'");
  const before = await spent();

  passTime(49 * 60 * MINUTE);
  for (let i = 0; i < 2; i++) await ringAlarms();

  expect(await ringAlarms()).toBe(0);
  expect(await spent()).toEqual(before);
  expect(await rowsIn(env.OUTBOX, "SELECT name FROM batches")).toEqual([]);
  expect(await rowsIn(env.INBOX, "SELECT name FROM batches UNION SELECT id FROM series")).toEqual([]);
});

test("a delivered key is gone from every table after the sweep, even for one who has the secret", async () => {
  await setUp(["ab"]);
  await feed("ab", 10_000);
  const [gone, kept] = (await enc("A", "B", { number: 2 })).keys;
  await dec("B", "A", [gone]);
  await ringAlarms();

  const pools = ["a", "b"].map((node) => [
    env.KEY_POOL,
    poolName(endAt(node, "ab")),
    "'block ' || start",
    "blocks",
  ]);
  const holders = async ({ key }) => {
    const found = [];
    for (const [namespace, name, label, table] of [
      ...pools,
      [env.OUTBOX, OUTBOX, "'batch ' || name || ' ' || start", "batches"],
      [env.INBOX, INBOX, "'batch ' || name", "batches"],
    ]) {
      const sealer = new Sealer(name, [Buffer.from(env.STORAGE_KEY, "hex")]);
      const rows = await runInDurableObject(namespace.getByName(name), (_, { storage }) =>
        storage.sql.exec(`SELECT ${label} AS label, sealed FROM ${table}`).toArray(),
      );
      if (rows.some((row) => Buffer.from(sealer.open(row.label, row.sealed)).includes(key, 0, "base64"))) {
        found.push(name);
      }
    }
    return found;
  };
  expect(await holders(gone)).toEqual([]);
  expect(await holders(kept)).toEqual([INBOX]);
});

test("objects that restart before their sweep still know what has left", async () => {
  await setUp(["ab"]);
  await feed("ab", 50_000);
  const seen = new Set();
  for (let i = 0; i < 8; i++) {
    const { keys } = await enc("A", "B", { number: 2 });
    for (const { key } of keys) seen.add(key);
    expect((await dec("B", "A", keys)).keys).toEqual(keys);
    await status("A", "B");
    await abortAllDurableObjects();
    expect((await dec("B", "A", keys)).status).toBe(400);
  }
  expect(seen.size).toBe(16);
});

test("each delivery reaches the journal once, in a hash chain, though answers are lost", async () => {
  await setUp(["ab"]);
  await feed("ab", 10_000);
  for (let i = 0; i < 3; i++) await dec("B", "A", (await enc("A", "B")).keys);
  const { append } = Journal.prototype;
  const losing = vi.spyOn(Journal.prototype, "append").mockImplementation(function (...shipment) {
    append.apply(this, shipment);
    throw new Error("the answer was lost");
  });
  await ringAlarms();
  expect(losing).toHaveBeenCalled();
  losing.mockRestore();
  await ringAlarms();

  for (const [node, type] of [
    ["a", "keys_issued"],
    ["b", "keys_redeemed"],
  ]) {
    const { lines, head } = await journalAt(env, node).read(0, 1000);
    expect(lines.filter(({ entry }) => entry.type === type)).toHaveLength(3);
    const chained = lines.reduce(
      (hash, { entry }, i) => chainHash(hash, i + 1, JSON.stringify(entry)),
      CHAIN_START.hash,
    );
    expect(head.hash).toBe(chained);
  }
});

test("a revocation reaches every Worker within five seconds", async () => {
  const file = await setUp(["ab"]);
  await applyElsewhere({ ...file, revoked_fingerprints: [sha256Hex("A")] });
  passTime(4999);
  expect(await enc("A", "A2")).toMatchObject({ status: 401, message: "the client certificate is revoked" });
});

test("storage migrates forward, and is refused by older code", async () => {
  await setUp(["ab"]);
  await runInDurableObject((await stubsOf(env.DIRECTORY))[0], (_, { storage }) => {
    const { json } = storage.sql.exec("SELECT json FROM cells WHERE name = 'format'").one();
    const applied = Array(Number(json)).fill("this is not run again");
    expect(new Store(storage, [...applied, "CREATE TABLE later (x)"]).rows("SELECT * FROM later")).toEqual(
      [],
    );
    expect(() => new Store(storage, applied)).toThrow(/needs a later Keyhop/);
  });
});
