import { execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { Authority, fingerprintOf } from "../../cli/pki.ts";
import { DEFAULT_SETTINGS, SimulatedLink } from "../../cli/simulator/link.ts";
import { startSimulator } from "../../cli/simulator/simulator.ts";
import { bytesOf } from "../harness/clients.ts";
import { atEnd, holdsAny, write } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";

let lab;
let vendor;

beforeAll(async () => {
  lab = await startLab();
  vendor = await Authority.in(join(lab.dir, "devices"), "Vendor CA");
});

/** A link between two simulated devices. `made` is all that the first has given out. */
async function deviceLink(settings = {}, fieldsFor = () => ({})) {
  const { a, b, link } = await lab.newLink({ capacity_bits: 16_384 });
  const simulated = new SimulatedLink({ ...DEFAULT_SETTINGS, bitsPerSecond: 20_000, ...settings });
  const made = [];
  const issue = simulated.issue.bind(simulated);
  simulated.issue = (...order) => {
    const keys = issue(...order);
    made.push(...(keys ?? []));
    return keys;
  };
  const { devices, close } = await startSimulator(simulated, vendor);
  atEnd(close);
  const startBridge = (node, device) => {
    const { url, farSae, ca, cert, key } = device;
    const fields = { url, far_sae_id: farSae, ca, cert, key, ...fieldsFor(device) };
    return lab.startBridge(node, { links: { [link]: { device: fields } } });
  };
  const start = () => Promise.all([startBridge(a, devices.a), startBridge(b, devices.b)]);
  return { a, b, link, simulated, made, start, pool: () => lab.pool(a, link) };
}

async function expectDelivery({ a, b, link, made, start }) {
  await start();
  await lab.untilStocked(link, [a], 512);
  for (const [master, slave] of [
    [a, b],
    [b, a],
  ]) {
    const keys = await lab.issue(master, slave, { size: 64 });
    expect((await lab.sae(slave).dec(master, keys)).body.keys).toEqual(keys);
    expect(Buffer.concat(made.map(bytesOf)).includes(bytesOf(keys[0]))).toBe(true);
  }
  expect(holdsAny(Buffer.from(lab.logged.join("")), made.map(bytesOf))).toBe(false);
}

test.each([
  ["gives one key a request", { maxKeysPerRequest: 1, emptyStatus: 400 }],
  ["has one size", { fixedSize: true, keySize: 352, emptyStatus: 404 }, { key_size: 256 }],
  ["has a far end that lags", { lagMs: 400, emptyStatus: 500 }],
  ["is slow", { delayMs: 200 }],
  ["has opaque IDs", { opaqueIds: true }, { dec_keys_method: "GET", enc_keys_method: "POST" }],
])("key arrives from a device that %s", async (_, settings, fields) => {
  await expectDelivery(await deviceLink(settings, () => fields));
});

test("an eavesdropper stops the key, and none is made up for it", async () => {
  const link = await deviceLink();
  link.simulated.setConditions({ eavesdropper: true });
  link.simulated.issue("b", 1, 8 * Math.floor(link.simulated.stockBits() / 8));
  await link.start();
  await expect
    .poll(async () => (await lab.admin.get(`/admin/nodes/${link.a}`)).body.bridge_connected)
    .toBe(true);
  expect((await lab.sae(link.a).enc(link.b)).status).toBe(503);
  link.simulated.setConditions({ eavesdropper: false });
  await expect.poll(async () => (await lab.sae(link.a).enc(link.b)).status).toBe(200);
});

test("a key that the far device has lost is cut out, and the rest of its block is used", async () => {
  const link = await deviceLink({}, () => ({ max_lag_ms: 200 }));
  const redeem = link.simulated.redeem.bind(link.simulated);
  link.simulated.redeem = (side, ids) => (ids.includes(link.made[3]?.key_ID) ? undefined : redeem(side, ids));
  await expectDelivery(link);
  await expect.poll(link.pool).toMatchObject({ set_aside_bits: { unavailable: 256 } });
});

test("a block that the far device has lost is given up without asking for each key", async () => {
  const link = await deviceLink({ bitsPerSecond: 1e9 }, () => ({ max_lag_ms: 0 }));
  const redeem = link.simulated.redeem.bind(link.simulated);
  let askedForLost = 0;
  link.simulated.redeem = (side, ids) => {
    const isLost = link.made.slice(0, 64).some(({ key_ID }) => ids.includes(key_ID));
    askedForLost += Number(isLost);
    return isLost ? undefined : redeem(side, ids);
  };
  await expectDelivery(link);
  expect(askedForLost).toBe(17);
});

test("a device that repeats a key has it set aside", async () => {
  const link = await deviceLink();
  const { issue } = link.simulated;
  link.simulated.issue = (...order) => issue(...order)?.map((key) => ({ ...key, key: link.made[0].key }));
  await link.start();
  await expect
    .poll(link.pool)
    .toMatchObject({ stock_bits: 0, set_aside_bits: { repeating: expect.any(Number) } });
});

test.each([
  ["another CA", () => ({ ca: lab.authority.cert }), /certificate/],
  ["no CA of its own", () => ({ ca: undefined }), /certificate/],
  ["another name", () => ({ server_name: "kme.example.com" }), /kme\.example\.com/],
  [
    "another fingerprint",
    (device) => ({ server_fingerprints: [fingerprintOf(device)] }),
    /server_fingerprints/,
  ],
])("a device is not used if the bridge expects %s", async (_, fieldsFor, fault) => {
  const link = await deviceLink({}, fieldsFor);
  await link.start();
  await expect.poll(async () => (await link.pool()).source_fault).toMatch(fault);
  expect(link.made).toEqual([]);
});

test("credentials may be PKCS#12, with the passphrase in a file or the environment", async ({ skip }) => {
  skip(
    !process.env.CI && spawnSync("openssl", ["version"]).status !== 0,
    "needs openssl: apt install openssl",
  );
  process.env.TEST_PASSPHRASE = "correct horse";
  const file = write(join(lab.dir, "passphrase"), "correct horse\r\n");
  const link = await deviceLink({}, ({ cert, key, sae }) => {
    const pkcs12 = `${cert}.p12`;
    const passout = ["-passout", "env:TEST_PASSPHRASE"];
    execFileSync("openssl", ["pkcs12", "-export", "-in", cert, "-inkey", key, "-out", pkcs12, ...passout]);
    const passphrase = sae === "sae-a" ? { file } : { env: "TEST_PASSPHRASE" };
    return { cert: undefined, key: undefined, pkcs12, passphrase };
  });
  await expectDelivery(link);
});
