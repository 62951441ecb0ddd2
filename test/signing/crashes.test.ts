import { join } from "node:path";
import { stringify } from "smol-toml";
import { expect, test } from "vitest";
import { SYSTEM } from "../../core/signing/solana/programs.ts";
import { Queue } from "../../hsm-bridge/token/queue.ts";
import { start, startDemo } from "../harness/command.ts";
import { tempFolder, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { fill, hasSoftHsm, keyTables, newToken, outcome, pair, signerFor } from "../harness/signing.ts";
import { addressFrom, compile, transfer } from "../harness/solana.ts";

const KIND = hasSoftHsm() ? "softhsm" : "software";
const network = {
  nodes: { site: {} },
  keys: [
    {
      label: "k",
      chain: "solana",
      policy: { enabled: true, daily_cap_lamports: "500000", allowed_programs: [{ id: SYSTEM }] },
    },
  ],
};
const paymentOf = (address) => compile(address, [transfer(address, addressFrom("friend"), 5000)]);
const count = (answers) =>
  Object.fromEntries(
    Object.entries(Object.groupBy(answers, outcome)).map(([name, all]) => [name, all.length]),
  );

test("200 requests at once against a cap of 50 get 50 signatures, and the cap holds after kill -9", async () => {
  const file = write(join(tempFolder(), "network.toml"), stringify(network));
  let demo = await startDemo(["--network", file, "--token", KIND]);
  const signer = await pair(demo, "k");
  const { address } = (await signer.get("/policy")).body;
  const messages = Array.from({ length: 200 }, () => paymentOf(address));
  const answers = await Promise.all(messages.map((message) => signer.solana(message)));
  await demo.command.kill();
  expect(count(answers)).toEqual({ 200: 50, "403 daily_cap": 150 });

  demo = await startDemo([], demo.dir);
  const again = signerFor(demo.info, "k", signer.token);
  const repeats = await Promise.all(messages.map((message) => again.solana(message)));
  expect(repeats.map(({ text }) => text.replace(/today=\d+/, ""))).toEqual(
    answers.map(({ text }) => text.replace(/today=\d+/, "")),
  );
  expect((await again.runtime()).daily_spend[0].spent).toBe("500000");
  await expect
    .poll(async () => (await demo.admin.get("/metrics")).text)
    .toMatch(/decision="allow"} 50\n.*decision="deny"} 300\n.*decision="replay"} 50\n/s);
  await demo.command.kill();
});

test("a bridge that is killed in mid-request keeps the charge, and signing resumes by itself", async () => {
  const lab = await startLab(network);
  const token = newToken(KIND);
  const { address } = (await fill(token, network.keys)).k;
  const args = [
    "bridge",
    "--config",
    await lab.bridgeFile("site", { token: token.table, keys: keyTables(network.keys) }),
  ];
  const bridge = start(args);
  const signer = await pair(lab, "k");
  const spent = async () => (await signer.runtime()).daily_spend[0].spent;
  await expect.poll(async () => outcome(await signer.solana(paymentOf(address)))).toBe("200");

  bridge.signalAll("SIGSTOP");
  const message = paymentOf(address);
  const lost = signer.solana(message);
  await expect.poll(spent).toBe("20000");
  await bridge.kill();
  expect(outcome(await lost)).toBe("503 hsm_outcome_unknown");
  // It is certain that these were not signed, but not that the first try of `message` was not.
  for (const next of [paymentOf(address), message])
    expect(outcome(await signer.solana(next))).toBe("503 hsm_unavailable");
  expect(await spent()).toBe("20000");

  start(args);
  await expect.poll(async () => outcome(await signer.solana(message))).toBe("200");
  expect(await spent()).toBe("20000");
});

test("the bridge's queue runs a few jobs at a time, and turns away what it has no room for", async () => {
  const queue = new Queue(2, 3);
  const { promise: released, resolve: release } = Promise.withResolvers();
  let started = 0;
  const jobs = Array.from({ length: 7 }, (_, i) =>
    queue.run(async () => {
      started++;
      await released;
      return i;
    }),
  );
  expect([await jobs[5], await jobs[6], started]).toEqual([undefined, undefined, 2]);
  release();
  expect(await Promise.all(jobs.slice(0, 5))).toEqual([0, 1, 2, 3, 4]);
});
