import { readFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { bridgeCredentials } from "../../cli/demo/layout.ts";
import { fingerprintOf } from "../../cli/pki.ts";
import { CONTRACTS } from "../../src/contracts.ts";
import { makeCertificate } from "../harness/certificates.ts";
import { clientFor } from "../harness/clients.ts";
import { startLab } from "../harness/lab.ts";
import { pair } from "../harness/signing.ts";

const ME = "/api/v1/sae/info/me";
let lab;
let root;
const make = (subject, options) => makeCertificate(lab.dir, subject, options);
const whoIs = (credentials) => clientFor(lab.info, credentials).get(ME);
const siteCa = (fields) => ({ certificate: root.pem, role: "sae", nodes: ["a"], ...fields });
const refusal = (message) => ({ status: 401, body: { message: expect.stringMatching(message) } });

beforeAll(async () => {
  lab = await startLab();
  root = await make("CN=Site CA", { isCa: true });
  await lab.apply({
    nodes: { a: {}, b: {} },
    saes: { alice: { node: "a" }, anna: { node: "a" }, bob: { node: "b" } },
    cas: { site: siteCa({ serials: { "70:F4:4F": "anna" } }) },
  });
});

test("every route lets in only the role that its contract names", async () => {
  const east = await make("CN=east");
  await lab.add({
    links: { ax: { ends: ["a", "x"] } },
    neighbours: { east: { nodes: ["x"], saes: [], fingerprints: [east.fingerprint] } },
  });
  await lab.add({ keys: [{ label: "k", chain: "solana", node: "a", policy: {} }] });
  const vendor = await make("CN=vendor");
  await lab.add({
    peers: {
      vendor: { node: "a", url: "https://localhost:1", saes: [], fingerprints: [vendor.fingerprint] },
    },
  });
  const callers = {
    peer: clientFor(lab.info, vendor),
    signer: await pair(lab, "k"),
    neighbour: clientFor(lab.info, east),
    nobody: clientFor(lab.info),
    stranger: clientFor(lab.info, await make("CN=alice")),
    guesser: clientFor(lab.info, { token: "guess" }),
    unnamed: clientFor(lab.info, await make("CN=nobody", { issuer: root })),
    sae: lab.sae("alice"),
    bridge: clientFor(lab.info, await bridgeCredentials(lab.authority, "a")),
    operator: lab.admin,
  };
  const admits = {
    "/metrics": ["operator"],
    "/policy/{label}": ["signer"],
    anyone: Object.keys(callers),
    certificate: ["peer", "neighbour", "unnamed", "sae", "bridge"],
  };
  for (const { method, path, access } of Object.values(CONTRACTS).flat()) {
    const admitted = [];
    for (const [name, caller] of Object.entries(callers)) {
      const { status } = await caller.send(method, path.replace(/\{\w+\}/g, "x"));
      if (status !== 401) admitted.push(name);
    }
    expect({ path, admitted }).toEqual({ path, admitted: admits[path] ?? admits[access] ?? [access] });
  }
});

test("health is open, and the OpenAPI file that is served is the one committed", async () => {
  const anyone = clientFor(lab.info);
  expect((await anyone.get("/health")).body).toMatchObject({ status: "ok" });
  const committed = JSON.parse(readFileSync(new URL("../../openapi/keyhop.json", import.meta.url), "utf8"));
  expect((await anyone.get("/openapi.json")).body).toEqual(committed);
});

test("no header grants an identity", async () => {
  const tlsClientAuth = {
    certPresented: "1",
    certFingerprintSHA256: fingerprintOf(lab.info.saes.alice),
    certNotBefore: "Jan  1 00:00:00 2020 GMT",
    certNotAfter: "Jan  1 00:00:00 2099 GMT",
  };
  const headers = { "mf-cf-blob": JSON.stringify({ tlsClientAuth }) };
  expect(await clientFor(lab.info).get(ME, headers)).toMatchObject(refusal(/no client certificate/));
  expect((await lab.sae("bob").get(ME, headers)).body.SAE_ID).toBe("bob");
  expect(await lab.sae("bob").get(ME, { "CF-Worker": "example.com" })).toMatchObject(
    refusal(/another Worker/),
  );
});

test("early data is refused", async () => {
  expect((await lab.sae("alice").get("/api/v1/keys/anna/enc_keys", { "Early-Data": "1" })).status).toBe(425);
});

test.each(["TLSv1.2", "TLSv1.3"])("%s is offered", async (version) => {
  const tls = { minVersion: version, maxVersion: version };
  expect((await whoIs({ ...lab.info.saes.alice, tls })).status).toBe(200);
});

describe("a registered CA", () => {
  test("names an SAE by serial, else UID, else CN", async () => {
    const named = async (subject, serial) =>
      (await whoIs(await make(subject, { issuer: root, serial }))).body.SAE_ID;
    expect(await named("O=Site, CN=alice")).toBe("alice");
    expect(await named("CN=alice, 0.9.2342.19200300.100.1.1=anna")).toBe("anna");
    expect(await named("CN=alice", "70f44f")).toBe("anna");
  });

  test.each(["CN=nobody", "CN=bob", "CN=alice, CN=anna", "O=alice"])(
    "names no SAE with %s",
    async (subject) => {
      expect((await whoIs(await make(subject, { issuer: root }))).status).toBe(404);
    },
  );

  test("vouches through intermediates, on every connection", async () => {
    const middle = await make("CN=Middle", { issuer: root, isCa: true });
    const client = clientFor(lab.info, await make("CN=alice", { issuer: middle }));
    for (let i = 0; i < 3; i++) expect((await client.get(ME, { connection: "close" })).status).toBe(200);
  });

  test("does not vouch for a chain that is forged, too long, out of date or weak", async () => {
    const under = (issuer, options) => make("CN=alice", { issuer, ...options });
    const ca = (name, issuer, options) => make(`CN=${name}`, { issuer, isCa: true, ...options });
    const cases = [
      [await under(await ca("Site CA")), /does not chain/],
      [await under(await make("CN=anna", { issuer: root })), /does not chain/],
      [await under(await ca("Low", await ca("High", root, { pathLength: 0 }))), /longer chain/],
      [await under(root, { fromDays: -9, toDays: -1 }), /expired/],
      [await under(root, { fromDays: 1 }), /not yet valid/],
      [await under(await ca("Old", root, { fromDays: -9, toDays: -1 })), /expired/],
      [await under(root, { hash: "SHA-1" }), /broken hash/],
    ];
    for (const [credentials, message] of cases) {
      expect(await whoIs({ ...credentials, tls: { ciphers: "DEFAULT@SECLEVEL=0" } })).toMatchObject(
        refusal(message),
      );
    }
  });

  test("holds to its role", async () => {
    const bridges = await make("CN=Bridge CA", { isCa: true });
    await lab.add({ cas: { bridges: { certificate: bridges.pem, role: "bridge", nodes: ["a"] } } });
    const tunnel = async (subject, issuer) =>
      (await clientFor(lab.info, await make(subject, { issuer })).get("/bridge/tunnel")).status;
    expect([
      await tunnel("CN=a", bridges),
      await tunnel("CN=b", bridges),
      await tunnel("CN=a", root),
    ]).toEqual([400, 401, 401]);
    expect((await whoIs(await make("CN=alice", { issuer: bridges }))).status).toBe(404);
  });
});

test("an SAE may have several pinned certificates, each within its dates", async () => {
  const [fresh, old] = [await make("CN=x"), await make("CN=y", { fromDays: -9, toDays: -1 })];
  await lab.add({ saes: { bob: { node: "b", fingerprints: [fresh.fingerprint, old.fingerprint] } } });
  expect((await whoIs(fresh)).body.SAE_ID).toBe("bob");
  expect((await whoIs(lab.info.saes.bob)).body.SAE_ID).toBe("bob");
  expect(await whoIs(old)).toMatchObject(refusal(/expired/));
});

describe("revocation", () => {
  test("reaches open connections: by fingerprint, by serial and by issuer", async () => {
    const middle = await make("CN=Middle", { issuer: root, isCa: true });
    const credentials = [
      lab.info.saes.anna,
      await make("CN=alice", { issuer: root, serial: "00c1" }),
      await make("CN=alice", { issuer: middle }),
    ];
    const clients = credentials.map((entry) => clientFor(lab.info, entry));
    for (const client of clients) expect((await client.get(ME)).status).toBe(200);
    await lab.add({
      revoked_fingerprints: [fingerprintOf(lab.info.saes.anna), middle.fingerprint],
      cas: { site: siteCa({ revoked_serials: ["C1"] }) },
    });
    for (const client of clients) expect(await client.get(ME)).toMatchObject(refusal(/revoked/));
  });

  test("closes a bridge's open tunnel", async () => {
    const connected = async () => (await lab.admin.get("/admin/nodes/b")).body.bridge_connected;
    await lab.startBridge("b");
    await expect.poll(connected).toBe(true);
    await lab.add({ revoked_fingerprints: [fingerprintOf(await bridgeCredentials(lab.authority, "b"))] });
    expect(await connected()).toBe(false);
    await expect.poll(() => lab.logged.join("")).toContain("HTTP 401: the client certificate is revoked");
  });
});
