import { randomBytes } from "node:crypto";
import { DatabaseSync } from "node:sqlite";
import { describe, expect, test } from "vitest";
import { Sealer } from "../../core/sealing.ts";
import { openToken } from "../../hsm-bridge/token/open-token.ts";
import { bytesOf } from "../harness/clients.ts";
import { ask, run } from "../harness/command.ts";
import { filesUnder, holdsAny } from "../harness/files.ts";
import { hasSoftHsm, newToken } from "../harness/signing.ts";
import { startSites } from "../harness/sites.ts";

const SITE = { custody: "site" };
const isSettled = { objects_to_move: 0, has_keys_to_destroy: false, fault: null };

async function epochsIn({ settings }) {
  const token = openToken(settings);
  return token.storageKeys().finally(() => token.close());
}

/** What a thief gets from a copy of the inboxes and the Worker's secret. */
function loot(folder, storageKey) {
  const sealer = new Sealer('["inbox","b","alice"]', [Buffer.from(storageKey, "hex")]);
  const paths = [...filesUnder(folder).keys()].filter((path) => /Inbox\/\w{64}\.sqlite$/.test(path));
  const rows = paths.flatMap((path) => {
    using db = new DatabaseSync(path);
    return db.prepare("SELECT name, sealed FROM batches").all();
  });
  expect(rows.length).toBeGreaterThan(0);
  return Buffer.concat(
    rows.map(({ name, sealed }) => {
      try {
        return sealer.open(`batch ${name}`, sealed);
      } catch {
        return Buffer.alloc(0);
      }
    }),
  );
}

describe.skipIf(!hasSoftHsm())("site custody, on SoftHSM", () => {
  const secrets = { STORAGE_KEY: randomBytes(32).toString("hex") };
  let sites;
  let kept;
  const redeems = async (keys) => expect((await sites.sae("bob").dec("alice", keys)).body).toEqual({ keys });
  const setCustody = async (fields) => {
    await sites.add({ nodes: { a: fields, b: fields } });
    for (const node of ["a", "b"])
      await expect.poll(() => sites.custody(node)).toMatchObject({ mode: fields.custody, ...isSettled });
  };

  test("a node takes it up without losing key, and the Worker's secret then opens nothing", async () => {
    sites = await startSites({ tokenKind: "softhsm", secrets });
    kept = await sites.draw(6);
    const stock = await sites.stockBytes("b", "ab");
    expect(
      holdsAny(loot((await sites.whileDown(sites.copyState)).copy, secrets.STORAGE_KEY), kept.map(bytesOf)),
    ).toBe(true);
    await sites.startBridges();

    await setCustody(SITE);
    expect(await sites.stockBytes("b", "ab")).toBe(stock);
    await redeems([kept.pop()]);
    expect(loot((await sites.whileDown(sites.copyState)).copy, secrets.STORAGE_KEY)).toHaveLength(0);
  });

  test("an object that wakes serves nothing without the bridge, or with another token, and loses nothing by that", async () => {
    expect(await sites.sae("bob").dec("alice", kept)).toMatchObject({
      status: 503,
      body: { message: expect.stringMatching(/locked: the bridge is not connected/) },
    });
    const impostor = await sites.startFolderBridge("b", { token: newToken("software").table });
    await sites.untilConnected("b");
    expect((await sites.sae("bob").dec("alice", kept)).body.message).toContain(
      "the token has no storage key",
    );
    await impostor.stop();
    await sites.startBridges();
    await redeems([kept.pop()]);
  });

  test("its keys change on a schedule, the old ones are destroyed, and a node can leave it", async () => {
    const [first] = await epochsIn(sites.tokens.b);
    await sites.add({ nodes: { b: { ...SITE, storage_key_lifetime_seconds: 5 } } });
    await expect
      .poll(async () => (await sites.entries("b", "storage_keys_destroyed")).flatMap(({ epochs }) => epochs))
      .toContain(first);
    await redeems([kept.pop()]);

    await setCustody({ custody: "worker" });
    expect(await epochsIn(sites.tokens.b)).toEqual([]);
    await sites.whileDown();
    await redeems([kept.pop()]);
    await redeems(await sites.draw(3));
    await sites.startBridges();
  });

  test("a copy of the storage, with every Worker secret and the site's own bridge, yields no key once its storage key is destroyed", async () => {
    await setCustody(SITE);
    const putBack = await sites.whileDown(sites.copyState);
    await sites.startBridges();
    expect((await ask(["custody", "rotate", ...sites.flags])).answer.done).toBe(true);

    await sites.whileDown(putBack);
    await sites.startBridges();
    await expect.poll(async () => (await sites.sae("bob").dec("alice", kept)).status).toBe(400);
    await expect.poll(() => sites.stockBytes("b", "ab")).toBe(0);
    const copied = Buffer.concat([
      loot(putBack.copy, secrets.STORAGE_KEY),
      ...filesUnder(putBack.copy).values(),
    ]);
    expect(holdsAny(copied, kept.map(bytesOf))).toBe(false);
  });
});

test("a site withdraws all its keys with one command, and starts empty when it resumes", async () => {
  const sites = await startSites({ nodes: { b: SITE } });
  const [first, ...rest] = await sites.draw(200);
  await sites.sae("bob").dec("alice", [first]);
  const config = ["--config", sites.bridgePath("b")];
  expect((await ask(["custody", "withdraw", ...config])).answer.error).toContain("add --yes");
  expect((await ask(["custody", "withdraw", "--yes", ...config])).answer.destroyed).toHaveLength(1);
  expect(await epochsIn(sites.tokens.b)).toEqual([]);

  // What is awake may go on for as long as its lease.
  await expect
    .poll(async () => (await sites.sae("bob").dec("alice", [rest.pop()])).body.message, { interval: 250 })
    .toContain("has withdrawn");
  await expect.poll(sites.concerns).toContain("the site has destroyed its storage key");
  await expect.poll(async () => (await sites.sae("alice").enc("bob")).status, { interval: 1000 }).toBe(503);

  await ask(["custody", "resume", ...config]);
  await expect.poll(() => sites.stockBytes("a", "ab"), { timeout: 60_000 }).toBe(0);
  expect((await sites.sae("bob").dec("alice", [rest.pop()])).status).toBe(400);
  await sites.refill();
  const keys = await sites.draw(3);
  expect((await sites.sae("bob").dec("alice", keys)).body).toEqual({ keys });
});

test("a node that takes up site custody while its bridge is away stops serving, and loses nothing", async () => {
  const sites = await startSites();
  const keys = await sites.draw(100);
  const redeem = async () => (await sites.sae("bob").dec("alice", [keys.pop()])).status;
  await sites.stopBridges();
  const { output } = await run(["custody", "withdraw", "--yes", "--config", sites.bridgePath("a")]);
  expect(output).toContain("NOTHING WAS DESTROYED");
  expect(await redeem()).toBe(200);

  await sites.add({ nodes: { b: SITE } });
  await expect.poll(redeem, { interval: 500 }).toBe(503);
  await sites.startBridges();
  await expect.poll(redeem, { interval: 500 }).toBe(200);
});

test("the Worker's secret is replaced without loss, and a wrong one is named", async () => {
  const [old, next] = [1, 2].map(() => randomBytes(32).toString("hex"));
  const secrets = { STORAGE_KEY: old };
  const sites = await startSites({ secrets });
  const keys = await sites.draw(2);
  const redeem = async (key) => (await sites.sae("bob").dec("alice", [key])).body;

  await sites.whileDown(() => Object.assign(secrets, { STORAGE_KEY: next }));
  expect((await redeem(keys[0])).message).toContain("another STORAGE_KEY");
  expect(await sites.concerns()).toContain("another STORAGE_KEY");
  expect((await sites.sae("bob").enc("alice")).status).toBe(503);

  // The outbox that this request has made is not bound to the wrong secret.
  await sites.whileDown(() => Object.assign(secrets, { STORAGE_KEY: old }));
  await sites.draw(1, "bob", "alice");
  await sites.startBridges();
  await expect.poll(sites.concerns).not.toContain("another STORAGE_KEY");

  await sites.whileDown(() => Object.assign(secrets, { STORAGE_KEY: next, STORAGE_KEY_PREVIOUS: old }));
  expect((await ask(["custody", "rotate", ...sites.flags])).answer).toMatchObject({
    done: true,
    has_previous_secret: true,
  });
  await sites.whileDown(() => delete secrets.STORAGE_KEY_PREVIOUS);
  expect(await redeem(keys[0])).toEqual({ keys: [keys[0]] });
  const more = await sites.draw(100, "bob", "alice");
  expect((await sites.sae("alice").dec("bob", more)).body.keys).toEqual(more);
});
