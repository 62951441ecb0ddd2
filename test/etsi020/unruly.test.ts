/** A peer that loses, delays, repeats, splits and reorders its messages, while our side is restarted. */
import { randomBytes } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { ackOf, as014, KEYS, newKeys, startPeer } from "../harness/etsi020.ts";
import { startLab } from "../harness/lab.ts";
import { seededBytes } from "../harness/seeded.ts";

const TO_US = { initiator_sae_id: "x1", target_sae_ids: ["bob"] };

test("no issued key is lost unless the peer voided it, and no voided key can be redeemed", async () => {
  const dice = seededBytes("unruly", 65_536);
  let thrown = 0;
  const roll = (sides) => dice[thrown++ % dice.length] % sides;

  const lab = await startLab();
  const peer = await startPeer(lab, "x", "border");
  await lab.apply({
    nodes: { border: {}, far: {} },
    links: { link: { ends: ["far", "border"] } },
    saes: { bob: { node: "far" } },
    peers: { x: { node: "border", url: peer.url, saes: ["x1"], timeout_ms: 600, prefill_keys: 8 } },
  });
  await lab.startFolderBridge("border", { peers: { x: peer.entry } });
  await lab.startFolderBridge("far");
  lab.feed("link", "key.cor", randomBytes(900_000));
  await lab.untilStocked("link", ["far", "border"], 890_000);

  let isCalm = false;
  const inFlight = new Set();
  const unreliably = (path, body) => {
    for (let copies = isCalm ? 1 : [0, 1, 1, 1, 2][roll(5)]; copies > 0; copies--) {
      const sent = setTimeout([0, 0, 30, 150, 900][roll(5)]).then(() =>
        peer.post(path, JSON.stringify(body)).catch(() => {}),
      );
      inFlight.add(sent);
    }
  };
  const [held, voidedByUs, voidedByPeer, heard] = [new Map(), new Set(), new Set(), new Map()];
  peer.script = async ({ path, body }) => {
    const fate = isCalm ? 9 : roll(10);
    if (fate === 0) return undefined;
    if (path.endsWith("ack")) {
      for (const ack of body)
        for (const { key_id } of ack.key_id_container)
          heard.set(key_id, [...(heard.get(key_id) ?? []), ack.ack_status]);
    } else if (path.endsWith("void")) {
      for (const id of body.key_ids) voidedByUs.add(id);
      unreliably(`${KEYS}/ack`, [ackOf(body, body.key_ids, "voided")]);
    } else {
      for (const { key_id, value } of body.keys) held.set(key_id, value);
      const ids = body.keys.map(({ key_id }) => key_id);
      const cut = roll(ids.length);
      for (const part of [ids.slice(cut), ids.slice(0, cut)])
        unreliably(`${KEYS}/ack`, [ackOf(body, part, "relayed")]);
      if (roll(8) === 0) {
        voidedByPeer.add(ids[0]);
        unreliably(`${KEYS}/void`, {
          ...body,
          keys: undefined,
          key_ids: [ids[0]],
          ack_callback_url: `${peer.url}${KEYS}/ack`,
        });
      }
    }
    return fate === 1 ? undefined : [fate === 2 ? 503 : path.endsWith("ack") ? 200 : 202];
  };

  const [issued, brought] = [[], []];
  const ack_callback_url = `${peer.url}${KEYS}/ack`;
  const bring = async () => {
    const keys = newKeys(1 + roll(3));
    brought.push(...keys);
    unreliably(KEYS, { ...TO_US, keys, ack_callback_url });
    if (roll(3) === 0) {
      voidedByPeer.add(keys[0].key_id);
      unreliably(`${KEYS}/void`, { ...TO_US, key_ids: [keys[0].key_id], ack_callback_url });
    }
    await setTimeout(60);
  };
  const issue = () =>
    lab.issue("bob", "x1", { number: 1 + roll(3) }).then(
      (keys) => issued.push(...keys),
      () => setTimeout(50),
    );
  const clients = [bring, issue, issue, issue].map(async (act) => {
    while (!isCalm) await act();
  });
  for (let restarts = 0; restarts < 3; restarts++) {
    const [before, alsoBefore] = [issued.length, heard.size];
    await expect.poll(() => issued.length > before + 25 && heard.size > alsoBefore + 25).toBe(true);
    await lab.restart();
  }
  isCalm = true;
  await Promise.all([...clients, ...inFlight]);

  // Outbound. What the peer holds and was never issued is voided in the end, or waits on the shelf.
  expect(new Set(issued.map(({ key_ID }) => key_ID)).size).toBe(issued.length);
  for (const { key_ID, key } of issued) {
    expect(held.get(key_ID)).toBe(key);
    expect(heard.get(key_ID) ?? []).not.toContain("voided");
  }
  const isIssued = new Set(issued.map(({ key_ID }) => key_ID));
  const unsettled = () =>
    [...held.keys()].filter((id) => !isIssued.has(id) && !voidedByUs.has(id) && !voidedByPeer.has(id));
  // A restart may have cut off an answer, whose keys count as issued.
  const unanswered = async () =>
    (await lab.journal("far"))
      .filter(({ entry }) => entry.type === "keys_issued")
      .reduce((sum, { entry }) => sum + entry.count, -issued.length);
  await expect
    .poll(async () => unsettled().length - (await unanswered()), { timeout: 70_000 })
    .toBeLessThanOrEqual(8);
  expect([...voidedByUs].filter((id) => isIssued.has(id))).toEqual([]);

  // Inbound
  const seen = { relayed: 0, voided: 0 };
  for (const key of brought) {
    const acks = heard.get(key.key_id) ?? [];
    const { body } = await lab.sae("bob").dec("x1", as014([key]));
    if (acks.some((status) => ["voided", "key not present", "failed"].includes(status))) {
      expect(body.keys).toBeUndefined();
      seen.voided++;
    } else if (acks.includes("relayed") && !voidedByPeer.has(key.key_id)) {
      expect(body.keys).toEqual(as014([key]));
      seen.relayed++;
    }
  }
  expect(Math.min(seen.relayed, seen.voided, voidedByUs.size)).toBeGreaterThan(3);
});
