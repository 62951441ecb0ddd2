import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { beforeAll, describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { chainHash } from "../../core/journal/chain.ts";
import { FAMILIES } from "../../core/metrics/families.ts";
import { CONTRACTS } from "../../src/contracts.ts";
import { onPath } from "../harness/browser.ts";
import { clientFor } from "../harness/clients.ts";
import { ask, freePort, ROOT, start, startDemo, startProgram } from "../harness/command.ts";
import { filesUnder, tempFolder, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { has } from "../harness/packages.ts";

let lab;
const keyhop = (...args) => ask([...args, ...lab.flags]);

beforeAll(async () => {
  lab = await startLab({
    nodes: { a: {} },
    saes: { alice: { node: "a" }, anna: { node: "a" } },
    keys: [{ label: "k", chain: "solana", policy: {} }],
    pairing: { balance: { solana_rpc_url: "https://rpc.test/hunter2" } },
  });
});

describe("tokens", () => {
  test("a read-only one changes nothing and sees no secret, until it is revoked", async () => {
    const { token } = (await keyhop("token", "create", "rita", "--read-only")).answer;
    const rita = clientFor(lab.info, { token });
    const { request_id } = (await clientFor(lab.info).post("/pair/request", { client_id: "bot", label: "k" }))
      .body;
    for (const { method, path, access, onlyReads = method === "GET" } of Object.values(CONTRACTS).flat()) {
      if (access !== "operator") continue;
      const { status, text } = await rita.send(method, path.replace(/\{\w+\}/g, "k"));
      expect({ path, isRefused: status === 403 }).toEqual({ path, isRefused: !onlyReads });
      expect(text).not.toMatch(new RegExp(`hunter2|${request_id}|token_hash`));
    }

    expect((await keyhop("token", "create", "rita")).answer.error).toContain("already called");
    expect((await keyhop("token", "list")).answer).toMatchObject([
      { name: "rita", role: "read", created_by: "admin" },
    ]);
    await keyhop("token", "revoke", "rita");
    await expect.poll(async () => (await rita.get("/admin/me")).status).toBe(401);
    await expect
      .poll(async () => (await lab.journal()).map(({ entry }) => entry))
      .toContainEqual(expect.objectContaining({ type: "token_revoked", name: "rita", operator: "admin" }));
    expect([...filesUnder(join(lab.dir, "state")).values()].filter((bytes) => bytes.includes(token))).toEqual(
      [],
    );
  });
});

describe("audit", () => {
  const heads = () => ["--heads", join(lab.dir, "heads.json")];
  const faultsOf = ({ code, answer }) =>
    `${code} ${answer.journals.flatMap(({ faults }) => faults).join("; ")}`;

  test("follows entries as they come", async () => {
    expect((await ask(["audit", "follow", "--type", "key_issued", ...lab.flags])).answer.error).toMatch(
      /no entry has the type.*keys_issued/,
    );
    const following = start(["audit", "follow", "--type", "keys_issued", "--json", ...lab.flags]);
    for (const number of [1, 2, 3, 4, 5]) await lab.issue("alice", "anna", { number });
    await following.untilSaid('"count":5');
    expect(
      following.stdout
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line).entry.count),
    ).toEqual([1, 2, 3, 4, 5]);
    await following.kill();
  });

  test("finds an entry that was changed, removed or moved, a rewritten chain and a cut-off tail", async () => {
    expect(faultsOf(await keyhop("audit", "verify", ...heads()))).toBe("0 ");
    const out = join(lab.dir, "journal.jsonl");
    await keyhop("audit", "export", "--node", "a", "--out", out, ...heads());
    const lines = readFileSync(out, "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const changed = lines.with(2, { ...lines[2], entry: { ...lines[2].entry, count: 9 } });
    let hash = "0".repeat(64);
    const rewritten = changed.map((line) => {
      hash = chainHash(hash, line.sequence, JSON.stringify(line.entry));
      return { ...line, hash };
    });
    const verdictOn = async (tampered) => {
      const file = write(
        join(tempFolder(), "lines"),
        tampered.map((line) => JSON.stringify(line)).join("\r\n"),
      );
      return faultsOf(await ask(["audit", "verify", "--node", "a", "--file", file, ...heads()]));
    };
    expect(await verdictOn(lines)).toBe("0 ");
    expect(await verdictOn(changed)).toMatch(/^3 entry 3 does not match its hash/);
    expect(await verdictOn(lines.toSpliced(1, 1))).toMatch(/^3 entry 3 stands where 2 should/);
    expect(await verdictOn(lines.with(1, lines[2]).with(2, lines[1]))).toMatch(/^3 .*reordered/);
    expect(await verdictOn(rewritten)).toMatch(/^3 .*rewritten/);
    expect(await verdictOn(lines.slice(2).with(0, { ...lines[2], previous: lines[1].hash }))).toMatch(
      /^3 .*before the retention/,
    );
    const [previous, sequence] = [lines.at(-1).hash, lines.length + 1];
    const backdated = { sequence, entry: { at: 1 }, hash: chainHash(previous, sequence, '{"at":1}') };
    expect(await verdictOn([{ journal: "a", previous, ...backdated }])).toMatch(/^3 .*before the retention/);
    expect(await verdictOn(lines.slice(0, -1))).toMatch(/^3 .*tail was cut off/);
  });

  test("passes an export that is older than the saved head, whatever characters users put in it", async () => {
    const out = join(lab.dir, "older.jsonl");
    const recorded = async (client_id) => {
      await clientFor(lab.info).post("/pair/request", { client_id, label: "k" });
      await expect
        .poll(async () => (await lab.journal()).map(({ entry }) => entry.client))
        .toContain(client_id);
    };
    await recorded("two\u2028lines");
    await keyhop("audit", "export", "--out", out, ...heads());
    await recorded("later");
    expect(faultsOf(await keyhop("audit", "verify", ...heads()))).toBe("0 ");
    expect(faultsOf(await keyhop("audit", "verify", "--file", out, ...heads()))).toBe("0 ");
  });

  test("finds a tail that was cut off in the deployment's own storage", async () => {
    await lab.stop();
    for (const [path] of filesUnder(join(lab.dir, "state"))) {
      if (!/Journal\/\w{64}\.sqlite$/.test(path)) continue;
      const db = new DatabaseSync(path);
      if (db.prepare("SELECT 1 FROM segments WHERE lines LIKE '%keys_issued%'").get())
        db.exec("DELETE FROM segments; DELETE FROM cells WHERE name = 'head'");
      db.close();
    }
    await lab.restart();
    expect(faultsOf(await keyhop("audit", "verify", ...heads()))).toMatch(
      /^3 it ends at entry 0, and once had [1-9]\d*: its tail was cut off$/,
    );
  });
});

describe.skipIf(
  !has(onPath("prometheus") && onPath("promtool"), "install Prometheus (apt install prometheus)"),
)("Prometheus", () => {
  const rules = join(ROOT, "deploy/alerts.yml");

  test("takes the alert rules, which name only real metrics and fire when they should", () => {
    expect(
      readFileSync(rules, "utf8")
        .match(/\b(keyhop|openkms)_\w+/g)
        .filter((name) => !FAMILIES[name]),
    ).toEqual([]);
    const firing = (eval_time, ...names) => ({
      expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
      eval_time,
      exp_samples: names.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
    });
    const input_series = Object.entries({
      'keyhop_bridge_up{node="a"}': "1x20 0x5 1x60",
      'keyhop_link_stock_bits{link="ab"}': "900000x40 900000-20000x40",
      'keyhop_relay_refusals_total{link="ab"}': "_x20 1x65",
    }).map(([series, values]) => ({ series, values }));
    const promql_expr_test = [
      firing("10m"),
      firing("25m", "KeyhopBridgeDown", "KeyhopRelayRefused"),
      firing("40m"),
      firing("75m", "KeyhopLinkRunningDry"),
    ];
    const tests = write(
      join(tempFolder(), "tests.yml"),
      stringify({ rule_files: [rules], tests: [{ interval: "1m", input_series, promql_expr_test }] }),
    );
    expect(execFileSync("promtool", ["check", "rules", rules]).toString()).toContain("SUCCESS");
    expect(execFileSync("promtool", ["test", "rules", tests]).toString()).toContain("SUCCESS");
  });

  test("scrapes counts that equal what was done, in all three services", async () => {
    // The tour issues 2 keys and redeems 2, signs once and is denied once, and gets one Seal key and is refused one.
    const demo = await startDemo();
    const keys = await demo.issue("sae-brussels", "sae-paris", { number: 7 });
    await demo.sae("sae-paris").dec("sae-brussels", keys.slice(0, 3));
    for (let i = 0; i < 20; i++) await demo.sae("sae-paris").enc(randomBytes(4).toString("hex"));

    const example = startProgram(
      process.execPath,
      [join(ROOT, "examples/seal.js"), join(demo.dir, "demo.json")],
      { NODE_EXTRA_CA_CERTS: demo.info.ca },
    );
    expect([await example.exit, example.stdout]).toEqual([0, "hello\n"]);

    const { token } = (await demo.admin.post("/admin/tokens", { name: "prometheus", role: "read" })).body;
    const job = {
      job_name: "keyhop",
      scheme: "https",
      tls_config: { ca_file: demo.info.ca },
      authorization: { credentials: token },
      static_configs: [{ targets: [new URL(demo.info.url).host] }],
    };
    const [dir, address] = [tempFolder(), `127.0.0.1:${await freePort()}`];
    const config = write(
      join(dir, "prometheus.yml"),
      stringify({ global: { scrape_interval: "1s" }, rule_files: [rules], scrape_configs: [job] }),
    );
    startProgram("prometheus", [
      `--config.file=${config}`,
      `--storage.tsdb.path=${dir}`,
      `--web.listen-address=${address}`,
    ]);

    const wanted = {
      'keyhop_keys_issued_total{node="brussels"}': 7,
      'keyhop_keys_redeemed_total{node="paris"}': 3,
      'keyhop_keys_redeemed_total{node="brussels"}': 2,
      'openkms_signs_total{decision="allow"}': 1,
      'openkms_policy_denials_total{reason="per_tx_cap"}': 1,
      'keyhop_seal_requests_total{outcome="released"}': 2,
      'keyhop_seal_requests_total{outcome="NoAccess"}': 1,
      keyhop_bridge_up: 4,
    };
    const query = async (series) => {
      const { data } = await (
        await fetch(`http://${address}/api/v1/query?query=${encodeURIComponent(`sum(${series})`)}`)
      ).json();
      return [series, Number(data.result[0]?.value[1])];
    };
    await expect
      .poll(async () => Object.fromEntries(await Promise.all(Object.keys(wanted).map(query))))
      .toEqual(wanted);

    expect((await clientFor(demo.info).get("/metrics")).status).toBe(401);
  });
});
