import { copyFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { ask } from "../harness/command.ts";
import { filesUnder } from "../harness/files.ts";
import { outcome } from "../harness/signing.ts";
import { startSites } from "../harness/sites.ts";

const OUTBOX = ["a", '["outbox","a","alice","b","bob"]'];
const POOL = ["a", '["pool","a","ab","a","b"]'];
const KEY = ["a", '["counter","solana","hot"]'];
const INBOX = ["b", '["inbox","b","alice"]'];

function witnessed({ dir }, [node, name]) {
  using db = new DatabaseSync(join(dir, "nodes", node, "state/witness.sqlite"));
  return db.prepare("SELECT counter FROM counters WHERE object = ?").get(sha256Hex(name))?.counter ?? 0;
}

/** Copies the state while a key is buffered and another is issued; then spends both, and lets the bridges see it. */
async function withPast(sites) {
  await sites.draw(300);
  const keys = await sites.draw(5);
  const putBack = await sites.whileDown(sites.copyState);
  await sites.startBridges();
  // The first report after a restart may still be of what came before the copy.
  for (const key of keys.splice(0, 2)) {
    const before = [OUTBOX, INBOX].map((object) => witnessed(sites, object));
    await sites.draw(5);
    expect((await sites.sae("bob").dec("alice", [key])).status).toBe(200);
    await expect
      .poll(() => [OUTBOX, INBOX].every((object, i) => witnessed(sites, object) > before[i]))
      .toBe(true);
    keys.push(key);
  }
  return { putBack, redeemed: keys.at(-1) };
}

test("a whole folder that is put back issues no key again, redeems none again, and signs nothing until it is released", async () => {
  const sites = await startSites();
  const signer = await sites.pair();
  const { putBack, redeemed } = await withPast(sites);
  const poolCounter = witnessed(sites, POOL);
  await sites.draw(1000);
  await sites.draw(10, "bob", "alice");
  const outcomes = async (count) =>
    (await Promise.all(Array.from({ length: count }, () => signer.solana(sites.payment()))))
      .map(outcome)
      .sort();
  expect(await outcomes(4)).toEqual(["200", "200", "200", "403 daily_cap"]);
  await expect.poll(() => witnessed(sites, POOL)).toBeGreaterThan(poolCounter);
  await expect.poll(async () => (await sites.entries("b", "relay_sent")).length).toBeGreaterThan(0);

  await sites.whileDown(putBack);
  expect(await outcomes(1)).toEqual(["503 hsm_unavailable"]);
  await sites.startBridges();
  expect(await outcomes(1)).toEqual(["403 key_held"]);
  expect((await sites.sae("bob").dec("alice", [redeemed])).status).toBe(400);
  expect((await sites.sae("alice").enc("bob")).status).toBe(503);
  await expect
    .poll(sites.concerns)
    .toMatch(/it is held, since its storage had gone back in time[\s\S]*dropped its key/);
  await expect
    .poll(async () => (await sites.entries("a", "key_dropped")).map(({ object }) => object))
    .toContain(OUTBOX[1]);

  await expect.poll(() => sites.stockBytes("b", "ab")).toBe(0);
  await sites.refill();
  const keys = await sites.draw(500);
  expect((await sites.sae("bob").dec("alice", keys)).body).toEqual({ keys });
  await ask(["policy", "release", "--label", "hot", ...sites.flags]);
  expect(await outcomes(1)).toEqual(["200"]);
});

test("an inbox that served while its bridge was away drops its key when that returns, and its outbox issues none of it", async () => {
  const sites = await startSites();
  const { putBack, redeemed } = await withPast(sites);
  await sites.whileDown(() => putBack("Inbox"));
  // This is the window that the default custody leaves.
  expect((await sites.sae("bob").dec("alice", [redeemed])).status).toBe(200);

  await sites.startBridges();
  await expect
    .poll(async () => (await sites.entries("a", "batch_abandoned")).map(({ reason }) => reason))
    .toContain("a target's node dropped it");
  const keys = await sites.draw(20);
  expect((await sites.sae("bob").dec("alice", keys)).body).toEqual({ keys });
});

test.each([
  ["a", "alice", "bob"],
  ["b", "bob", "alice"],
])(
  "the pool at %s, put back with no bridge to ask, learns it from its far end before it sends a pad",
  async (node, master, slave) => {
    const sites = await startSites();
    const putBack = await sites.whileDown(sites.copyState);
    await sites.draw(50, master, slave);
    await sites.whileDown(() => {
      const path = [...filesUnder(putBack.copy).keys()].find((file) => {
        if (!/KeyPool\/\w{64}\.sqlite$/.test(file)) return false;
        using db = new DatabaseSync(file);
        return (
          JSON.parse(db.prepare("SELECT json FROM cells WHERE name = 'address'").get().json).node === node
        );
      });
      const live = path.replace(putBack.copy, join(sites.dir, "state/do"));
      for (const ending of ["-wal", "-shm"]) rmSync(live + ending, { force: true });
      copyFileSync(path, live);
    });

    expect((await sites.sae(master).enc(slave, { number: 500 })).body.message).toContain("too little key");
    await expect.poll(() => sites.entries(node, "key_dropped")).toMatchObject([{ cause: "behind" }]);
    for (const end of ["a", "b"]) {
      await expect.poll(() => sites.stockBytes(end, "ab")).toBe(0);
      expect(await sites.entries(end, "relay_refused")).toEqual([]);
    }
  },
);

test("an inbox that goes back to before a deposit is noticed, and an outbox that it never knew is told", async () => {
  const sites = await startSites();
  await sites.add({ saes: { carol: { node: "b" } } });
  await sites.draw(1, "alice", "carol");
  const putBack = await sites.whileDown(sites.copyState);
  await sites.startBridges();
  for (let i = 0; i < 2; i++) {
    const before = witnessed(sites, INBOX);
    await sites.draw(600);
    await expect.poll(() => witnessed(sites, INBOX)).toBeGreaterThan(before);
  }
  await sites.whileDown(() => putBack("Inbox"));
  await sites.startBridges();
  await sites.sae("bob").dec("alice", [{ key_ID: crypto.randomUUID() }]);
  await expect.poll(async () => (await sites.entries("a", "batch_abandoned")).length).toBeGreaterThan(0);
  const keys = await sites.draw(2);
  expect((await sites.sae("bob").dec("alice", keys)).body).toEqual({ keys });
});

test("a kill switch that is thrown while the bridge is away is witnessed when that returns", async () => {
  const sites = await startSites();
  const signer = await sites.pair();
  expect(outcome(await signer.solana(sites.payment()))).toBe("200");
  await expect.poll(async () => (await sites.entries("a", "signed")).length).toBe(1);
  const putBack = await sites.whileDown(sites.copyState);
  const before = witnessed(sites, KEY);
  await sites.admin.post("/admin/keys/hot/disable");
  await expect.poll(async () => (await sites.entries("a", "signing_key_switched")).length).toBe(1);
  await sites.startBridges();
  await expect.poll(() => witnessed(sites, KEY)).toBeGreaterThan(before);

  await sites.whileDown(() => putBack("PolicyCounter"));
  await sites.startBridges();
  expect(outcome(await signer.solana(sites.payment()))).toBe("403 key_held");
});
