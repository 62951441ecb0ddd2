import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { RECORD_FILE } from "../../hsm-bridge/record/import-record.ts";
import { clientFor } from "../harness/clients.ts";
import { ask, run } from "../harness/command.ts";
import { filesUnder, tempFolder, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { outcome, signerFor } from "../harness/signing.ts";
import { startSites } from "../harness/sites.ts";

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

test("a restored deployment's new objects are not taken for old ones that went back", async () => {
  const sites = await startSites();
  for (let count = 1; count <= 2; count++) {
    await sites.sae("bob").dec("alice", await sites.draw(3));
    await expect.poll(async () => (await sites.entries("b", "keys_redeemed")).length).toBe(count);
  }
  const backup = join(tempFolder(), "backup");
  await ask(["backup", backup, ...sites.flags]);
  await sites.whileDown(() => rmSync(join(sites.dir, "state/do"), { recursive: true }));
  expect((await ask(["restore", backup, ...sites.flags])).code).toBe(0);
  await sites.startBridges();
  await sites.refill();
  await sites.stopBridges();
  const keys = await sites.draw(3);

  await sites.whileDown();
  await sites.startBridges();
  expect((await sites.sae("bob").dec("alice", keys)).body).toEqual({ keys });
  expect(await sites.concerns()).not.toContain("dropped");
});

test("a bridge's restore is whole though the lost record has left its log behind", async () => {
  const sites = await startSites();
  const [backup, stateDir] = [join(tempFolder(), "backup"), join(sites.dir, "nodes/a/state")];
  await ask(["backup", backup, "--bridge", sites.bridgePath("a")]);
  sites.feed("ab", "more", randomBytes(2 ** 17));
  await sites.untilStocked("ab", ["a", "b"], 200_000);
  const log = readFileSync(join(stateDir, `${RECORD_FILE}-wal`));
  await sites.stopBridges();
  write(join(stateDir, `${RECORD_FILE}-wal`), log);
  rmSync(join(stateDir, RECORD_FILE));

  await ask(["restore", backup, "--bridge", sites.bridgePath("a")]);
  expect((await run(["doctor", "--bridge", sites.bridgePath("a")])).output).toContain(
    "old key files are held back",
  );
});
