/** Signing over time, and with an HSM that misbehaves. The tunnel's calls are answered here. */
import { abortAllDurableObjects } from "cloudflare:test";
import { exports } from "cloudflare:workers";
import { ed25519 } from "@noble/curves/ed25519.js";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { base58 } from "@scure/base";
import { expect, test, vi } from "vitest";
import { addressOf } from "../../core/signing/addresses.ts";
import { journalAt } from "../../durable-objects/addresses.ts";
import { Ledger } from "../../durable-objects/storage/ledger.ts";
import { Tunnel } from "../../durable-objects/tunnel/tunnel.ts";
import { ADMIN_TOKEN, apply, env, passTime, ringAlarms, rowsIn, setUp } from "../harness/objects.ts";
import { seededBytes } from "../harness/seeded.ts";

const HOUR = 3_600_000;
const secretOf = (label) => seededBytes(label, 32);
const publicOf = (label) => (label === "hub" ? secp256k1 : ed25519).getPublicKey(secretOf(label));
let serial = 0;

async function call(token, method, path, body) {
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  const response = await exports.default.fetch(`https://kme.test${path}`, {
    method,
    headers,
    body: JSON.stringify(body),
  });
  return { ...(await response.json()), http: response.status };
}
const admin = (...args) => call(ADMIN_TOKEN, ...args);

/** A transfer of 5,000 lamports from the first of its signers. */
function payment(...labels) {
  const n = labels.length;
  const transfer = [1, n + 1, 2, 0, n, 12, 2, 0, 0, 0, 0x88, 0x13, 0, 0, 0, 0, 0, 0];
  const accounts = [...labels.map(publicOf), seededBytes("friend", 32), new Uint8Array(32)];
  return Buffer.concat([
    Buffer.of(n, 0, 1, n + 2),
    ...accounts,
    seededBytes(serial++, 32),
    Buffer.from(transfer),
  ]);
}

function sendDoc(chainId, amount) {
  const field = (number, ...parts) => {
    const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)));
    const length = bytes.length < 128 ? [bytes.length] : [(bytes.length & 127) | 128, bytes.length >> 7];
    return Buffer.concat([Buffer.of((number << 3) | 2, ...length), bytes]);
  };
  const me = addressOf({ chain: "cosmos", default_hrp: "cosmos" }, publicOf("hub"));
  const send = field(2, field(1, me), field(2, me), field(3, field(1, "uatom"), field(2, `${amount}`)));
  const key = field(1, field(1, "/cosmos.crypto.secp256k1.PubKey"), field(2, field(1, publicOf("hub"))));
  const body = field(1, field(1, field(1, "/cosmos.bank.v1beta1.MsgSend"), send), field(2, `${serial++}`));
  return Buffer.concat([body, field(2, field(1, key, field(2, field(1, [8, 1])))), field(3, chainId)]);
}

async function start(fields = {}) {
  const policy = {
    enabled: true,
    allowed_programs: [{ id: "1".repeat(32) }],
    allowed_messages: [{ type_url: "/cosmos.bank.v1beta1.MsgSend" }],
    ...fields,
  };
  const keys = ["one", "two", "hub"].map((label) => ({
    label,
    chain: label === "hub" ? "cosmos" : "solana",
    node: "a",
    policy,
  }));
  const file = await setUp(["ab"], { keys });
  vi.spyOn(Tunnel.prototype, "tokenKeys").mockImplementation(async () =>
    keys.map(({ label, chain }) => ({ label, chain, objectId: null, publicKey: publicOf(label) })),
  );
  const honest = async ({ label, input }) => ({
    signature:
      label === "hub"
        ? secp256k1.sign(input, secretOf(label), { prehash: false })
        : ed25519.sign(input, secretOf(label)),
  });
  const hsm = vi.fn(honest);
  vi.spyOn(Tunnel.prototype, "witness").mockImplementation(async () => 0);
  vi.spyOn(Tunnel.prototype, "sign").mockImplementation((_mark, orders) =>
    Promise.all(orders.map((order) => hsm(order))),
  );
  const clients = {};
  for (const { label } of keys) {
    const { request_id } = await call("", "POST", "/pair/request", { client_id: label, label });
    const { token, pairing_id } = await admin("POST", `/admin/pair/${request_id}/approve`);
    clients[label] = Object.assign(
      (bytes, chainId) => {
        const b64 = bytes.toString("base64");
        return call(token, "POST", chainId ? "/sign/cosmos" : "/sign/solana", {
          label,
          message_b64: b64,
          sign_doc_b64: b64,
          expected_chain_id: chainId,
        });
      },
      { request_id, pairing_id },
    );
  }
  return { ...clients, hsm, honest, file };
}

async function recorded() {
  await ringAlarms();
  return (await journalAt(env, "a").read(0, 1000)).lines
    .map(({ entry }) => entry)
    .filter(({ label }) => label === "one");
}

test("G2: the daily cap rolls over 24 hours, across midnight and restarts", async () => {
  vi.setSystemTime(Math.ceil(Date.now() / (24 * HOUR)) * 24 * HOUR + 23.5 * HOUR);
  const { one } = await start({ daily_cap_lamports: "20000" });
  const next = async () => (await one(payment("one"))).code ?? "signed";
  expect(await next()).toBe("signed");
  passTime(HOUR);
  await abortAllDurableObjects();
  expect([await next(), await next()]).toEqual(["signed", "daily_cap"]);
  passTime(23 * HOUR - 1);
  expect(await next()).toBe("daily_cap");
  passTime(1);
  expect([await next(), await next()]).toEqual(["signed", "daily_cap"]);

  passTime(49 * HOUR);
  for (let i = 0; i < 2; i++) await ringAlarms();
  expect(await ringAlarms()).toBe(0);
  expect(await rowsIn(env.POLICY_COUNTER, "SELECT at FROM charges UNION SELECT until FROM signings")).toEqual(
    [],
  );
});

test("C6: spend is kept for each pinned chain, and no change of chain or of policy makes it fresh", async () => {
  const { hub } = await start({ daily_cap_lamports: "100" });
  const spend = async (chainId, amount) => (await hub(sendDoc(chainId, amount), chainId)).code ?? "signed";
  expect([await spend("a-1", 60), await spend("b-1", 41)]).toEqual(["signed", "daily_cap"]);
  await admin("PATCH", "/admin/keys/hub/policy", { chain_ids: ["a-1", "b-1"] });
  expect([await spend("a-1", 41), await spend("a-1", 30), await spend("b-1", 5)]).toEqual([
    "daily_cap",
    "signed",
    "signed",
  ]);
  await admin("DELETE", "/admin/keys/hub/policy");
  expect([await spend("c-1", 6), await spend("c-1", 5)]).toEqual(["daily_cap", "signed"]);
});

test("G4: repeats share one signature and one charge, for one key, within the window, and never past the switch", async () => {
  const { one, two, hsm } = await start({ max_signs_per_hour: 2 });
  const message = payment("one", "two");
  const answers = [...(await Promise.all([one(message), one(message), one(message)])), await one(message)];
  expect(new Set(answers.map(({ signature_b64 }) => signature_b64)).size).toBe(1);
  expect(hsm).toHaveBeenCalledTimes(1);
  expect(
    ed25519.verify(Buffer.from((await two(message)).signature_b64, "base64"), message, publicOf("two")),
  ).toBe(true);

  await admin("POST", "/admin/keys/one/disable");
  expect((await one(message)).code).toBe("key_disabled");
  await admin("POST", "/admin/keys/one/enable");
  passTime(120_000);
  expect([(await one(message)).http, (await one(payment("one"))).http]).toEqual([200, 429]);
});

test.each([
  ["the kill switch", "key_disabled", () => admin("POST", "/admin/keys/one/disable")],
  ["revocation", "unauthenticated", ({ one }) => admin("DELETE", `/admin/pair/${one.pairing_id}`)],
  [
    "enabled = false",
    "key_disabled",
    ({ file }) => apply({ ...file, keys: file.keys.map((key) => ({ ...key, policy: {} })) }),
  ],
])("G4: %s withholds a signature that the HSM is working on", async (_, code, stop) => {
  const started = await start();
  let isStopped = false;
  started.hsm.mockImplementation(async (order) => {
    while (!isStopped) await scheduler.wait(5);
    return started.honest(order);
  });
  const answer = started.one(payment("one"));
  while (started.hsm.mock.calls.length === 0) await scheduler.wait(5);
  await stop(started);
  isStopped = true;
  expect((await answer).code).toBe(code);
});

test("G5: everything is on one record, and with no record there is no signature", async () => {
  const { one, hsm } = await start({ max_signs_per_day: 9 });
  const message = payment("one");
  await one(message);
  await one(message);
  await one(Buffer.of(1));
  hsm.mockResolvedValueOnce({ unsigned: "its queue is full" });
  await one(payment("one"));
  await admin("PATCH", "/admin/keys/one/policy", { max_signs_per_day: 8 });
  await admin("POST", "/admin/keys/one/enable");
  const entries = await recorded();
  expect(entries.map(({ type }) => type).join(" ")).toBe(
    "signing_key_learned sign_charged signed sign_replayed sign_refused sign_charged sign_failed overlay_changed signing_key_switched",
  );
  expect(entries[1].spends).toEqual([
    {
      kind: "transfer",
      asset: "native",
      amount: "5000",
      recipient: base58.encode(seededBytes("friend", 32)),
    },
    { kind: "fee", asset: "native", amount: "5000" },
  ]);

  const { record } = Ledger.prototype;
  for (const [failing, asked] of [
    ["sign_charged", 0],
    ["signed", 1],
  ]) {
    hsm.mockClear();
    vi.spyOn(Ledger.prototype, "record").mockImplementation(function (event) {
      if (event.type === failing) throw new Error("the disk is full");
      record.call(this, event);
    });
    expect(await one(payment("one"))).toMatchObject({ http: 503, code: "fault" });
    expect(hsm).toHaveBeenCalledTimes(asked);
  }
});

test("G6: requests and uncollected tokens expire, and pairings outlast a restart", async () => {
  const { one, two } = await start();
  await admin("DELETE", `/admin/pair/${two.pairing_id}`);
  const { request_id } = await call("", "POST", "/pair/request", { client_id: "late", label: "two" });
  passTime(900_000);
  await abortAllDurableObjects();
  expect((await call("", "GET", `/policy/one?request_id=${one.request_id}`)).http).toBe(404);
  expect((await admin("POST", `/admin/pair/${request_id}/approve`)).http).toBe(409);
  expect((await one(payment("one"))).http).toBe(200);
  await ringAlarms();
  expect(await rowsIn(env.PAIRINGS, "SELECT id FROM requests UNION SELECT id FROM pickups")).toEqual([]);
});

test("G7: requests to pair are throttled", async () => {
  await start();
  const statuses = [];
  for (let i = 0; i < 118; i++)
    statuses.push((await call("", "POST", "/pair/request", { client_id: "x", label: "one" })).http);
  expect(statuses.slice(-2)).toEqual([400, 429]);
});

test("G8: a signature that does not verify is never released, and its charge stays", async () => {
  const { one, hub, hsm, honest } = await start({ max_signs_per_day: 1 });
  hsm.mockImplementation((order) => honest({ ...order, label: "two" }));
  expect(await one(payment("one"))).toEqual({
    http: 500,
    code: "hsm_bad_signature",
    error: "hsm: its signature does not verify",
  });
  expect((await one(payment("one"))).code).toBe("rate_limited");
  expect((await hub(sendDoc("a-1", 1), "a-1")).http).toBe(500);
});
