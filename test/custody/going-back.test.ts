import { copyFileSync, existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { clientFor } from "../harness/clients.ts";
import { ask } from "../harness/command.ts";
import { filesUnder, tempFolder, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { outcome, signerFor } from "../harness/signing.ts";
import { startSites } from "../harness/sites.ts";

const OUTBOX = ["a", '["outbox","a","alice","b","bob"]'];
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
  await sites.draw(1000);
  await sites.draw(10, "bob", "alice");
  const outcomes = async (count) =>
    (await Promise.all(Array.from({ length: count }, () => signer.solana(sites.payment()))))
      .map(outcome)
      .sort();
  expect(await outcomes(4)).toEqual(["200", "200", "200", "403 daily_cap"]);
  await expect.poll(() => witnessed(sites, ["a", '["pool","a","ab","a","b"]'])).toBeGreaterThan(1);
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

test("a backup carries configuration, tokens, pairings, spending, the journal and the import record, and no key", async () => {
  const sites = await startSites();
  const signer = await sites.pair();
  const keys = await sites.draw(2);
  for (let i = 0; i < 2; i++) expect(outcome(await signer.solana(sites.payment()))).toBe("200");
  await sites.admin.send("PATCH", "/admin/keys/hot/policy", { max_signs_per_day: 99 });
  const { token } = (await sites.admin.post("/admin/tokens", { name: "olga", role: "full" })).body;
  await expect.poll(async () => (await sites.entries("a", "overlay_changed")).length).toBe(1);
  const [backup, heads] = ["backup", "heads"].map((name) => join(tempFolder(), name));
  await ask(["audit", "verify", "--heads", heads, ...sites.flags]);
  expect((await ask(["backup", backup, ...sites.flags])).code).toBe(0);
  expect((await ask(["backup", `${backup}-a`, "--bridge", sites.bridgePath("a")])).code).toBe(0);
  const saved = Buffer.concat([...filesUnder(join(backup, "..")).values()]);
  expect(saved.length).toBeLessThan((await sites.stockBytes("a", "ab")) * 0.8);
  expect(keys.filter(({ key }) => saved.includes(key) || saved.includes(Buffer.from(key, "base64")))).toEqual(
    [],
  );
  expect((await ask(["restore", backup, ...sites.flags])).answer.error).toContain("already has a network");

  const fresh = await startLab();
  const journal = readFileSync(join(backup, "journal.jsonl"));
  write(join(backup, "journal.jsonl"), journal.subarray(0, -10));
  expect((await ask(["restore", backup, ...fresh.flags])).answer.error).toContain(
    "has changed since the backup",
  );
  write(join(backup, "journal.jsonl"), journal);
  expect((await ask(["restore", backup, ...fresh.flags])).answer.held_keys).toEqual(["hot"]);

  const olga = clientFor(fresh.info, { token });
  expect((await olga.get("/admin/config")).body.network).toEqual(
    (await sites.admin.get("/admin/config")).body.network,
  );
  expect((await signerFor(fresh.info, "hot", signer.token).get("/policy")).body).toMatchObject({
    effective_enabled: false,
    policy: { max_signs_per_day: 99 },
    runtime: { daily_spend: [{ spent: "20000" }] },
  });
  expect((await ask(["audit", "verify", "--heads", heads, ...fresh.flags])).answer.ok).toBe(true);
  expect(await fresh.stockBytes("a", "ab")).toBe(0);

  // The site has lost its disk. Even once it is released, its restored record knows the old file.
  await sites.stopBridges();
  rmSync(join(sites.dir, "nodes/a/state"), { recursive: true });
  await ask(["restore", `${backup}-a`, "--bridge", sites.bridgePath("a")]);
  expect(existsSync(join(sites.dir, "nodes/a/state/import-record.sqlite"))).toBe(true);
  expect((await ask(["release", "--config", sites.bridgePath("a")])).answer.released).toBe(true);
  sites.feed("ab", "renamed", readFileSync(join(sites.folder("a", "ab"), "0")));
  await sites.startBridges();
  await expect
    .poll(async () => (await sites.pool("a", "ab")).set_aside_bits.already_imported)
    .toBeGreaterThan(0);
});
