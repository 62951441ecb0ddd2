import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { afterEach, beforeAll, expect, test, vi } from "vitest";
import { checkBridge } from "../../cli/doctor/bridge.ts";
import { checkDeployment } from "../../cli/doctor/deployment.ts";
import { Report } from "../../cli/doctor/report.ts";
import { listen } from "../../cli/listen.ts";
import { Authority, newKeyPair, privatePem } from "../../cli/pki.ts";
import { DEFAULT_SETTINGS, SimulatedLink } from "../../cli/simulator/link.ts";
import { startSimulator } from "../../cli/simulator/simulator.ts";
import { clientFor } from "../harness/clients.ts";
import { freePort } from "../harness/command.ts";
import { atEnd, tempFolder, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";
import { hasSoftHsm, newToken } from "../harness/signing.ts";

let lab;
let device;
const NETWORK = {
  nodes: { a: {}, b: {} },
  links: { ab: { ends: ["a", "b"] } },
  saes: { alice: { node: "a" } },
};

async function findings(check, ...args) {
  const checks = [];
  await check(new Report((one) => checks.push(one)), ...args);
  const bad = checks.filter(({ outcome }) => outcome !== "ok");
  expect(bad.filter(({ fix }) => !fix)).toEqual([]);
  return bad.map(({ outcome, subject, text, fix }) => `${outcome} ${subject}: ${text} -> ${fix}`).join("\n");
}
const deployment = (flags, { info, dir } = lab) =>
  findings(checkDeployment, { url: info.url, ca: info.ca, tokenFile: join(dir, "token"), ...flags });
const bridge = async (fields) =>
  findings(checkBridge, await lab.bridgeFile("a", { links: { ab: lab.folderSource("a", "ab") }, ...fields }));
const withDevice = (fields) => {
  const { url, farSae, ca, cert, key } = device;
  return bridge({ links: { ab: { device: { url, far_sae_id: farSae, ca, cert, key, ...fields } } } });
};

async function serving(handle, order = {}) {
  const keys = await newKeyPair();
  const cert = await lab.authority.sign(
    { subject: "proxy", purpose: "server", days: 365, hosts: ["localhost"], ...order },
    keys.publicKey,
  );
  const listener = await listen(createServer({ cert, key: privatePem(keys) }, handle), 0);
  atEnd(listener.close);
  return { url: listener.url };
}

beforeAll(async () => {
  lab = await startLab();
  const simulator = await startSimulator(
    new SimulatedLink(DEFAULT_SETTINGS),
    await Authority.in(tempFolder(), "vendor"),
  );
  atEnd(simulator.close);
  device = simulator.devices.a;
});
afterEach(() => vi.restoreAllMocks());

test("it follows a network from nothing to health", async () => {
  expect(await deployment()).toMatch(/^fault deployment: no network has been applied -> run `keyhop apply/);
  await lab.apply(NETWORK);
  await lab.startFolderBridge("a");
  await lab.untilConnected("a");
  expect(await deployment()).toMatch(
    /^fault node b: its bridge is not connected.*\nfault link ab: it is empty ->/,
  );

  await lab.startFolderBridge("b");
  for (const node of ["a", "b"]) write(join(lab.folder(node, "ab"), "differs"), randomBytes(4000));
  await expect.poll(deployment).toMatch(/^fault link ab: it is empty, and key was set aside as: mismatch/);

  lab.feed("ab", "good", randomBytes(50_000));
  await lab.untilStocked("ab", ["a", "b"], 49_000);
  expect(await deployment()).toBe("");
  expect(await bridge()).toBe("");
  expect(await withDevice()).toBe("");
  expect((await lab.admin.get("/admin/nodes/a")).body.bridge_connected).toBe(true);
});

const forwarding = async (request, response) => {
  const { status, text } = await clientFor(lab.info).get(request.url, {
    authorization: request.headers.authorization,
  });
  response.writeHead(status).end(text);
};

const BROKEN = {
  "a port where nothing listens": [
    async () => deployment({ url: `https://localhost:${await freePort()}` }),
    /fault TLS: .*nothing listens there/,
  ],
  "a private CA that is not named": [
    () => deployment({ ca: device.ca }),
    /fault TLS: .*CA that is not trusted/,
  ],
  "a server certificate for another name": [
    async () => deployment(await serving(forwarding, { hosts: ["other.test"] })),
    /fault TLS: .*for another name/,
  ],
  "an expired server certificate": [
    async () => deployment(await serving(forwarding, { days: -0.5 })),
    /fault TLS: .*has expired/,
  ],
  "a server certificate near its end": [
    async () => deployment(await serving(forwarding, { days: 5 })),
    /warning TLS: the server's certificate expires on/,
  ],
  "another service at the address": [
    async () => deployment(await serving((_, response) => response.end("hello"))),
    /fault service: it does not answer as Keyhop/,
  ],
  "a proxy that ends TLS": [
    async () => deployment(await serving(forwarding)),
    /^fault client certificates: they do not reach the Worker -> .*keyhop mtls[^\n]*$/,
  ],
  "a front that lets a header name the client": [
    async () =>
      deployment(
        await serving((request, response) => {
          const claimed = JSON.parse(request.headers["mf-cf-blob"] ?? "{}").tlsClientAuth;
          if (!claimed) return forwarding(request, response);
          response.end(
            JSON.stringify({
              time: Date.now(),
              certificate: { fingerprint: claimed.certFingerprintSHA256, is_whole: false, expires_at: 0 },
            }),
          );
        }),
      ),
    /fault forged headers: a header can fake an identity/,
  ],
  "a missing secret": [
    async () => deployment({}, await startLab({}, { STORAGE_KEY: "" })),
    /fault secrets: the Worker secret STORAGE_KEY is missing/,
  ],
  "a wrong token": [
    () => deployment({ tokenFile: write(join(lab.dir, "wrong"), "guess") }),
    /fault token: the token is not an operator's/,
  ],
  "a clock that is ten minutes fast": [
    () => {
      const { now } = Date;
      vi.spyOn(Date, "now").mockImplementation(() => now() + 600_000);
      return deployment();
    },
    /fault clock: .* 10 min apart/,
  ],
  "a mistake in the bridge file": [
    () => bridge({ stat_dir: "x" }),
    /fault file: .*stat_dir: is not a known field -> remove it/,
  ],
  "a bridge certificate that is not registered": [
    () => bridge({ tunnel: { cert: device.cert, key: device.key } }),
    /fault certificate: the client certificate is not registered/,
  ],
  "an SAE's certificate at a bridge": [
    () => bridge({ tunnel: lab.info.saes.alice }),
    /fault certificate: .*but as: sae alice/,
  ],
  "a wrong pin": [
    () => bridge({ tunnel: { server_fingerprints: ["0".repeat(64)] } }),
    /fault TLS: .*not the pinned one/,
  ],
  "a link with no source": [
    () => bridge({ links: {} }),
    /fault link ab: .*has no source for it -> add \[links.ab.folder\]/,
  ],
  "a device that is off": [
    async () => withDevice({ url: `https://localhost:${await freePort()}` }),
    /fault link ab: .*nothing listens there/,
  ],
  "a wrong far_sae_id": [
    () => withDevice({ far_sae_id: "nobody" }),
    /fault link ab: the device refuses .*far_sae_id/,
  ],
  "a token that lacks a key": [
    () => bridge({ token: newToken("software").table, keys: { hot: { chain: "solana" } } }),
    /fault token: it has no key for "hot"/,
  ],
};

test.each(Object.keys(BROKEN))("it names the cause of %s", async (name) => {
  const [check, cause] = BROKEN[name];
  expect(await check()).toMatch(cause);
});

test.skipIf(!hasSoftHsm())("it names a wrong PIN, and does not show it", async () => {
  const pin = write(join(lab.dir, "wrong-pin"), "not-the-pin");
  const found = await bridge({ token: { ...newToken("softhsm").table, pin: { file: pin } } });
  expect(found).toMatch(/fault token: the token refused the PIN/);
  expect(found).not.toContain(readFileSync(pin, "utf8"));
});
