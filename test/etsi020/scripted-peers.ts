/** Three nodes, and two peers whose every answer a test can script. */
import { randomBytes } from "node:crypto";
import { beforeAll, beforeEach } from "vitest";
import { ackOf, as014, conformance, hasSpecs, KEYS, startPeer } from "../harness/etsi020.ts";
import { startLab } from "../harness/lab.ts";

export let lab;
export let x;
export let y;
export const FROM_X = { initiator_sae_id: "x1", target_sae_ids: ["bob"] };
export const TO_X = { initiator_sae_id: "bob", target_sae_ids: ["x1"] };
export const faultsOf = hasSpecs() ? conformance("1.1.1") : () => [];

export const idsOf = (keys) => keys.map(({ key_id }) => key_id);
export const bring = (keys, fields) => x.post(KEYS, { keys, ...FROM_X, ...fields });
export const voidOf = (keys, fields, peer = x) =>
  peer.post(`${KEYS}/void`, { key_ids: idsOf(keys), ...FROM_X, ...fields });
export const statuses = ({ body }) =>
  Object.fromEntries(body.map((ack) => [ack.ack_status, idsOf(ack.key_id_container)]));
export const redeem = async (keys, slave = "bob", master = "x1") =>
  (await lab.sae(slave).dec(master, as014(keys))).status;
export const callsTo = (peer, ending) => peer.calls.filter(({ path }) => path.endsWith(ending));
export const setX = (fields) => lab.add({ peers: { x: { ...lab.network.peers.x, ...fields } } });
/** Acknowledges before it answers 202. */
export const relaying =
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
