/**
 * Each file in `saved/` is the state of a release, which every later one must open. Never change or remove one.
 * To add one: SAVE_STATE=NAME npm test -- test/upgrade
 */

import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";
import { decode, encode } from "cborg";
import { expect, test } from "vitest";
import { transferMessage } from "../../cli/demo/signing-tour.ts";
import { bundleKeyhop } from "../../cli/host/bundle.ts";
import { waitFor } from "../../cli/waiting.ts";
import { linkFault } from "../../core/journal/chain.ts";
import { SYSTEM } from "../../core/signing/solana/programs.ts";
import { ImportRecord } from "../../hsm-bridge/record/import-record.ts";
import { clientFor } from "../harness/clients.ts";
import { as014, KEYS, newKeys } from "../harness/etsi020.ts";
import { filesUnder, tempFolder, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { fill, outcome, pair, signerFor } from "../harness/signing.ts";

const SAVED = join(import.meta.dirname, "saved");
const FRIEND = "4vJ9JU1bJJE96FWSJKvHsmmFADCg4gpZQff4P3bkLKi";
const SECRETS = { STORAGE_KEY: "5a".repeat(32) };
const NETWORK = {
  nodes: { a: {}, b: { custody: "site" } },
  links: { ab: { ends: ["a", "b"] } },
  saes: { alice: { node: "a", max_bits_per_day: 1e6 }, bob: { node: "b" } },
  peers: { vendor: { node: "a", url: "https://localhost:1", saes: ["x"] } },
  keys: [
    {
      label: "hot",
      chain: "solana",
      node: "a",
      policy: { enabled: true, daily_cap_lamports: "20000", allowed_programs: [{ id: SYSTEM }] },
    },
  ],
};

const tokenFile = (lab, node) => join(lab.dir, "nodes", node, "token.json");
const peerOf = (lab) =>
  clientFor(lab.info, { cert: join(lab.dir, "peers/vendor.pem"), key: join(lab.dir, "peers/vendor.key") });

async function startBridges(lab) {
  const start = (node) =>
    lab.startFolderBridge(node, {
      token: { software_file: tokenFile(lab, node) },
      keys: node === "a" ? { hot: { chain: "solana" } } : {},
    });
  const bridges = [await start("a"), await start("b")];
  for (const node of ["a", "b"]) await lab.untilConnected(node);
  return bridges;
}

async function save(name) {
  const lab = await startLab(NETWORK, SECRETS);
  const { hot } = await fill({ settings: { softwareFile: tokenFile(lab, "a") } }, NETWORK.keys);
  const bridges = await startBridges(lab);
  const file = randomBytes(8192);
  lab.feed("ab", "first", file);
  await lab.untilStocked("ab", ["a", "b"], 8000);
  const issued = [
    ...(await lab.issue("alice", "bob", { number: 2 })),
    ...(await lab.issue("alice", "bob", { number: 2 })),
  ];
  const foreign = newKeys(1);
  await peerOf(lab).post(KEYS, { keys: foreign, initiator_sae_id: "x", target_sae_ids: ["bob"] });
  const signer = await pair(lab, "hot");
  await signer.solana(transferMessage(hot.address, FRIEND, 5000n));
  const { token } = (await lab.admin.post("/admin/tokens", { name: "olga", role: "full" })).body;
  await waitFor("the journal", 30_000, async () =>
    JSON.stringify(await lab.journal("a")).includes('"signed"'),
  );
  // This one is left in a ledger, unswept.
  await lab.sae("bob").dec("alice", issued.slice(0, 1));
  const backup = (await lab.admin.get("/admin/backup")).body;
  await Promise.all(bridges.map(({ stop }) => stop()));
  await lab.stop();

  for (const path of filesUnder(lab.dir).keys())
    if (path.endsWith(".sqlite")) new DatabaseSync(path).exec("PRAGMA wal_checkpoint(TRUNCATE)");
  const files = [...filesUnder(lab.dir)].map(([path, bytes]) => [
    relative(lab.dir, path),
    new Uint8Array(bytes),
  ]);
  const kept = files.filter(
    ([path]) => !/^(ca\.|server\.|token$|state\/tmp)|(-wal|-shm|lock|\.toml)$/.test(path),
  );
  const facts = {
    at: Date.now(),
    issued,
    foreign,
    signerToken: signer.token,
    address: hot.address,
    token,
    backup: JSON.stringify(backup),
  };
  write(join(SAVED, `${name}.cbor.br`), brotliCompressSync(encode({ ...facts, files: kept })));
}

/** Its keys would have expired by now, so the Worker's clock is set back to when it was saved. */
async function open(name, tamper) {
  const saved = decode(brotliDecompressSync(readFileSync(join(SAVED, name))));
  const dir = tempFolder();
  for (const [path, bytes] of saved.files) write(join(dir, path), bytes);
  tamper?.(dir);
  const [worker, backMs] = [await bundleKeyhop(), Date.now() - saved.at];
  const clock = `{ const { now } = Date; Date.now = () => now() - ${backMs}; }\n`;
  const lab = await startLab({}, SECRETS, {
    dir,
    worker: { ...worker, code: clock + worker.code.replaceAll(".setAlarm(", `.setAlarm(${backMs} + `) },
  });
  lab.network = NETWORK;
  for (const id of ["alice", "bob"])
    lab.info.saes[id] = { cert: join(dir, `saes/${id}.pem`), key: join(dir, `saes/${id}.key`) };
  return { lab, ...saved };
}

if (process.env.SAVE_STATE) await save(process.env.SAVE_STATE);

test.each(readdirSync(SAVED))("%s opens whole", async (name) => {
  const { lab, issued, foreign, signerToken, address, token, backup } = await open(name);
  await startBridges(lab);
  const bob = lab.sae("bob");
  expect((await bob.dec("alice", issued.slice(0, 1))).status).toBe(400);
  expect((await bob.dec("alice", issued.slice(1))).body.keys).toEqual(issued.slice(1));
  expect((await bob.dec("x", as014(foreign))).body.keys).toEqual(as014(foreign));
  const clash = {
    keys: [{ ...newKeys(1)[0], key_id: foreign[0].key_id }],
    initiator_sae_id: "x",
    target_sae_ids: ["bob"],
  };
  expect((await peerOf(lab).post(KEYS, clash)).status).toBe(503);

  const more = await lab.issue("alice", "bob", { number: 100 });
  expect((await bob.dec("alice", more)).body.keys).toEqual(more);
  expect(new Set([...issued, ...more].map(({ key }) => key)).size).toBe(104);

  const signer = signerFor(lab.info, "hot", signerToken);
  for (const wanted of ["200", "403 daily_cap"])
    expect(outcome(await signer.solana(transferMessage(address, FRIEND, 5000n)))).toBe(wanted);
  expect((await clientFor(lab.info, { token }).get("/admin/me")).body.name).toBe("olga");
  const lines = await lab.journal("a");
  expect(
    lines
      .slice(1)
      .map((line, i) => linkFault(lines[i], line))
      .filter(Boolean),
  ).toEqual([]);
  expect(lines.map(({ entry }) => entry.type)).toEqual(
    expect.arrayContaining(["block_confirmed", "keys_issued", "signed"]),
  );

  lab.feed("ab", "again", readFileSync(join(lab.folder("a", "ab"), "first")));
  await expect
    .poll(async () => (await lab.pool("a", "ab")).set_aside_bits.already_imported)
    .toBeGreaterThan(0);
  const { admin } = await startLab();
  const { counters, ...basics } = JSON.parse(backup);
  for (const step of [
    { step: "begin", ...basics },
    ...counters.map((counter) => ({ step: "counter", ...counter })),
    { step: "finish", ...basics },
  ])
    expect((await admin.post("/admin/restore", step)).body).toEqual({ ok: true });
});

test("state from a later release is refused, and says so", async () => {
  const { lab, issued } = await open(readdirSync(SAVED)[0], (dir) => {
    for (const path of filesUnder(dir).keys()) {
      if (/Inbox\/\w{64}\.sqlite$/.test(path))
        new DatabaseSync(path).exec(
          "UPDATE cells SET json = '99' WHERE name = 'format'; PRAGMA wal_checkpoint(TRUNCATE)",
        );
      if (path.endsWith("import-record.sqlite")) new DatabaseSync(path).exec("PRAGMA user_version = 99");
    }
  });
  expect(await lab.sae("bob").dec("alice", issued.slice(1))).toMatchObject({
    status: 503,
    body: { message: expect.stringContaining("needs a later Keyhop") },
  });
  expect(() => new ImportRecord(join(lab.dir, "nodes/a/state"))).toThrow(/needs a later Keyhop/);
});
