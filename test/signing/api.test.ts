/** openKMS's contract: pairing, snapshots, overlays and errors. */
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { stringify } from "smol-toml";
import { beforeAll, describe, expect, test } from "vitest";
import { newBearer } from "../../cli/verbs/pair.ts";
import { waitFor } from "../../cli/waiting.ts";
import { SYSTEM } from "../../core/signing/solana/programs.ts";
import { clientFor } from "../harness/clients.ts";
import { run } from "../harness/command.ts";
import { SEND } from "../harness/cosmos.ts";
import { atEnd, filesUnder, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { fill, keyTables, newToken, outcome, pair, signerFor } from "../harness/signing.ts";
import { addressFrom, compile, transfer } from "../harness/solana.ts";

const policy = {
  enabled: true,
  max_signs_per_minute: 3,
  per_tx_cap_lamports: "100000",
  daily_cap_lamports: "900000",
  allowed_programs: [{ id: SYSTEM }],
};
const solanaKey = (label, fields) => ({ label, chain: "solana", policy, ...fields });
const KEYS = [
  ...["a", "b", "c"].map((label) => solanaKey(label, { allocatable: true })),
  solanaKey("main", { object_id: 7, derivation_path: "m/44'/501'/0'/0'" }),
  solanaKey("off", { allocatable: true, policy: { ...policy, enabled: false } }),
  ...["x", "y"].map((label) => ({
    label,
    chain: "cosmos",
    allocatable: true,
    policy: { enabled: true, allowed_messages: [{ type_url: SEND }] },
  })),
];
let lab;
let made;
let anyone;
let main;
const balances = { asked: [], status: 200 };

const ask = async (fields) => (await anyone.post("/pair/request", { client_id: "bot", ...fields })).body;
const approve = (id, body) => lab.admin.post(`/admin/pair/${id}/approve`, body);
const revoke = (id) => lab.admin.send("DELETE", `/admin/pair/${id}`);
const payment = (amount, label = "main") =>
  compile(made[label].address, [transfer(made[label].address, addressFrom("friend"), amount)]);

/** A stand-in for a Solana RPC node and a Cosmos REST endpoint. The lamports differ only past 2^53. */
async function startChains() {
  const server = createServer(async (request, response) => {
    const call = `${request.url} ${await text(request)}`;
    const rank = Object.values(made).findIndex(({ address }) => call.includes(address));
    const account = (amount) => ({
      account: { data: { parsed: { info: { tokenAmount: { amount: `${amount}` } } } } },
    });
    balances.asked.push(call);
    response.writeHead(balances.status);
    if (call.includes("getBalance"))
      response.end(`{"result":{"value":${2n ** 60n + BigInt([1, 2, 0][rank])}}}`);
    else if (call.includes("ByOwner"))
      response.end(JSON.stringify({ result: { value: [[4, 4], [], [5]][rank].map(account) } }));
    else response.end(JSON.stringify({ balance: { amount: `${100 - rank}` } }));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  atEnd(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

beforeAll(async () => {
  const url = await startChains();
  const balance = { solana_rpc_url: `${url}/?api-key=hunter2`, cosmos_rest_url: url };
  lab = await startLab({ nodes: { site: {} }, keys: KEYS, pairing: { max_pending: 3, balance } });
  const token = newToken("software");
  made = await fill(token, KEYS);
  await lab.startBridge("site", { token: token.table, keys: keyTables(KEYS) });
  anyone = clientFor(lab.info);
  await waitFor("the HSM", 40_000, async () => (await anyone.get("/health")).body.hsm_up);
  main = await pair(lab, "main");
});

describe("pairing", () => {
  test("the pool counts each key once, and names keys only to operators", async () => {
    const solana = { configured: 5, allocatable: 3, paired: 1, reserved: 1, can_allocate: true };
    for (const path of ["/keys", "/pair/pool"])
      expect((await anyone.get(path)).body).toEqual({ chains: { solana, cosmos: expect.any(Object) } });
    expect((await lab.admin.get("/admin/pair/pool")).body.keys[0]).toEqual({
      label: "a",
      chain: "solana",
      allocatable: true,
      address: made.a.address,
    });
    await lab.add({ pairing: { reveal_addresses: true } });
    expect((await anyone.get("/pair/pool")).body.keys).toHaveLength(7);
    expect((await anyone.get("/keys")).body.keys).toBeUndefined();
  });

  test("G6: a token that the server makes is collected once, and is stored nowhere in the clear", async () => {
    const { request_id, expires_at } = await ask({
      label: "a",
      display_name: "Bot",
      chain: "COSMOS",
      pick: null,
    });
    const poll = (label) => anyone.get(`/policy/${label}?request_id=${request_id}`);
    expect((await poll("a")).body).toEqual({ status: "pending", request_id, label: "a", expires_at });
    expect((await lab.admin.get("/admin/pair/pending")).body).toEqual([
      {
        id: request_id,
        client_id: "bot",
        request_kind: "labeled",
        label: "a",
        chain: null,
        pick: null,
        asset: null,
        display_name: "Bot",
        requested_at: expires_at - 900,
        expires_at,
      },
    ]);
    const approval = (await approve(request_id)).body;
    expect(approval).toEqual({
      pairing_id: expect.any(String),
      client_id: "bot",
      label: "a",
      token: expect.stringMatching(/^okms_[0-9a-f]{64}$/),
      bearer_source: "server",
    });
    expect([...filesUnder(lab.dir).values()].some((bytes) => bytes.includes(approval.token.slice(5)))).toBe(
      false,
    );
    expect((await poll("b")).body.error).toBe("request_id does not match key label");
    expect((await anyone.send("HEAD", `/policy/a?request_id=${request_id}`)).status).toBe(405);
    const polls = await Promise.all([poll("a"), poll("a")]);
    expect(polls.map(({ status }) => status).sort()).toEqual([200, 404]);
    expect(polls.find(({ status }) => status === 200).body).toMatchObject({
      status: "approved",
      token: approval.token,
      policy: { address: made.a.address },
    });

    const signer = signerFor(lab.info, "a", approval.token);
    expect(outcome(await signer.solana(payment(1, "a")))).toBe("200");
    expect((await ask({ label: "b", bearer: approval.token })).error).toBe("bearer is already in use");
    expect((await revoke(approval.pairing_id)).body).toEqual({ ok: true, label: "a" });
    for (const answer of [
      await signer.solana(payment(1, "a")),
      await signer.get("/policy"),
      await signer.get("/policy/b"),
    ]) {
      expect(answer).toMatchObject({ status: 401, body: { error: "bad or missing signer token" } });
    }
    expect((await revoke(approval.pairing_id)).body.error).toBe("active pairing not found");
    await expect.poll(async () => JSON.stringify(await lab.journal())).toContain("pair_revoked");
    expect(JSON.stringify(await lab.journal())).not.toMatch(new RegExp(`${request_id}|okms_|hunter2`));
  });

  test("a client that made its own token is told once that it is approved", async () => {
    const { request_id } = await ask({ chain: "solana", pick: "random", bearer: newBearer() });
    const approval = (await approve(request_id, { label: "off" })).body;
    expect(approval).toEqual({
      pairing_id: expect.any(String),
      client_id: "bot",
      label: "off",
      pick: "random",
      bearer_source: "client",
    });
    const { body } = await anyone.get(`/policy/off?request_id=${request_id}`);
    expect(Object.keys(body)).toEqual(["status", "request_id", "label", "policy"]);
    expect((await approve(request_id)).status).toBe(409);
    await revoke(approval.pairing_id);
  });

  test.each([
    ["solana", "most", { kind: "native" }, "b", /getBalance/],
    ["solana", "least", { kind: "native" }, "c", /api-key/],
    ["solana", "most", { kind: "spl", mint: addressFrom("mint") }, "c", /"mint".*jsonParsed/],
    [
      "cosmos",
      "most",
      { kind: "native" },
      "x",
      /^\/cosmos\/bank\/v1beta1\/balances\/cosmos1\w+\/by_denom\?denom=uatom/,
    ],
    ["cosmos", "least", { kind: "denom", denom: "ibc/AB" }, "y", /denom=ibc%2FAB/],
  ])("on %s, %s of %j is found by asking the chain", async (chain, pick, asset, label, query) => {
    const { request_id } = await ask({ chain, pick, asset });
    balances.status = 500;
    expect(outcome(await approve(request_id))).toBe(`${chain === "solana" ? 503 : 400} balance_unavailable`);
    balances.status = 200;
    const { body } = await approve(request_id);
    expect(body.label).toBe(label);
    expect(balances.asked.at(-1)).toMatch(query);
    await revoke(body.pairing_id);
  });

  test.each([
    [{ client_id: " " }, "client_id is required"],
    [{ bearer: "" }, "bearer must not be empty"],
    [{ bearer: "x" }, "bearer must start with okms_"],
    [{ bearer: "okms_1" }, "bearer must be okms_ followed by 64 hex characters"],
    [{ bearer: `okms_${"z".repeat(64)}` }, "bearer hex segment is invalid"],
    [{ label: "nope" }, 'unknown key label "nope"'],
    [{}, "chain is required for auto pairing"],
    [{ chain: "solana" }, "pick is required for auto pairing"],
    [{ chain: "solana", pick: "most" }, "asset is required for pick=most|least"],
    [{ label: "main" }, "key main is already paired"],
  ])("%j is refused", async (fields, error) => {
    expect(await anyone.post("/pair/request", { client_id: "bot", ...fields })).toMatchObject({
      status: 400,
      body: { error },
    });
  });

  test("G7: one address cannot keep others out of the queue, and metrics need a token", async () => {
    const flood = [];
    for (let i = 0; i < 4; i++)
      flood.push(
        await anyone.post(
          "/pair/request",
          { client_id: "flood", label: "a" },
          { "CF-Connecting-IP": `10.0.0.${i}` },
        ),
      );
    expect(flood.map(outcome)).toEqual(["200", "200", "200", "409 too_many_pending"]);
    // Only Linux has a second loopback address without set-up.
    if (process.platform === "linux") {
      const elsewhere = clientFor(lab.info, { localAddress: "127.0.0.2" });
      expect((await elsewhere.post("/pair/request", { client_id: "real", label: "a" })).status).toBe(200);
    }
    for (const { id } of (await lab.admin.get("/admin/pair/pending")).body) {
      expect((await lab.admin.post(`/admin/pair/${id}/reject`)).body).toEqual({ ok: true });
      expect((await lab.admin.post(`/admin/pair/${id}/reject`)).status).toBe(404);
    }
    expect((await anyone.get("/metrics")).status).toBe(401);
    expect((await anyone.get("/admin/pair")).body).toEqual({
      error: "bad or missing admin token",
      code: "unauthenticated",
    });
  });

  test("a key that leaves the network and returns is no longer paired", async () => {
    const signer = await pair(lab, "c");
    await lab.add({ keys: KEYS.filter(({ label }) => label !== "c") });
    await lab.add({ keys: KEYS });
    expect(outcome(await signer.solana(payment(1, "c")))).toBe("401 unauthenticated");
  });
});

describe("a paired client", () => {
  const overlay = (method, body) => lab.admin.send(method, "/admin/keys/main/policy", body);

  test("gets each refusal with its status, its text and its code", async () => {
    const json = { "content-type": "application/json" };
    const answers = [
      [
        await main.solana(payment(1), { label: "a" }),
        403,
        "wrong_label",
        "token not authorized for this key label",
      ],
      [await main.get("/policy/a"), 403, "wrong_label", "token not authorized"],
      [await main.cosmos(payment(1)), 400, "wrong_chain", "key is not a cosmos key"],
      [await main.solana([1]), 400, "decode_failed", "decode failed: "],
      [await main.solana([], { message_b64: "AA" }), 400, "decode_failed", "base64"],
      [await main.solana(payment(1, "a")), 400, "validation_failed", "validation failed: "],
      [
        await main.solana(payment(95_001)),
        403,
        "per_tx_cap",
        "per-tx cap exceeded: native amount=100001 cap=100000",
      ],
      [await main.post("/sign/solana", "{", json), 400, "bad_request", "JSON"],
      [await main.post("/sign/solana", "{}"), 415, "unsupported_media_type", "application/json"],
      [await main.post("/sign/solana", { label: "main" }), 422, "invalid_field", "message_b64"],
      [await main.post("/sign/solana", " ".repeat(300_000), json), 413, "too_large", "larger than"],
      [await lab.admin.post("/admin/keys/nope/disable"), 404, "unknown_label", "unknown key label"],
    ];
    for (const [answer, status, code, error] of answers) {
      expect(answer).toMatchObject({ status, body: { code, error: expect.stringContaining(error) } });
    }
  });

  test("sees its counters, and is told when to try again", async () => {
    for (let i = 0; i < 3; i++) await main.solana(payment(1000));
    const limited = await main.solana(payment(1));
    expect(limited).toMatchObject({
      status: 429,
      body: { error: "rate limited (per_minute)", code: "rate_limited" },
    });
    expect(Number(limited.headers["retry-after"])).toBeGreaterThan(30);
    const { body } = await main.get("/policy/main");
    expect(body).toMatchObject({
      label: "main",
      chain: "solana",
      object_id: 7,
      derivation_path: "m/44'/501'/0'/0'",
      policy: { max_signs_per_hour: null, allowed_messages: [] },
    });
    expect(body.baseline_policy).toBeUndefined();
    expect(body.runtime).toEqual({
      effective_enabled: true,
      enabled_override: null,
      daily_spend: [{ token: "native", day_unix: expect.any(Number), spent: "18000", cap: "900000" }],
      sign_counts: { per_minute: { limit: 3, used: 3, window_secs: 60 } },
    });
  });

  test("G1: keeps its counters through an overlay and an apply", async () => {
    await overlay("PATCH", { max_signs_per_minute: 4, daily_cap_lamports: null });
    const patched = (await overlay("PATCH", { per_tx_cap_lamports: "7000" })).body;
    expect(patched).toMatchObject({
      policy_source: "config+overlay",
      baseline_policy: { max_signs_per_minute: 3 },
      policy: { daily_cap_lamports: "900000" },
    });
    expect(patched.overlay).toEqual({ max_signs_per_minute: 4, per_tx_cap_lamports: "7000" });
    expect(
      [await main.solana(payment(2001)), await main.solana(payment(1)), await main.solana(payment(1))].map(
        outcome,
      ),
    ).toEqual(["403 per_tx_cap", "200", "429 rate_limited"]);
    expect((await overlay("PATCH", patched.policy)).status).toBe(200);
    expect((await overlay("DELETE")).body.policy_source).toBe("config");
    await lab.add({
      keys: KEYS.with(
        3,
        solanaKey("main", { policy: { ...policy, max_signs_per_minute: 99, daily_cap_lamports: "28002" } }),
      ),
    });
    expect((await main.solana(payment(2))).body.error).toBe(
      "daily cap exceeded: native today=28003 cap=28002",
    );
  });

  test.each([
    [{ daily_cap_lamports: "5 SOL" }, "daily_cap_lamports: must be a whole number"],
    [{ max_signs_per_day: 0 }, "max_signs_per_day: must be a whole number from 1"],
    [{ max_signs_per_minit: 5 }, "max_signs_per_minit: is not a known field"],
    [{ allowed_recipients: [{ addresses: [`${SYSTEM}1`] }] }, "addresses[0]: must be a whole"],
  ])("G3: %j is refused in an overlay and in a network file", async (fields, error) => {
    expect(await overlay("PATCH", fields)).toMatchObject({
      status: 400,
      body: { error: expect.stringContaining(error) },
    });
    const network = { nodes: { site: {} }, keys: [solanaKey("k", { policy: fields })] };
    expect((await lab.admin.post("/admin/apply", { network })).body.message).toContain(error);
  });

  test("is stopped by enabled = false or by the kill switch, whatever the other says", async () => {
    const off = await pair(lab, "off");
    expect((await lab.admin.post("/admin/keys/off/enable")).body).toEqual({ label: "off", enabled: false });
    await lab.admin.send("PATCH", "/admin/keys/off/policy", { enabled: true });
    expect((await off.solana(payment(1, "off"))).body).toEqual({
      error: 'key "off" is disabled',
      code: "key_disabled",
    });
    await lab.admin.post("/admin/keys/main/disable");
    expect(outcome(await main.solana(payment(0)))).toBe("403 key_disabled");
    expect((await lab.admin.post("/admin/keys/main/enable")).body).toEqual({ label: "main", enabled: true });
  });
});

test("the command pairs a client, explains a transaction without charging, and names what a policy leaves open", async () => {
  const keyhop = (...args) =>
    run(args, { KEYHOP_URL: lab.info.url, KEYHOP_CA: lab.info.ca, KEYHOP_TOKEN: lab.info.adminToken });
  const asJson = async (...args) => JSON.parse((await keyhop(...args, "--json")).output);
  const { request_id } = await asJson(
    "pair",
    "request",
    "--client-id",
    "cli",
    "--label",
    "b",
    "--bearer-file",
    join(lab.dir, "bearer"),
  );
  const { pairing_id } = await asJson("pair", "approve", request_id);
  expect((await keyhop("pair", "list")).output).toMatch(new RegExp(`${pairing_id} +cli +b`));
  expect((await keyhop("pair", "revoke", pairing_id)).output).toBe("Revoked.\n");

  const file = (amount) => write(join(lab.dir, "tx"), Buffer.from(payment(amount)).toString("base64"));
  const before = await main.runtime();
  expect(await keyhop("policy", "check", file(1), "--label", "main")).toMatchObject({
    code: 0,
    output: expect.stringMatching(/transfer +1 +native.*fee +5000.*allow/s),
  });
  expect(await keyhop("policy", "check", file(2), "--label", "main")).toMatchObject({
    code: 3,
    output: expect.stringContaining("deny, by daily_cap"),
  });
  expect(await main.runtime()).toEqual(before);

  const network = write(
    join(lab.dir, "network.toml"),
    stringify({ nodes: { site: {} }, keys: [solanaKey("main", { policy: { enabled: true } })] }),
  );
  expect(
    (
      await asJson(
        "policy",
        "check",
        file(1),
        "--label",
        "main",
        "--network",
        network,
        "--address",
        made.main.address,
      )
    ).code,
  ).toBe("program_not_allowed");
  expect((await keyhop("apply", "--check", network)).output).toMatch(
    /left open: SOL has no daily cap.*can never pass: allowed_programs is empty/s,
  );
});
