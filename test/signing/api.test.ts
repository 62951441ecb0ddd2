import { join } from "node:path";
import { stringify } from "smol-toml";
import { describe, expect, test } from "vitest";
import { SYSTEM } from "../../core/signing/solana/programs.ts";
import { run } from "../harness/command.ts";
import { write } from "../harness/files.ts";
import { outcome, pair } from "../harness/signing.ts";
import { KEYS, lab, made, main, payment, policy, solanaKey } from "./signing-site.ts";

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
