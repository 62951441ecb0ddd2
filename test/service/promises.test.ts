/** The promises, through the whole stack: files, bridges, tunnels, workerd and mutual TLS. */
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { expect, test } from "vitest";
import { bytesOf } from "../harness/clients.ts";
import { startDemo } from "../harness/command.ts";
import { byteAccount, filesUnder, holdsAny, tempFolder, write } from "../harness/files.ts";

const MEGABYTE = 1_000_000;
const NETWORK = `
[nodes.a]
[nodes.b]
[nodes.c]
[links.ab]
ends = ["a", "b"]
[saes.alice]
node = "a"
[saes.bob]
node = "b"
[saes.beside-alice]
node = "a"
[saes.beside-bob]
node = "b"
[saes.elsewhere]
node = "c"
`;

async function demoWith(file) {
  const network = write(join(tempFolder(), "network.toml"), NETWORK);
  const demo = await startDemo(["--source", "folder", "--network", network]);
  demo.feed("ab", "first.cor", file);
  await demo.untilStocked("ab", ["a", "b"], file.length * 0.995);
  return demo;
}

/** Draws and redeems until the link is dry. */
async function drain(demo, master, slave, request, onKey) {
  for (;;) {
    const issued = await demo.sae(master).enc(slave, request);
    if (issued.status !== 200) return issued;
    expect(issued.body.keys).toHaveLength(request.number);
    expect((await demo.sae(slave).dec(master, issued.body.keys)).body).toEqual(issued.body);
    for (const key of issued.body.keys) onKey(bytesOf(key));
  }
}

test("64 clients that draw both ways until the link is dry get the file's bytes, none twice", async () => {
  const file = randomBytes(320_000);
  const demo = await demoWith(file);
  const account = byteAccount(file);

  const endings = await Promise.all(
    Array.from({ length: 64 }, (_, i) => {
      const [master, slave] = i % 2 ? ["alice", "bob"] : ["bob", "alice"];
      const request = { number: 1 + ((i * 7) % 16), size: [256, 512, 1024][i % 3] };
      return drain(demo, master, slave, request, account.claim);
    }),
  );

  expect(new Set(endings.map(({ status, body }) => `${status} ${body.details[0].code}`))).toEqual(
    new Set(["503 link_dry"]),
  );
  expect(account.usedBytes).toBeGreaterThan(0.9 * file.length);
  await demo.command.kill();
});

test.each([
  ["alice", "bob"],
  ["bob", "alice"],
])(
  "%s alone can use nine tenths of a megabyte, and no fewer keys than status said",
  async (master, slave) => {
    const file = randomBytes(MEGABYTE);
    const demo = await demoWith(file);
    const account = byteAccount(file);
    const promised = (await demo.sae(master).status(slave)).body.stored_key_count;

    for (const number of [256, 16, 1]) await drain(demo, master, slave, { number }, account.claim);

    expect(account.usedBytes).toBeGreaterThan(0.9 * MEGABYTE);
    expect(account.usedBytes / 32).toBeGreaterThanOrEqual(promised);
    expect(promised).toBeGreaterThan((0.98 * account.usedBytes) / 32);
    expect((await demo.sae(master).status(slave)).body.stored_key_count).toBe(0);
    await demo.command.kill();
  },
);

test("after kill -9 under load, issued keys still redeem, and none is issued or redeemed again", async () => {
  const file = randomBytes(MEGABYTE / 4);
  const account = byteAccount(file);
  let demo = await demoWith(file);
  const pairs = [
    ["alice", "bob"],
    ["bob", "alice"],
  ];
  const redeemed = await demo.issue("alice", "bob", { number: 4 });
  await demo.sae("bob").dec("alice", redeemed);
  for (const key of redeemed) account.claim(bytesOf(key));

  for (let crash = 0; crash < 2; crash++) {
    const issued = [];
    const clients = [...pairs, ...pairs].map(async ([master, slave]) => {
      for (;;) {
        issued.push({ master, slave, keys: await demo.issue(master, slave, { number: 3 }) });
        if (issued.length === 60) demo.command.signalAll("SIGKILL");
      }
    });
    await Promise.allSettled(clients);
    await demo.command.kill();
    demo = await startDemo([], demo.dir);

    expect(issued.length).toBeGreaterThanOrEqual(60);
    for (const { master, slave, keys } of issued) {
      expect((await demo.sae(slave).dec(master, keys)).body).toEqual({ keys });
      for (const key of keys) account.claim(bytesOf(key));
    }
  }

  expect((await demo.sae("bob").dec("alice", redeemed)).status).toBe(400);
  for (const [master, slave] of pairs) await drain(demo, master, slave, { number: 256 }, account.claim);
  expect(account.usedBytes).toBeGreaterThan(0.8 * file.length);
  await demo.command.kill();
});

test("no other SAE can redeem a key, and no key is in the state folder or the logs", async () => {
  const file = randomBytes(64 * 1024);
  const demo = await demoWith(file);
  const keys = await demo.issue("alice", "bob", { number: 40 });

  for (const thief of ["beside-bob", "beside-alice", "elsewhere"]) {
    expect((await demo.sae(thief).dec("alice", keys)).status).toBe(401);
  }
  expect((await demo.sae("alice").dec("bob", keys)).status).toBe(400);
  expect((await demo.sae("bob").dec("beside-alice", keys)).status).toBe(400);
  expect((await demo.sae("bob").dec("alice", keys.slice(20))).body.keys).toEqual(keys.slice(20));

  await expect
    .poll(async () => (await demo.journal("b")).map(({ entry }) => entry.type))
    .toContain("keys_redeemed");
  await demo.command.kill();
  const unspent = Array.from({ length: 30 }, (_, i) => file.subarray(4000 + i * 2000).subarray(0, 24));
  const secrets = [...keys.map(bytesOf), ...unspent];
  const files = filesUnder(demo.dir).set("output", Buffer.from(demo.command.output));
  const holders = [...files].filter(([, bytes]) => holdsAny(bytes, secrets)).map(([path]) => path);
  const fed = Object.values(demo.info.folders.ab).map((folder) => join(folder, "first.cor"));
  expect(holders.sort()).toEqual(fed.sort());
});
