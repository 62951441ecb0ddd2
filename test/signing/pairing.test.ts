import { describe, expect, test } from "vitest";
import { newBearer } from "../../cli/verbs/pair.ts";
import { clientFor } from "../harness/clients.ts";
import { filesUnder } from "../harness/files.ts";
import { outcome, pair, signerFor } from "../harness/signing.ts";
import { addressFrom } from "../harness/solana.ts";
import { anyone, approve, ask, balances, KEYS, lab, made, payment, revoke } from "./signing-site.ts";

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
