/** The standard's rules and our own, for keys and voids that a peer brings. */
import { randomBytes, randomUUID } from "node:crypto";
import { describe, expect, test } from "vitest";
import { clientFor } from "../harness/clients.ts";
import { ackOf, as014, KEYS, newKeys } from "../harness/etsi020.ts";
import { filesUnder, holdsAny } from "../harness/files.ts";
import {
  bring,
  callsTo,
  FROM_X,
  faultsOf,
  idsOf,
  lab,
  redeem,
  setX,
  statuses,
  voidOf,
  x,
  y,
} from "./scripted-peers.ts";

describe("inbound", () => {
  test("keys keep their IDs and extensions, reach each target once, and are stored nowhere in the clear", async () => {
    const keys = newKeys(2, { extension: { E32473_note: [1] } });
    keys[1] = { key_id: keys[1].key_id.toUpperCase(), value: randomBytes(7).toString("base64") };
    const answer = await bring(keys, { target_sae_ids: ["bob", "ben"], ack_callback_url: " " });
    expect(answer.body).toEqual([
      ackOf({ ...FROM_X, target_sae_ids: ["bob", "ben"] }, idsOf(keys), "relayed"),
    ]);
    expect(
      holdsAny(Buffer.concat([...filesUnder(lab.dir).values()]), [Buffer.from(keys[0].value, "base64")]),
    ).toBe(false);
    expect(await redeem(keys, "ivy")).toBe(400);
    for (const slave of ["bob", "ben"]) {
      expect((await lab.sae(slave).dec("x1", as014(keys))).body.keys).toEqual([
        { ...as014(keys)[0], key_extension: { E32473_note: [1] } },
        { key_ID: keys[1].key_id.toLowerCase(), key: keys[1].value },
      ]);
      expect(await redeem(keys, slave)).toBe(400);
    }
  });

  test("a repeat is acknowledged again and revives nothing, and another value never overwrites", async () => {
    const keys = newKeys(2);
    await Promise.all([bring(keys), bring(keys)]);
    expect((await bring([{ ...keys[0], value: keys[1].value }])).status).toBe(503);
    expect((await bring(keys, { target_sae_ids: ["ben"] })).status).toBe(503);
    expect((await bring(keys, { target_sae_ids: ["nobody"] })).status).toBe(503);
    expect((await bring([...keys, {}])).status).toBe(503);
    expect((await lab.sae("bob").dec("x1", as014(keys))).body.keys).toEqual(as014(keys));
    expect(statuses(await bring(keys))).toEqual({ relayed: idsOf(keys) });
    expect(await redeem(keys)).toBe(400);
  });

  test("more than 1,024 keys are acknowledged in parts, at the callback", async () => {
    const keys = newKeys(1500);
    expect(await bring(keys, { ack_callback_url: `${x.url}/my/ack?n=1` })).toMatchObject({
      status: 202,
      text: "",
    });
    await expect
      .poll(() => x.calls.flatMap(({ body }) => idsOf(body[0].key_id_container)).sort())
      .toEqual(idsOf(keys).sort());
    expect(x.calls.map(({ path }) => path)).toEqual(["/my/ack?n=1", "/my/ack?n=1"]);
    expect(await redeem(keys.slice(1000))).toBe(200);
  });

  test("if one target cannot be reached the keys fail, and no target can redeem them", async () => {
    const keys = newKeys(1);
    y.script = () => [400];
    for (const other of ["ivy", "y1"]) {
      const fresh = other === "ivy" ? keys : newKeys(1);
      const { body } = await bring(fresh, { target_sae_ids: ["bob", other] });
      expect(body).toMatchObject([
        { ack_status: "failed", message: expect.stringMatching(/no path|HTTP 400/) },
      ]);
      expect(await redeem(fresh)).toBe(400);
    }
  });

  test.each([
    [{ keys: undefined }, 400, "missing_parameters"],
    [{ keys: [] }, 400, "malformed_property"],
    [{ keys: [{ key_id: "1", value: "AA==" }] }, 400, "malformed_property"],
    [{ keys: [{ key_id: randomUUID(), value: "AA" }] }, 400, "malformed_property"],
    [{ target_sae_ids: ["bob", "nobody"] }, 400, "target_sae_id_not_recognized"],
    [{ target_sae_ids: ["x2"] }, 400, "invalid_routing"],
    [{ ack_callback_url: "https://localhost:1/ack" }, 400, "malformed_property"],
    [{ initiator_sae_id: "y1" }, 401, "unauthorized"],
    [{ initiator_sae_id: "ben" }, 401, "unauthorized"],
    [{ target_sae_ids: ["shy"] }, 401, "unauthorized"],
    [{ extension_mandatory: { E32473_must: 1 } }, 503, "unsupported_mandatory_extension"],
  ])("%j gets its problem, and nothing is retained", async (fields, status, detail) => {
    const keys = newKeys(1);
    const refused = await bring(keys, fields);
    expect(refused).toMatchObject({ status, body: { status, details: { [detail]: expect.any(String) } } });
    expect(faultsOf({ path: KEYS, status, answer: refused.text })).toEqual([]);
    expect(statuses(await bring([{ ...keys[0], value: "AAAA" }]))).toEqual({ relayed: idsOf(keys) });
  });

  test("the drafts' forms are read whatever the dialect, and 0.2.1 answers in its own", async () => {
    const [a, b, c] = newKeys(3);
    expect(
      (await x.post("/kdapi/v2/ext_keys", { ...FROM_X, keys: [{ key_id: a.key_id, key_value: a.value }] }))
        .status,
    ).toBe(200);
    await setX({ dialect: "0.2.1" });
    expect(
      (
        await x.post(`${KEYS}/x1/bob`, {
          keys: [b],
          additional_target_sae_ids: ["ben"],
          extension_optional: [{ a: 1 }],
        })
      ).body,
    ).toEqual({ status: "success" });
    expect([await redeem([a]), await redeem([b], "ben")]).toEqual([200, 200]);
    await x.post(`${KEYS}/void/x1/bob`, { key_ids: [c.key_id] });
    const state = (key, ack_status) => ({
      key_ids: [{ key_id: key.key_id }],
      ack_status,
      initiator_sae_id: "x1",
      target_sae_id: "bob",
    });
    expect((await x.post(`${KEYS}/x1/bob`, { keys: [a, c] })).body).toEqual({
      status: "partial_success",
      ack_containers: [state(a, "relayed"), state(c, "failed")],
    });
    expect((await x.post(`${KEYS}/x1/bob`, { keys: [a], initiator_sae_id: "x2" })).body).toMatchObject({
      message: expect.any(String),
      details: [{}],
    });
  });

  test("only TLS 1.3 is served, and any registered certificate may ask for versions", async () => {
    expect((await lab.sae("bob").get("/kmapi/versions")).body).toEqual({
      versions: ["v1"],
      capabilities: ["synchronous_mode"],
    });
    const old = clientFor(lab.info, { ...x.credentials, tls: { maxVersion: "TLSv1.2" } });
    for (const answer of [
      await old.get("/kmapi/versions"),
      await old.post(KEYS, { keys: newKeys(1), ...FROM_X }),
    ]) {
      expect(answer.body.details.unauthorized).toMatch(/TLS 1.3/);
    }
  });
});

describe("a void", () => {
  test("says of each key whether it was voided, delivered or unknown, and wins if it overtakes its key", async () => {
    const [unused, used, late] = newKeys(3);
    await bring([unused, used]);
    await redeem([used]);
    const expected = {
      voided: [unused.key_id],
      "failed to void": [used.key_id],
      "key not present": [late.key_id],
    };
    for (let i = 0; i < 2; i++) expect(statuses(await voidOf([unused, used, late]))).toEqual(expected);
    expect(statuses(await bring([unused, late]))).toEqual({ failed: idsOf([unused, late]) });
    expect([await redeem([unused]), await redeem([late])]).toEqual([400, 400]);
  });

  test("of everything needs its confirmation, and touches only the SAEs that it names", async () => {
    const [mine, others] = [newKeys(3), newKeys(1)];
    const saes = { initiator_sae_id: "x2" };
    await bring(mine, saes);
    await bring(others, { ...saes, target_sae_ids: ["ben"] });
    expect((await voidOf([], { ...saes, all_confirmation: "true" })).body.details).toHaveProperty(
      "no_all_confirmation",
    );
    expect(statuses(await voidOf([], { ...saes, all_confirmation: true })).voided.sort()).toEqual(
      idsOf(mine).sort(),
    );
    expect([await redeem(mine, "bob", "x2"), await redeem(others, "ben", "x2")]).toEqual([400, 200]);
  });

  test("or an acknowledgement from another peer changes nothing", async () => {
    const keys = newKeys(1);
    await bring(keys);
    expect((await voidOf(keys, {}, y)).status).toBe(401);
    expect(statuses(await voidOf(keys, { initiator_sae_id: "y1" }, y))).toEqual({
      "key not present": idsOf(keys),
    });
    expect(await redeem(keys)).toBe(200);

    await setX({ timeout_ms: 500 });
    x.script = async ({ body }) => {
      if (body.keys)
        expect(
          (await y.post(`${KEYS}/ack`, JSON.stringify([ackOf(body, idsOf(body.keys), "relayed")]))).status,
        ).toBe(400);
      return [202];
    };
    expect((await lab.sae("bob").enc("x1")).body.message).toMatch(/did not acknowledge/);
  });

  test("follows an acknowledgement that the peer never takes, on both sides, after a restart too", async () => {
    await setX({ retry_seconds: 2 });
    x.script = ({ path }) => [path.endsWith("void") ? 202 : 503];
    const keys = newKeys(1);
    await bring(keys, { ack_callback_url: `${x.url}${KEYS}/ack` });
    await expect.poll(() => x.calls.length).toBeGreaterThan(0);
    await lab.restart();
    await expect
      .poll(() => callsTo(x, "void").at(-1)?.body)
      .toMatchObject({ ...FROM_X, key_ids: idsOf(keys) });
    expect(await redeem(keys)).toBe(400);
    for (const node of ["border", "far"]) await lab.untilConnected(node);
  });
});
