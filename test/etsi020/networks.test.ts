/** The three networks of examples/border, with all that passes between them recorded inside TLS. */
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { bridgeCredentials } from "../../cli/demo/layout.ts";
import { loadNetworkFile } from "../../cli/network-file.ts";
import { fingerprintOf } from "../../cli/pki.ts";
import { ROOT } from "../harness/command.ts";
import { conformance, hasSpecs, KEYS, newKeys } from "../harness/etsi020.ts";
import { startLab } from "../harness/lab.ts";
import { tapBefore } from "../harness/tap.ts";

const HOMES = { alice: "alpha", bob: "beta", carol: "gamma", anna: "alpha" };
const labs = {};
const taps = {};
const canValidate = hasSpecs();
const sae = (id) => labs[HOMES[id]].sae(id);
const recorded = () => Object.values(taps).flatMap((tap) => tap.recorded);

beforeAll(async () => {
  const files = {};
  for (const name of ["alpha", "beta", "gamma"]) {
    labs[name] = await startLab();
    files[name] = loadNetworkFile(join(ROOT, `examples/border/${name}.toml`));
  }
  files.alpha.saes.anna = { node: "madrid" };
  const borders = Object.keys(files).flatMap((here) =>
    Object.keys(files[here].peers).map((there) => [here, there]),
  );
  const bridgeAt = (here, there) => bridgeCredentials(labs[here].authority, files[here].peers[there].node);
  for (const [here, there] of borders)
    taps[`${here} ${there}`] = await tapBefore(labs[there], await bridgeAt(here, there));
  for (const [here, there] of borders) {
    Object.assign(files[here].peers[there], {
      url: taps[`${here} ${there}`].entry.url,
      callback_url: `${taps[`${there} ${here}`].entry.url}${KEYS}/ack`,
      fingerprints: [fingerprintOf(await bridgeAt(there, here))],
    });
  }
  for (const [here, lab] of Object.entries(labs)) {
    await lab.apply(files[here]);
    for (const node of Object.keys(files[here].nodes)) {
      const peers = Object.entries(files[here].peers).filter(([, peer]) => peer.node === node);
      await lab.startFolderBridge(node, {
        peers: Object.fromEntries(peers.map(([there]) => [there, taps[`${here} ${there}`].entry])),
      });
      await lab.untilConnected(node);
    }
    for (const link of Object.keys(files[here].links)) lab.feed(link, "key.cor", randomBytes(400_000));
  }
  for (const lab of Object.values(labs)) {
    for (const [link, { ends }] of Object.entries(lab.network.links))
      await lab.untilStocked(link, ends, 390_000);
  }
});

async function expectShared(master, slaves, request) {
  const more = slaves.length > 1 ? { additional_slave_SAE_IDs: slaves.slice(1) } : {};
  const issued = await sae(master).enc(slaves[0], { ...more, ...request });
  expect(issued).toMatchObject({ status: 200 });
  for (const slave of slaves) {
    expect((await sae(slave).dec(master, issued.body.keys)).body).toEqual(issued.body);
    expect((await sae(slave).dec(master, issued.body.keys)).status).toBe(400);
  }
}

describe.each([
  ["1.1.1", "async"],
  ["1.1.1", "sync"],
  ["0.6.1", "sync"],
  ["0.5.1", "async"],
  ["0.2.1", "async"],
  ["0.2.1", "sync"],
  ["0.1.1", "sync"],
])("in dialect %s, %s", (dialect, mode) => {
  beforeAll(async () => {
    for (const lab of Object.values(labs)) {
      const peers = Object.entries(lab.network.peers).map(([name, peer]) => [
        name,
        { ...peer, dialect, mode, prefill_keys: 0 },
      ]);
      await lab.add({ peers: Object.fromEntries(peers) });
    }
    for (const tap of Object.values(taps)) tap.recorded = [];
  });

  test("keys cross both ways, in transit, and to targets in all three networks", async () => {
    await expectShared("alice", ["bob"], { number: dialect === "1.1.1" ? 1024 : 3 });
    await expectShared("bob", ["alice"], { size: 520 });
    await expectShared("alice", ["carol"]);
    await expectShared("carol", ["alice"]);
    await expectShared("alice", ["carol", "anna", "bob"], { number: 2 });
    const callsBack = recorded().some(({ path }) => path.endsWith("/ack"));
    expect(callsBack).toBe(mode === "async");
  });

  test("an optional extension travels unchanged, and a mandatory one that the far side lacks fails the request", async () => {
    const body = '{"extension_optional":[{"E32473_route":{"id":18446744073709551615}},{"local":1}]}';
    expect((await sae("alice").post("/api/v1/keys/carol/enc_keys", body)).status).toBe(200);
    const arrived = taps["beta gamma"].recorded.findLast(({ path }) => !path.endsWith("ack")).body.toString();
    expect(arrived).toContain('{"E32473_route":{"id":18446744073709551615}}');
    expect(arrived).not.toContain('"local"');
    expect(await sae("alice").enc("bob", { extension_mandatory: [{ E32473_must: {} }] })).toMatchObject({
      status: 400,
      body: { message: "not all extension_mandatory parameters are supported" },
    });
  });

  if (dialect !== "0.1.1") {
    test("a void passes through to the third network", async () => {
      const tap = taps["alpha beta"];
      const [{ key_id, value }] = newKeys(1);
      const post = async (path, fields) => {
        const callback = dialect === "0.5.1" && {
          ack_callback_url: labs.alpha.network.peers.beta.callback_url,
        };
        const body = JSON.stringify({
          initiator_sae_id: "alice",
          target_sae_ids: ["carol"],
          ...callback,
          ...fields,
        });
        const answer = await tap.send(path, body);
        tap.recorded.push({ path, body, status: answer.status, answer: answer.body });
        return answer.body.toString();
      };
      const before = taps["beta gamma"].recorded.length;
      await post(KEYS, {
        keys: [{ key_id, value }],
        ack_callback_url: undefined,
        ...(dialect === "0.5.1" && { ack_callback_url: labs.alpha.network.peers.beta.callback_url }),
      });
      await expect.poll(() => taps["beta gamma"].recorded.length).toBeGreaterThan(before);
      const answer = await post(`${KEYS}/void`, { key_ids: [key_id] });
      if (dialect !== "0.5.1") expect(answer).toMatch(/"voided"|"success"/);
      await expect
        .poll(() =>
          taps["beta gamma"].recorded.some(
            ({ path, body }) => path.includes("void") && body.includes(key_id),
          ),
        )
        .toBe(true);
      if (dialect !== "0.5.1")
        expect((await sae("carol").dec("alice", [{ key_ID: key_id }])).status).toBe(400);
    });
  }

  if (canValidate && ["1.1.1", "0.5.1"].includes(dialect)) {
    test("every request and answer is valid by ETSI's OpenAPI file", async () => {
      const faultsOf = conformance(dialect);
      const { status, text } = await sae("bob").get("/kmapi/versions");
      expect(recorded().length).toBeGreaterThan(10);
      expect([...recorded(), { path: "/kmapi/versions", status, answer: text }].flatMap(faultsOf)).toEqual(
        [],
      );
      expect(faultsOf({ path: KEYS, body: "{}", status: 202, answer: "{}" })).toHaveLength(2);
    });
  }
});
