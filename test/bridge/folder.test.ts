import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { bytesOf } from "../harness/clients.ts";
import { run } from "../harness/command.ts";
import { byteAccount, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { wireTo } from "../harness/wire.ts";

const FILE_BYTES = 4096;
/** What a file of one block adds to the stock, after its two confirmation keys. */
const USABLE = FILE_BYTES - 64;
let lab;

beforeAll(async () => {
  lab = await startLab();
});

async function runningLink(options, fields) {
  const { a, b, link } = await lab.newLink(fields);
  const start = () => Promise.all([a, b].map((node) => lab.startFolderBridge(node, options)));
  const bridges = await start();
  return {
    a,
    b,
    link,
    folders: [a, b].map((node) => lab.folder(node, link)),
    stock: () => lab.stockBytes(a, link),
    setAside: async () => (await lab.pool(a, link)).set_aside_bits,
    feed: (name, bytes = randomBytes(FILE_BYTES)) => lab.feed(link, name, bytes),
    async restart(meanwhile) {
      await Promise.all(bridges.map((bridge) => bridge.stop()));
      meanwhile?.();
      bridges.splice(0, 2, ...(await start()));
    },
  };
}

test("a file counts however it arrives", async () => {
  const { folders, stock, restart, feed } = await runningLink();
  const outside = (bytes) => write(join(lab.dir, "outside", randomBytes(4).toString("hex")), bytes);
  const ways = {
    written: write,
    renamed: (path, bytes) => fs.renameSync(write(`${path}.part`, bytes), path),
    moved: (path, bytes) => fs.renameSync(outside(bytes), path),
    copied: (path, bytes) => fs.copyFileSync(outside(bytes), path),
    linked: (path, bytes) => fs.linkSync(outside(bytes), path),
    "symbolic link é": (path, bytes) => fs.symlinkSync(outside(bytes), path),
  };
  await restart(() => feed("at-start.cor"));
  await expect.poll(stock).toBe(USABLE);
  for (const [name, arrive] of Object.entries(ways)) {
    const bytes = randomBytes(FILE_BYTES);
    for (const folder of folders) arrive(join(folder, `${name}.bin`), bytes);
  }
  await expect.poll(stock).toBe(7 * USABLE);

  const more = randomBytes(FILE_BYTES);
  for (const folder of folders) fs.appendFileSync(join(folder, "written.bin"), more);
  await expect.poll(stock).toBe(8 * USABLE);
  feed("written.bin");
  await expect.poll(stock).toBe(9 * USABLE);
});

test("a file at one end waits, whole, for its twin", async () => {
  const { folders, stock, feed } = await runningLink();
  const files = [randomBytes(FILE_BYTES), randomBytes(FILE_BYTES)];
  for (const end of [0, 1]) write(join(folders[end], `${end}.cor`), files[end]);
  feed("both.cor");
  await expect.poll(stock).toBe(USABLE);
  for (const end of [0, 1]) write(join(folders[1 - end], `${end}.cor`), files[end]);
  await expect.poll(stock).toBe(3 * USABLE);
});

test("imported key never enters again: renamed, shifted, after a restart, or on another link", async () => {
  const { a, link, stock, setAside, feed, restart } = await runningLink();
  const bytes = randomBytes(FILE_BYTES);
  feed("one.cor", bytes);
  await expect.poll(stock).toBe(USABLE);

  await lab.add({ nodes: { third: {} }, links: { other: { ends: [a, "third"] } } });
  await lab.startFolderBridge("third");
  await restart();
  feed("two.cor", bytes);
  feed("shifted.cor", Buffer.concat([randomBytes(1001), bytes.subarray(777, 777 + FILE_BYTES - 1001)]));
  lab.feed("other", "one.cor", bytes);

  await expect.poll(setAside).toEqual({ already_imported: 2 * FILE_BYTES * 8 });
  await expect
    .poll(() => lab.pool(a, "other"))
    .toMatchObject({ stock_bits: 0, set_aside_bits: { already_imported: FILE_BYTES * 8 } });
  expect(await lab.stockBytes(a, link)).toBe(USABLE);
});

test("imported key does not enter again in small pieces", async () => {
  const { stock, setAside, feed } = await runningLink();
  const bytes = randomBytes(2 * 16_384);
  feed("whole.cor", bytes);
  await expect.poll(stock).toBe(bytes.length - 128);
  for (let i = 0; i < 40; i++) feed(`piece-${i}.cor`, bytes.subarray(15_000 + i * 67).subarray(0, 256));
  await expect.poll(setAside).toEqual({ already_imported: 40 * 256 * 8 });
});

test("a record that is restored from a backup is known for old, however often", async () => {
  const { a, b, link, stock, feed, restart } = await runningLink();
  const states = [a, b].map((node) => join(lab.dir, "nodes", node, "state"));
  feed("before.cor");
  await expect.poll(stock).toBe(USABLE);
  await restart(() => states.map((state) => fs.cpSync(state, `${state}.backup`, { recursive: true })));
  feed("after.cor");
  await expect.poll(stock).toBe(2 * USABLE);

  for (const restores of [1, 2]) {
    await restart(() => states.map((state) => fs.cpSync(`${state}.backup`, state, { recursive: true })));
    const notices = () =>
      lab.logged.filter((line) => line.includes(`"${b}"`) && line.includes("out of date"));
    await expect.poll(notices).toHaveLength(restores);
    await expect.poll(async () => (await lab.pool(b, link)).source_fault).toMatch(/held back/);
    expect(await stock()).toBe(2 * USABLE);
  }
});

test("a bridge that has lost its record takes no old file until an operator says so", async () => {
  const { a, b, link, folders, stock, feed, restart } = await runningLink();
  const used = randomBytes(FILE_BYTES);
  feed("used.cor", used);
  await expect.poll(stock).toBe(USABLE);
  await restart(() => {
    for (const node of [a, b]) fs.rmSync(join(lab.dir, "nodes", node, "state"), { recursive: true });
    feed("unused.cor");
  });
  await expect.poll(async () => (await lab.pool(b, link)).source_fault).toMatch(/held back/);

  feed("used-again.cor", used);
  feed("new.cor");
  await expect.poll(stock).toBe(2 * USABLE);

  for (const folder of folders)
    for (const name of ["used.cor", "used-again.cor"]) fs.rmSync(join(folder, name));
  for (const node of [a, b]) {
    const { output } = await run(["release", "--config", join(lab.dir, "nodes", node, "bridge.toml")]);
    expect(output).toContain("Released");
  }
  await expect.poll(stock).toBe(3 * USABLE);
});

test("key that differs, is stuck or repeats is set aside and reported, and the link carries on", async () => {
  const { a, b, link, folders, stock, setAside, feed } = await runningLink();
  const bytes = randomBytes(3 * 16_384);
  write(join(folders[0], "differs.cor"), bytes);
  bytes[20_000] ^= 1;
  write(join(folders[1], "differs.cor"), bytes);
  feed("stuck.cor", randomBytes(FILE_BYTES).fill(0, 100, 140));
  feed("repeats.cor", Buffer.alloc(FILE_BYTES, randomBytes(256)));
  feed("text.cor", randomBytes(FILE_BYTES / 2).toString("hex"));

  const bits = FILE_BYTES * 8;
  await expect.poll(setAside).toEqual({ mismatch: 16_384 * 8, stuck: bits, repeating: bits, biased: bits });
  await expect.poll(stock).toBe(2 * (16_384 - 64));
  expect((await lab.pool(a, link)).entropy).toBeGreaterThan(7.9);
  const keys = await lab.issue(a, b, { number: 1000 });
  expect((await lab.sae(b).dec(a, keys)).body.keys).toEqual(keys);
  await expect
    .poll(async () => (await lab.journal(a)).map(({ entry }) => entry.origin))
    .toContain("differs.cor at byte 16384");
});

test("files are deleted after import only when that is set", async () => {
  const [keeping, deleting] = [
    await runningLink(),
    await runningLink({ source: { delete_after_import: true } }),
  ];
  for (const { feed, stock } of [keeping, deleting]) {
    feed("key.cor");
    await expect.poll(stock).toBe(USABLE);
  }
  await expect.poll(() => deleting.folders.flatMap((folder) => fs.readdirSync(folder))).toEqual([]);
  expect(keeping.folders.flatMap((folder) => fs.readdirSync(folder))).toEqual(["key.cor", "key.cor"]);
});

test("a full pool takes no more, and takes the rest as it is drawn", async () => {
  const { a, b, stock, feed } = await runningLink({}, { capacity_bits: 32_768 * 8 });
  const file = randomBytes(4 * 32_768);
  const account = byteAccount(file);
  feed("large.cor", file);
  await expect.poll(stock).toBeGreaterThan(30_000);
  while (account.usedBytes < 0.9 * file.length) {
    expect(await stock()).toBeLessThanOrEqual(32_768);
    const { body } = await lab.sae(a).enc(b, { number: 128 });
    for (const key of body.keys ?? []) account.claim(bytesOf(key));
  }
});

test("a tunnel that is cut at any moment loses no key and doubles none", async () => {
  const wire = await wireTo(lab.info.url);
  // Each connection gets further than the one before: into the handshake, a block, or its answer.
  const budgets = [500, 900, 4000, 4000, 9000, 20_000, 40_000, 53_000];
  wire.cutAfterBytes = () => budgets.shift() ?? Number.POSITIVE_INFINITY;
  const { b, link, feed, stock, setAside } = await runningLink({ tunnel: { url: wire.url } });
  for (let i = 1; i <= 3; i++) {
    feed(`${i}.cor`, randomBytes(3 * 16_384));
    await expect.poll(stock).toBe(i * 3 * (16_384 - 64));
  }
  expect(wire.connections).toBeGreaterThan(8);
  expect(await lab.stockBytes(b, link)).toBe(await stock());
  expect(await setAside()).toEqual({});
});

test("a tunnel that falls silent is found by the heartbeat, and dialled again", async () => {
  const wire = await wireTo(lab.info.url);
  const { feed, stock } = await runningLink({ tunnel: { url: wire.url, heartbeat_ms: 400 } });
  feed("before.cor");
  await expect.poll(stock).toBe(USABLE);
  wire.silence();
  feed("after.cor");
  await expect.poll(stock).toBe(2 * USABLE);
  expect(lab.logged.join("")).toContain("two heartbeats went unanswered");
});
