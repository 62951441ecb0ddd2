/** The standard's rules and our own, against a scripted peer. */
import { randomBytes, randomUUID } from "node:crypto";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { clientFor } from "../harness/clients.ts";
import { ackOf, as014, conformance, hasSpecs, KEYS, newKeys, startPeer } from "../harness/etsi020.ts";
import { filesUnder, holdsAny } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";

let lab;
let x;
let y;
const FROM_X = { initiator_sae_id: "x1", target_sae_ids: ["bob"] };
const TO_X = { initiator_sae_id: "bob", target_sae_ids: ["x1"] };
const faultsOf = hasSpecs() ? conformance("1.1.1") : () => [];

const idsOf = (keys) => keys.map(({ key_id }) => key_id);
const bring = (keys, fields) => x.post(KEYS, { keys, ...FROM_X, ...fields });
const voidOf = (keys, fields, peer = x) =>
  peer.post(`${KEYS}/void`, { key_ids: idsOf(keys), ...FROM_X, ...fields });
const statuses = ({ body }) =>
  Object.fromEntries(body.map((ack) => [ack.ack_status, idsOf(ack.key_id_container)]));
const redeem = async (keys, slave = "bob", master = "x1") =>
  (await lab.sae(slave).dec(master, as014(keys))).status;
const callsTo = (peer, ending) => peer.calls.filter(({ path }) => path.endsWith(ending));
const setX = (fields) => lab.add({ peers: { x: { ...lab.network.peers.x, ...fields } } });
/** Acknowledges before it answers 202. */
const relaying =
  (peer, more) =>
  async ({ path, body }) => {
    if (path.endsWith("ack")) return [200];
    const ack = body.keys
      ? ackOf(body, idsOf(body.keys), "relayed", more)
      : ackOf(body, body.key_ids, "voided");
    await peer.post(new URL(body.ack_callback_url).pathname, JSON.stringify([ack]));
    return [202];
  };

beforeAll(async () => {
  lab = await startLab();
  [x, y] = [await startPeer(lab, "x", "border"), await startPeer(lab, "y", "far")];
  await lab.apply({
    nodes: { border: {}, far: {}, island: {} },
    links: { link: { ends: ["far", "border"] } },
    saes: {
      bob: { node: "far" },
      ben: { node: "border" },
      ivy: { node: "island" },
      shy: { node: "far", may_share_with: [] },
    },
    peers: {
      x: { node: "border", url: x.url, saes: ["x1", "x2"] },
      y: { node: "far", url: y.url, saes: ["y1"] },
    },
  });
  await lab.startFolderBridge("border", { peers: { x: x.entry } });
  await lab.startFolderBridge("far", { peers: { y: y.entry } });
  lab.feed("link", "key.cor", randomBytes(500_000));
  await lab.untilStocked("link", ["far", "border"], 490_000);
});

beforeEach(async () => {
  for (const peer of [x, y]) Object.assign(peer, { calls: [], script: relaying(peer) });
  await setX({ timeout_ms: 10_000, retry_seconds: 600, prefill_keys: 0, dialect: "1.1.1" });
});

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

describe("a peer's change of mind", () => {
  const ack = (peer, ...acks) => peer.post(`${KEYS}/ack`, JSON.stringify(acks));

  test("in mid-handover keeps the key from being issued", async () => {
    x.script = async ({ body }) => {
      if (body.keys)
        await ack(x, ackOf(body, idsOf(body.keys), "relayed"), ackOf(body, idsOf(body.keys), "failed"));
      return [202];
    };
    expect((await lab.sae("bob").enc("x1")).status).toBe(503);
  });

  test("about one of two targets makes a void fail, and a void that is not acknowledged is sent again", async () => {
    const saes = { initiator_sae_id: "y1", target_sae_ids: ["x1", "x2"] };
    const keys = newKeys(1);
    await y.post(KEYS, { ...saes, keys });
    x.script = () => [202];
    const voids = [voidOf(keys, saes, y), voidOf(keys, saes, y)];
    await expect
      .poll(() => callsTo(x, "void").filter(({ raw }) => raw.includes(keys[0].key_id)).length)
      .toBeGreaterThan(1);
    await ack(x, ackOf({ ...saes, target_sae_ids: ["x1"] }, idsOf(keys), "voided"));
    await ack(x, ackOf({ ...saes, target_sae_ids: ["x2"] }, idsOf(keys), "failed to void"));
    for (const answer of await Promise.all(voids))
      expect(statuses(answer)).toEqual({ "failed to void": idsOf(keys) });
  });

  test("that relays a key after its void gets the void again", async () => {
    const [saes, keys] = [{ initiator_sae_id: "y1", target_sae_ids: ["x1"] }, newKeys(1)];
    await y.post(KEYS, { ...saes, keys });
    expect(statuses(await voidOf(keys, saes, y))).toEqual({ voided: idsOf(keys) });
    x.calls = [];
    await ack(x, ackOf(saes, idsOf(keys), "relayed"));
    expect(callsTo(x, "void").flatMap(({ body }) => body.key_ids)).toContain(keys[0].key_id);
  });

  test("about the second part of a split request has the first part voided, in parts", async () => {
    await setX({ max_keys_per_request: 2 });
    const relay = relaying(x);
    const first = Promise.withResolvers();
    x.script = (call) =>
      call.body.keys && callsTo(x, "ext_keys").length > 1
        ? first.promise.then(() => [400])
        : relay(call).finally(first.resolve);
    expect((await lab.sae("bob").enc("x1", { number: 4 })).status).toBe(503);
    await expect
      .poll(() => callsTo(x, "void").flatMap(({ body }) => body.key_ids))
      .toEqual(expect.arrayContaining(idsOf(callsTo(x, "ext_keys")[0].body.keys)));
    expect(Math.max(...callsTo(x, "void").map(({ body }) => body.key_ids.length))).toBe(2);
    await setX({ max_keys_per_request: 1024 });
  });
});

describe("outbound", () => {
  test("enc_keys answers only after relayed, with the acknowledgement's extensions", async () => {
    x.script = () => [202];
    let isAnswered = false;
    const asked = lab
      .sae("bob")
      .enc("x1", { number: 2 })
      .finally(() => {
        isAnswered = true;
      });
    await expect.poll(() => callsTo(x, "ext_keys").length).toBe(1);
    const [{ body }] = callsTo(x, "ext_keys");
    expect(body).toMatchObject({ ...TO_X, ack_callback_url: `${lab.info.url}${KEYS}/ack` });
    const [first, second] = idsOf(body.keys);
    await x.post(`${KEYS}/ack`, JSON.stringify([ackOf(body, [second], "relayed")]));
    await lab.sae("bob").status("x1");
    expect(isAnswered).toBe(false);
    const own = { key_ids: [{ key_id: first, extension: { E32473_own: 1 } }], key_id_container: undefined };
    await x.post(`${KEYS}/ack`, { ...ackOf(body, [], "relayed", { extension: { E32473_all: 2 } }), ...own });
    const [one, two] = as014(body.keys);
    expect((await asked).body.keys).toEqual([
      { ...one, key_extension: { E32473_all: 2, E32473_own: 1 } },
      two,
    ]);
  });

  test("in transit, per-key extensions travel on, and an acknowledgement's travel back", async () => {
    y.script = relaying(y, { extension: { E32473_back: true } });
    const keys = newKeys(1, { extension: { E32473_on: true } });
    expect((await bring(keys, { target_sae_ids: ["y1"] })).body).toMatchObject([
      { ack_status: "relayed", extension: { E32473_back: true } },
    ]);
    expect(y.calls[0].body).toMatchObject({ keys, initiator_sae_id: "x1" });
  });

  test.each([
    ["a 503", () => [503], true],
    ["a lost connection", () => undefined, true],
    ["a redirect, which is not followed", () => [307, undefined, { location: `${y.url}${KEYS}` }], true],
    ["a 400", () => [400], false],
  ])("after %s no key is issued, and what the peer may hold is voided", async (_, answer, isVoided) => {
    x.script = ({ body }) => (body.keys ? answer() : [202]);
    expect((await lab.sae("bob").enc("x1", { additional_slave_SAE_IDs: ["ben"] })).status).toBe(503);
    const { keys } = x.calls.find(({ body }) => body.keys).body;
    if (isVoided)
      await expect
        .poll(() => callsTo(x, "void").flatMap(({ body }) => body.key_ids))
        .toContain(keys[0].key_id);
    else expect(x.calls.filter(({ raw }) => raw.includes(keys[0].key_id))).toHaveLength(1);
    await expect
      .poll(async () => JSON.stringify((await lab.journal("border")).slice(-20)))
      .toContain('"keys_voided","master":"bob","target":"ben"');
    expect(await redeem(keys, "ben", "bob")).toBe(400);
    expect(y.calls).toEqual([]);
  });

  test("keys are filled ahead only where that is set, and one that the peer voids is never issued", async () => {
    const handed = () => callsTo(x, "ext_keys").flatMap(({ body }) => body.keys);
    const issued = [];
    const issue = async (request) =>
      issued.push(...(await lab.issue("bob", "x1", request)).map(({ key_ID }) => key_ID));
    const shelved = () => handed().filter(({ key_id }) => !issued.includes(key_id));
    for (let i = 0; i < 3; i++) await issue();
    expect(shelved()).toEqual([]);

    await setX({ prefill_keys: 16 });
    for (let i = 0; i < 10; i++) await issue();
    await expect.poll(() => shelved().length).toBeGreaterThan(3);
    await issue({ extension_optional: [{ E32473_fresh: 1 }] });
    expect(callsTo(x, "ext_keys").find(({ body }) => body.extension_optional).body.keys[0].key_id).toBe(
      issued.at(-1),
    );

    const [doomed] = shelved();
    expect(statuses(await voidOf([doomed, { key_id: issued[0] }], TO_X))).toEqual({
      voided: [doomed.key_id],
      "failed to void": [issued[0]],
    });
    for (let i = 0; i < 40; i++) await issue();
    expect(issued).not.toContain(doomed.key_id);
    expect(new Set(issued).size).toBe(issued.length);
    expect(idsOf(handed())).toEqual(expect.arrayContaining(issued));
  });

  test("the bridge calls only the origin in its own file", async () => {
    await setX({ url: y.url });
    expect((await lab.sae("bob").enc("x1")).body.message).toMatch(/bridge file has another url/);
    expect(y.calls).toEqual([]);
    await setX({ url: x.url });
  });
});
