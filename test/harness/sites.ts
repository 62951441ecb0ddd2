/** Two sites with tokens, whose storage a test can copy and put back. */
import { randomBytes } from "node:crypto";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { transferMessage } from "../../cli/demo/signing-tour.ts";
import { SYSTEM } from "../../core/signing/solana/programs.ts";
import { bytesOf } from "./clients.ts";
import { byteAccount, tempFolder } from "./files.ts";
import { startLab } from "./lab.ts";
import { fill, keyTables, newToken, pair } from "./signing.ts";

const KEYS = [
  {
    label: "hot",
    chain: "solana",
    node: "a",
    policy: { enabled: true, daily_cap_lamports: "30000", allowed_programs: [{ id: SYSTEM }] },
  },
];

export async function startSites({ nodes = {}, tokenKind = "software", secrets } = {}) {
  const lab = await startLab(
    {
      nodes: { a: {}, b: {}, ...nodes },
      links: { ab: { ends: ["a", "b"] } },
      saes: { alice: { node: "a" }, bob: { node: "b" } },
      keys: KEYS,
    },
    secrets,
  );
  const tokens = { a: newToken(tokenKind), b: newToken(tokenKind) };
  const { hot } = await fill(tokens.a, KEYS);
  const file = randomBytes(3 * 2 ** 20);
  const account = byteAccount(file);
  let [bridges, fedBytes] = [[], 0];

  const sites = Object.assign(lab, {
    tokens,
    bridgePath: (node) => join(lab.dir, "nodes", node, "bridge.toml"),
    async startBridges() {
      bridges = await Promise.all(
        ["a", "b"].map((node) =>
          lab.startFolderBridge(node, {
            token: tokens[node].table,
            keys: node === "a" ? keyTables(KEYS) : {},
          }),
        ),
      );
      for (const node of ["a", "b"]) await lab.untilConnected(node);
    },
    stopBridges: () => Promise.all(bridges.map(({ stop }) => stop())),
    async refill() {
      lab.feed("ab", `${fedBytes}`, file.subarray(fedBytes, fedBytes + 2 ** 17));
      fedBytes += 2 ** 17;
      await lab.untilStocked("ab", ["a", "b"], 100_000);
    },
    /** Throws if a byte of them has been issued before. */
    async draw(number, master = "alice", slave = "bob") {
      const keys = await lab.issue(master, slave, { number });
      for (const key of keys) account.claim(bytesOf(key));
      return keys;
    },
    /** Each costs 10,000 of the cap's 30,000. */
    payment: () => transferMessage(hot.address, "4vJ9JU1bJJE96FWSJKvHsmmFADCg4gpZQff4P3bkLKi", 5000n),
    pair: () => pair(lab, "hot"),
    custody: async (node) => (await lab.admin.get(`/admin/nodes/${node}`)).body.custody,
    entries: async (node, type) =>
      (await lab.journal(node)).map(({ entry }) => entry).filter((entry) => entry.type === type),
    concerns: async () =>
      (await lab.admin.get("/admin/status")).body.concerns.map(({ text }) => text).join("\n"),

    /** With the service stopped: gives a way to put back all of the state, or one class of objects. */
    copyState() {
      const [state, copy] = [join(lab.dir, "state/do"), tempFolder()];
      cpSync(state, copy, { recursive: true });
      const putBack = (className) => {
        const part = className ? `keyhop-${className}` : "";
        rmSync(join(state, part), { recursive: true });
        cpSync(join(copy, part), join(state, part), { recursive: true });
      };
      return Object.assign(putBack, { copy });
    },
    /** Stops all, runs `act`, and starts the service again. */
    async whileDown(act) {
      await sites.stopBridges();
      await lab.stop();
      const result = act?.();
      await lab.restart();
      return result;
    },
  });
  await sites.startBridges();
  await sites.refill();
  return sites;
}
