/** Three deployments in a row. West and east are told nothing of each other. */
import { randomBytes } from "node:crypto";
import { decode, encode } from "cborg";
import { beforeAll, expect, test } from "vitest";
import { bridgeCredentials } from "../../cli/demo/layout.ts";
import { fingerprintOf } from "../../cli/pki.ts";
import { bytesOf } from "../harness/clients.ts";
import { ackOf, as014, KEYS, newKeys, startPeer } from "../harness/etsi020.ts";
import { holdsAny } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { tapBefore } from "../harness/tap.ts";

const LINKS = { wm: { ends: ["w", "m1"] }, mm: { ends: ["m1", "m2"] }, em: { ends: ["e", "m2"] } };
let west;
let middle;
let east;
let eastBridge;
const taps = {};

const view = async (lab) => (await lab.admin.get("/admin/network")).body;
const knownSaes = async (lab) => (await view(lab)).saes.map(({ id }) => id).sort();
const code = ({ status, body }) => `${status} ${body.details?.[0].code ?? ""}`.trim();
const changeNeighbour = (lab, name, fields) =>
  lab.add({ neighbours: { [name]: { ...lab.network.neighbours[name], ...fields } } });
/** More than any buffer holds here, so that it has to be relayed. */
const coldRequest = async (lab, master, slave) => {
  const buffered = (await lab.sae(master).status(slave)).body.status_extension?.buffered_key_count ?? 0;
  return lab.sae(master).enc(slave, { number: buffered + 1 });
};
const recorded = async (lab, node, type) =>
  (await lab.journal(node)).flatMap(({ entry }) => (entry.type === type ? [entry.reason] : [])).join("\n");

beforeAll(async () => {
  [west, middle, east] = await Promise.all([startLab(), startLab(), startLab()]);
  const labOf = { w: west, m1: middle, m2: middle, e: east };
  const bridgeOf = (node) => bridgeCredentials(labOf[node].authority, node);
  const neighbour = async (node, saes) => ({
    nodes: [node],
    fingerprints: [fingerprintOf(await bridgeOf(node))],
    saes,
  });
  await west.apply({
    nodes: { w: {} },
    links: { wm: LINKS.wm },
    saes: { "w-1": { node: "w" }, "w-2": { node: "w" }, private: { node: "w" } },
    neighbours: { middle: await neighbour("m1", ["*"]) },
  });
  await middle.apply({
    nodes: { m1: {}, m2: {} },
    links: LINKS,
    saes: { "m-1": { node: "m2" } },
    neighbours: { west: await neighbour("w", ["w-*", "both"]), east: await neighbour("e", ["e-*", "both"]) },
  });
  await east.apply({
    nodes: { e: {} },
    links: { em: LINKS.em },
    saes: { "e-1": { node: "e" }, "e-2": { node: "e" } },
    neighbours: { middle: await neighbour("m2", ["*"]) },
  });
  for (const [node, name, callee] of [
    ["w", "middle", middle],
    ["m1", "west", west],
    ["m2", "east", east],
    ["e", "middle", middle],
  ]) {
    taps[node] = await tapBefore(callee, await bridgeOf(node));
    const bridge = await labOf[node].startFolderBridge(node, { neighbours: { [name]: taps[node].entry } });
    if (node === "e") eastBridge = bridge;
  }
  for (const [link, { ends }] of Object.entries(LINKS)) {
    const bytes = randomBytes(65_536);
    for (const lab of new Set(ends.map((node) => labOf[node]))) lab.feed(link, "key.cor", bytes);
  }
  for (const [link, { ends }] of Object.entries(LINKS))
    await labOf[ends[0]].untilStocked(link, [ends[0]], 65_000);
});

test("keys cross all three both ways, and a recording inside TLS holds none of them", async () => {
  await expect.poll(async () => (await west.sae("w-1").status("e-1")).status).toBe(200);
  await expect.poll(async () => (await east.sae("e-1").status("w-1")).status).toBe(200);
  expect((await west.sae("w-1").status("e-1")).body).toMatchObject({
    target_KME_ID: "e",
    status_extension: { path: ["w", "m1", "m2", "e"] },
  });
  expect(await view(west)).toMatchObject({
    nodes: ["w", "m1", "m2", "e"].map((name) => ({ name })),
    links: ["wm", "mm", "em"].map((name) => ({ name })),
    neighbours: [{ name: "middle", fault: null }],
    conflicts: [],
  });

  const eastward = await west.issue("w-1", "e-1", { number: 20, additional_slave_SAE_IDs: ["m-1", "e-2"] });
  const westward = await east.issue("e-1", "w-1", { number: 20 });
  for (const target of [east.sae("e-1"), east.sae("e-2"), middle.sae("m-1")]) {
    expect((await target.dec("w-1", eastward)).body.keys).toEqual(eastward);
  }
  expect((await west.sae("w-1").dec("e-1", westward)).body.keys).toEqual(westward);

  for (const tap of Object.values(taps))
    expect(tap.recorded.map(({ path }) => path)).toContain("/neighbour/v1/relay");
  const traffic = Object.values(taps).flatMap((tap) =>
    tap.recorded.flatMap(({ body, answer }) => [body, answer]),
  );
  expect(holdsAny(Buffer.concat(traffic), [...eastward, ...westward].map(bytesOf))).toBe(false);
});

test("a message that is replayed, altered, cut short or redirected is refused and recorded", async () => {
  const relayed = taps.m2.recorded.findLast(({ path }) => path.endsWith("relay"));
  expect(decode((await taps.m2.send(relayed.path, relayed.body)).body).reason).toMatch(/already spent/);

  const changes = [
    (message) => message.body.reverse(),
    (message) => Object.assign(message, { body: message.body.slice(0, 40) }),
    (message) => Object.assign(message, { body: message.body.slice(0, 8) }),
    (message) => Object.assign(message.batch.series.targets[0], { id: "e-2" }),
  ];
  for (const change of changes) {
    taps.m2.change = (path, body) => {
      const call = decode(body);
      if (path.endsWith("relay")) change(call.message);
      return encode(call);
    };
    expect(code(await coldRequest(west, "w-2", "e-1"))).toBe("503 relay_refused");
  }
  taps.m2.change = (_, body) => body;

  expect(code(await coldRequest(west, "w-2", "e-1"))).toBe("200");
  await expect.poll(() => recorded(east, "e", "relay_refused")).toMatch(/already spent.*does not verify/s);
  await expect.poll(() => recorded(east, undefined, "policy_refused")).toMatch(/malformed at message.body/);
});

test("a neighbour reaches only its own links, and speaks only for the SAEs on its list", async () => {
  const call = async (method, params) =>
    decode((await taps.w.send(`/neighbour/v1/${method}`, encode(params))).body);
  const claim = { pair: "", neededBytes: 0 };
  expect(await call("grantable", { link: { name: "mm", ...LINKS.mm }, claim })).toMatchObject({
    refused: "no_path",
  });

  expect(await knownSaes(middle)).not.toContain("private");
  expect((await west.sae("private").enc("m-1")).body.message).toMatch(
    /does not let "west" speak for "private"/,
  );
  const { message } = decode(taps.w.recorded.findLast(({ path }) => path.endsWith("relay")).body);
  message.batch.series.master.id = "m-1";
  expect((await call("relay", { message, timeoutMs: 1000 })).reason).toMatch(/speak for "m-1"/);
});

test("an SAE's own list holds against masters in other deployments", async () => {
  await east.add({ saes: { "e-2": { node: "e", may_share_with: ["m-*"] } } });
  const answer = await west.sae("w-2").enc("e-2");
  expect(answer).toMatchObject({
    status: 401,
    body: { message: 'may_share_with of "e-2" does not allow "w-2"' },
  });
});

test("a transit quota is counted in status, and named when it refuses", async () => {
  await changeNeighbour(middle, "east", { max_transit_bits_per_hour: 2560 });
  expect((await east.sae("e-1").status("w-2")).body.stored_key_count).toBe(10);
  expect(await east.issue("e-1", "w-2", { number: 10 })).toHaveLength(10);
  const refused = await east.sae("e-1").enc("w-2");
  expect(code(refused)).toBe("503 quota_exceeded");
  expect(refused.body.message).toContain('max_transit_bits_per_hour of "east" is 2560');
  expect(code(await east.sae("e-1").enc("m-1"))).toBe("200");
});

test("two claims to one SAE are reported, a local one always wins, and a claim can be withdrawn", async () => {
  const before = east.network;
  await west.add({ saes: { both: { node: "w" } } });
  await east.add({ saes: { both: { node: "e" } } });
  await expect
    .poll(async () => (await view(middle)).conflicts)
    .toMatchObject([{ kind: "sae", name: "both" }]);
  await expect.poll(async () => code(await middle.sae("m-1").enc("both"))).toBe("503 disputed");
  await expect.poll(async () => (await view(west)).conflicts[0]?.reason).toMatch(/configured here/);
  expect((await west.sae("w-1").status("both")).body.target_KME_ID).toBe("w");

  await east.apply(before);
  await expect.poll(async () => (await middle.sae("m-1").status("both")).body.target_KME_ID).toBe("w");
  await expect.poll(async () => (await view(west)).conflicts).toEqual([]);
});

test.each(["cut", "silent"])(
  "with the line to east %s, a request says why, and issued keys redeem",
  async (state) => {
    const { keys } = (await coldRequest(west, "w-2", "e-1")).body;
    taps.m2.state = taps.e.state = state;
    const refused = await coldRequest(west, "w-2", "e-1");
    expect(refused.status).toBe(503);
    expect(refused.body.message).toMatch(/cannot reach the neighbour "east"|no path joins "w" and "e"/);
    await expect
      .poll(async () => (await view(west)).nodes.map(({ name }) => name))
      .toEqual(["w", "m1", "m2"]);
    expect(code(await coldRequest(west, "w-2", "e-1"))).toBe("503 no_path");
    expect((await east.sae("e-1").dec("w-2", keys)).body.keys).toEqual(keys);

    taps.m2.state = taps.e.state = "up";
    await expect.poll(async () => code(await coldRequest(west, "w-2", "e-1"))).toBe("200");
  },
);

test("a slave's list binds a master in another deployment, though its buffer is full", async () => {
  const before = east.network;
  const status = async () => code(await west.sae("w-1").status("e-1"));
  for (let i = 0; i < 4; i++) await west.issue("w-1", "e-1");
  await east.add({ saes: { "e-1": { node: "e", may_share_with: ["w-2"] } } });
  await expect.poll(status).toBe("401 forbidden");
  expect(code(await west.sae("w-1").enc("e-1"))).toBe("401 forbidden");
  await east.apply(before);
  await expect.poll(status).toBe("200");
});

test("a peer at one deployment's border shares keys with an SAE two deployments away, and can void them", async () => {
  await changeNeighbour(middle, "east", { max_transit_bits_per_hour: undefined });
  const peer = await startPeer(east, "vendor", "e");
  await east.add({ peers: { vendor: { node: "e", url: peer.url, saes: ["e-vendor"], mode: "sync" } } });
  await eastBridge.stop();
  await east.startFolderBridge("e", { neighbours: { middle: taps.e.entry }, peers: { vendor: peer.entry } });
  peer.script = ({ body }) => [
    200,
    [ackOf(body, body.keys?.map(({ key_id }) => key_id) ?? body.key_ids, "relayed")],
  ];
  let issued;
  await expect
    .poll(async () => {
      issued = await west.sae("w-1").enc("e-vendor");
      return issued.status;
    })
    .toBe(200);
  expect(issued.body.keys).toEqual(as014(peer.calls.at(-1).body.keys));

  const [kept, voided] = newKeys(2);
  const saes = { initiator_sae_id: "e-vendor", target_sae_ids: ["w-1"] };
  expect((await peer.post(KEYS, { ...saes, keys: [kept, voided] })).body[0].ack_status).toBe("relayed");
  expect((await peer.post(`${KEYS}/void`, { ...saes, key_ids: [voided.key_id] })).body[0].ack_status).toBe(
    "voided",
  );
  expect((await west.sae("w-1").dec("e-vendor", as014([kept]))).body.keys).toEqual(as014([kept]));
  expect((await west.sae("w-1").dec("e-vendor", as014([voided]))).status).toBe(400);
  await east.apply({ ...east.network, peers: {} });
});

test("keys stay good when their master's advert is withdrawn", async () => {
  const keys = await west.issue("w-1", "e-1");
  await changeNeighbour(middle, "west", { saes: [] });
  await expect.poll(() => knownSaes(east)).toEqual(["e-1", "e-2", "m-1"]);
  expect((await east.sae("e-1").dec("w-1", keys)).body.keys).toEqual(keys);
});

test("a border link that one side removes and adds again is emptied on the other side too", async () => {
  const before = west.network;
  await west.apply({ ...before, links: {}, neighbours: {} });
  await west.apply(before);
  await expect.poll(() => middle.stockBytes("m1", "wm")).toBe(0);
});
