/** For tests inside workerd, which stand in for the TLS front and the bridges. */
import { listDurableObjectIds, reset, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { env, exports } from "cloudflare:workers";
import { afterEach, vi } from "vitest";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { networkFileSchema } from "../../core/network/schema.ts";
import { directoryOf, poolAt } from "../../durable-objects/addresses.ts";
import { latestNetwork } from "../../durable-objects/directory/cache.ts";
import { seededBytes } from "./seeded.ts";

export { env };
export const ADMIN_TOKEN = "admin-token";

afterEach(() => {
  vi.restoreAllMocks();
});

const SWEPT = [
  env.OUTBOX,
  env.INBOX,
  env.KEY_POOL,
  env.POLICY_COUNTER,
  env.GATEWAY,
  env.PAIRINGS,
  env.DIRECTORY,
  env.ROUTES,
];
let network;
let serial = 0;

export function passTime(milliseconds) {
  vi.setSystemTime(Date.now() + milliseconds);
}

/** Applies a network without telling this isolate's cache, as if another Worker had taken the call. */
export async function applyElsewhere(given) {
  const file = networkFileSchema.parse(given);
  for (const [id, sae] of Object.entries(file.saes)) sae.fingerprints.push(sha256Hex(id));
  await directoryOf(env).apply(file, { operator: "test", dryRun: false, allowKeyLoss: true });
}

export async function apply(given) {
  await applyElsewhere(given);
  network = await latestNetwork(env);
}

/** Starts afresh, with links such as "ab" between one-letter nodes, and SAEs "A" and "A2" on "a". */
export async function setUp(links, more = {}) {
  // reset() passes over objects that are not running.
  for (const namespace of [...SWEPT, env.JOURNAL, env.TUNNEL]) {
    for (const stub of await stubsOf(namespace)) await runInDurableObject(stub, () => {});
  }
  await reset();
  await latestNetwork(env);
  const nodes = [...new Set(links.join(""))];
  const file = {
    nodes: Object.fromEntries(nodes.map((node) => [node, {}])),
    links: Object.fromEntries(links.map((link) => [link, { ends: [...link] }])),
    saes: Object.fromEntries(
      nodes.flatMap((node) => ["", "2"].map((n) => [node.toUpperCase() + n, { node }])),
    ),
  };
  for (const [part, entries] of Object.entries(more))
    file[part] = Array.isArray(entries) ? entries : { ...file[part], ...entries };
  await apply(file);
  return file;
}

export function endAt(node, name) {
  return { link: { name, ends: network.linkAt(node, name).ends }, node };
}

export async function stockAt(node, link) {
  const end = endAt(node, link);
  return (await poolAt(env, end).report(end)).stockBytes;
}

/** Brings one block to both ends of a link, and gives the bytes of it that can be spent. */
export async function feed(link, lengthBytes) {
  const bytes = seededBytes(++serial, lengthBytes + 64);
  const [first, second] = network.file.links[link].ends.map((node) => endAt(node, link));
  // Both calls are harmless to repeat, and a pool may be restarting.
  const persistently =
    (call) =>
    async (...args) => {
      for (let tries = 1; ; tries++) {
        try {
          return await call(...args);
        } catch (error) {
          if (tries === 5) throw error;
        }
      }
    };
  const send = persistently((end, finding) =>
    poolAt(env, end).feed(end, 2 ** 24, {
      link,
      recordId: "test",
      items: finding ? [{ serial, finding }] : [],
      fault: null,
      listingId: "",
    }),
  );
  const settle = persistently(() => poolAt(env, first).nudge(first));
  const ticket = { source: "folder", name: "test", offset: 0, lengthBytes: bytes.length };
  await send(first, { kind: "block", ticket, bytes });
  await settle();
  const [{ block }] = (await send(second)).wanted;
  await send(second, { kind: "copy", block, bytes, gaps: [] });
  await settle();
  return Buffer.from(bytes.subarray(64));
}

async function call(sae, other, verb, body) {
  const tlsClientAuth = {
    certPresented: "1",
    certFingerprintSHA256: sha256Hex(sae),
    certNotBefore: "Jan  1 00:00:00 2020 GMT",
    certNotAfter: "Jan  1 00:00:00 2099 GMT",
  };
  const response = await exports.default.fetch(`https://kme.test/api/v1/keys/${other}/${verb}`, {
    method: body ? "POST" : "GET",
    body: body && JSON.stringify(body),
    cf: { tlsClientAuth },
  });
  return { status: response.status, ...(await response.json()) };
}

export const status = (master, slave) => call(master, slave, "status");
export const enc = (master, slave, request = {}) => call(master, slave, "enc_keys", request);
export const dec = (slave, master, keys) =>
  call(slave, master, "dec_keys", { key_IDs: keys.map(({ key_ID }) => ({ key_ID })) });

export async function stubsOf(namespace) {
  return (await listDurableObjectIds(namespace)).map((id) => namespace.get(id));
}

/** Runs every alarm that is set, and says how many there were. */
export async function ringAlarms() {
  let rung = 0;
  for (const namespace of SWEPT) {
    for (const stub of await stubsOf(namespace)) rung += Number(await runDurableObjectAlarm(stub));
  }
  return rung;
}

export async function rowsIn(namespace, query) {
  const read = (stub) => runInDurableObject(stub, (_, state) => state.storage.sql.exec(query).toArray());
  return (await Promise.all((await stubsOf(namespace)).map(read))).flat();
}
