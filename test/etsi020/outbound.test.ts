import { describe, expect, test } from "vitest";
import { ackOf, as014, KEYS, newKeys } from "../harness/etsi020.ts";
import {
  bring,
  callsTo,
  idsOf,
  lab,
  redeem,
  relaying,
  setX,
  statuses,
  TO_X,
  voidOf,
  x,
  y,
} from "./scripted-peers.ts";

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
