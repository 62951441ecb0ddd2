import { randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { beforeAll, expect, test } from "vitest";
import { WebSocket } from "ws";
import { bridgeCredentials, peerCredentials } from "../../cli/demo/layout.ts";
import { MAX_FRONT_REQUESTS } from "../../core/limits.ts";
import { Channel } from "../../core/tunnel/channel.ts";
import { BRIDGE_METHODS, CLOUD_METHODS, TUNNEL_PATH } from "../../core/tunnel/protocol.ts";
import openapi from "../../openapi/keyhop.json" with { type: "json" };
import { makeCertificate } from "../harness/certificates.ts";
import { clientFor } from "../harness/clients.ts";
import { EXTREMES, pathsIn, replaced } from "../harness/damage.ts";
import { filesUnder } from "../harness/files.ts";
import { startSites } from "../harness/sites.ts";

const HEADERS = { "content-type": "application/json", "client-sdk-version": "1.0.0" };
const NAMES = {
  node: "a",
  link: "ab",
  label: "hot",
  slave_SAE_ID: "bob",
  master_SAE_ID: "bob",
  master: "alice",
  slave: "bob",
  method: "grant",
};
let sites;
let callers;

beforeAll(async () => {
  sites = await startSites();
  const east = await makeCertificate(sites.dir, "CN=east");
  await sites.add({
    nodes: { c: {} },
    links: { cx: { ends: ["c", "x"] } },
    neighbours: { east: { nodes: ["x"], saes: [], fingerprints: [east.fingerprint] } },
    peers: { vendor: { node: "c", url: "https://localhost:1", saes: ["x"] } },
    seal: {
      network: "localnet",
      seal_package: "0x1",
      key_server_object_id: "0x2",
      full_nodes: [{ url: "http://127.0.0.1:1" }],
    },
  });
  callers = {
    operatorToken: sites.admin,
    signerToken: await sites.pair(),
    "ETSI 014": sites.sae("alice"),
    "ETSI 020": clientFor(sites.info, await peerCredentials(sites.authority, "vendor")),
    Neighbours: clientFor(sites.info, east),
    anyone: clientFor(sites.info),
  };
});

function exampleOf(schema, name) {
  if (schema.$ref) return exampleOf(openapi.components.schemas[schema.$ref.split("/").at(-1)], name);
  const [first] = schema.oneOf ?? schema.anyOf ?? schema.allOf ?? [];
  if (first) return exampleOf(first, name);
  if (schema.enum) return schema.enum[0];
  const [type] = [schema.type].flat();
  if (type === "object")
    return Object.fromEntries(
      Object.entries(schema.properties ?? {}).map(([field, inner]) => [field, exampleOf(inner, field)]),
    );
  if (type === "array") return [exampleOf(schema.items ?? {}, name)];
  return (
    NAMES[name] ??
    (/key_id/i.test(name)
      ? "3f0c7a52-9d1e-4b6a-8c35-70e2a1d4b9f8"
      : { string: "AAAA", boolean: false }[type]) ??
    1
  );
}

/** For each route of the OpenAPI file, a request with each of its values made wrong in turn. `stride` thins out the values. */
function* wrongRequests(stride) {
  let turn = 0;
  for (const [template, methods] of Object.entries(openapi.paths)) {
    for (const [method, { parameters = [], requestBody, security, tags }] of Object.entries(methods)) {
      const caller =
        security.length === 0
          ? "anyone"
          : [Object.keys(security[0])[0], tags[0]].find((name) => callers[name]);
      const schema = requestBody?.content["application/json"]?.schema;
      const example = {
        url: Object.fromEntries(parameters.map(({ name, schema }) => [name, exampleOf(schema, name)])),
        body: schema && exampleOf(schema),
      };
      const variants = pathsIn(example)
        .filter((path) => path.length > 1 || (path[0] === "body" && requestBody))
        .flatMap((path) =>
          [undefined, ...EXTREMES]
            .filter(() => turn++ % stride === 0)
            .map((other) => replaced(example, path, other)),
        );
      const raw = requestBody
        ? ["{", "[".repeat(50_000), Buffer.of(0xff, 0xfe, 0xfd)].map((text) => ({ url: example.url, text }))
        : [];
      for (const { url, body, text } of [...variants, ...raw]) {
        const encoded = (value) => encodeURIComponent(`${value}`.toWellFormed());
        const query = parameters
          .filter((one) => one.in === "query" && one.name in url)
          .map(({ name }) => `${name}=${encoded(url[name])}`);
        const path = `${template.replace(/\{(\w+)\}/g, (_, name) => encoded(url[name] ?? "%"))}?${query.join("&")}`;
        yield {
          caller: caller ?? "anyone",
          method: method.toUpperCase(),
          path,
          body: text ?? JSON.stringify(body),
        };
      }
    }
  }
}

const send = ({ caller, method, path, body }) => callers[caller].send(method, path, body, HEADERS);

async function sendAll(requests) {
  const [queue, answers] = [requests.values(), []];
  const work = async () => {
    for (const request of queue) answers.push({ request, ...(await send(request)) });
  };
  await Promise.all(Array.from({ length: 8 }, work));
  return answers;
}

test("wrong and extreme values give no fault on any route, and a request that is refused changes nothing", async () => {
  const requests = [...wrongRequests(3)];
  const answers = await sendAll(requests);
  expect(answers.length).toBeGreaterThan(1000);
  const faulty = answers.filter(({ status, text }) => status === 500 || /failed on the server/.test(text));
  expect(
    faulty
      .map(
        ({ request, text }) =>
          `${request.method} ${request.path.slice(0, 80)} ${`${request.body}`.slice(0, 200)} ${text}`,
      )
      .slice(0, 5),
  ).toEqual([]);

  const state = async () => {
    const { network, operators, pairings, counters } = (await sites.admin.get("/admin/backup")).body;
    const stock = (await sites.sae("alice").status("bob")).body.stored_key_count;
    return {
      network,
      operators,
      pairings,
      counters,
      stock,
      pending: (await sites.admin.get("/admin/pair/pending")).body,
    };
  };
  const before = await state();
  const again = await sendAll(
    answers
      .filter(({ status, request }) => status >= 400 && status < 500 && request.method !== "GET")
      .map(({ request }) => request),
  );
  expect(again.filter(({ status }) => status < 400)).toEqual([]);
  expect(await state()).toEqual(before);
});

test("strangers make no object, whatever they name, and real clients are served meanwhile", async () => {
  const objects = () =>
    [...filesUnder(join(sites.dir, "state/do")).keys()].filter(
      (path) => path.endsWith(".sqlite") && !/PolicyCounter/.test(path),
    ).length;
  const flood = () =>
    Object.entries(openapi.paths).flatMap(([template, methods]) =>
      Object.keys(methods).flatMap((method) =>
        Array.from({ length: 4 }, () => {
          const path = `${template.replace(/\{\w+\}/g, () => randomUUID())}?request_id=${randomUUID()}&node=${randomUUID()}`;
          const body =
            method === "get" ? undefined : JSON.stringify({ client_id: randomUUID(), label: randomUUID() });
          return clientFor(sites.info, { token: `khop_${randomUUID()}` }).send(
            method.toUpperCase(),
            path,
            body,
            HEADERS,
          );
        }),
      ),
    );
  await sites.issue("alice", "bob");
  const before = objects();
  const [keys] = await Promise.all([sites.issue("alice", "bob"), ...flood()]);
  expect(keys).toHaveLength(1);
  expect(objects()).toBe(before);
  // The signing key's counter, and Seal's fixed sixteen.
  expect(
    [...filesUnder(join(sites.dir, "state/do/keyhop-PolicyCounter")).keys()].filter((path) =>
      /\w{64}\.sqlite$/.test(path),
    ).length,
  ).toBeLessThanOrEqual(16 + 3);
});

test("an address that holds too many requests is told to retry, others are served, and it recovers", async () => {
  const { port } = new URL(sites.info.url);
  // Each promises the largest body, which counts for 65 requests, and sends none of it.
  const hogs = await Promise.all(
    Array.from({ length: Math.floor(MAX_FRONT_REQUESTS / 2 / 65) }, async () => {
      const socket = connect({
        port,
        host: "127.0.0.1",
        servername: "localhost",
        ca: readFileSync(sites.info.ca),
        localAddress: "127.0.0.2",
      });
      await once(socket, "secureConnect");
      socket.write(
        `POST /pair/request HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${8 * 2 ** 20}\r\n\r\n`,
      );
      return socket;
    }),
  );
  const greedy = () =>
    clientFor(sites.info, { localAddress: "127.0.0.2", tls: { family: 4 } }).post(
      "/pair/request",
      Buffer.alloc(8 * 2 ** 20),
    );
  await expect.poll(greedy).toMatchObject({
    status: 503,
    headers: { "retry-after": "1" },
    body: { details: [{ code: "overloaded" }] },
  });
  expect(await sites.issue("alice", "bob")).toHaveLength(1);
  for (const hog of hogs) hog.destroy();
  await expect.poll(async () => (await greedy()).status).toBe(415);
});

async function dial(node, protocols) {
  const { cert, key } = await bridgeCredentials(sites.authority, node);
  return new WebSocket(sites.info.url + TUNNEL_PATH, protocols, {
    ca: readFileSync(sites.info.ca),
    cert: readFileSync(cert),
    key: readFileSync(key),
  });
}

test("a bridge of other versions agrees on one, or is told why not", async () => {
  const later = await dial("c", ["keyhop.tunnel.9", "keyhop.tunnel.1"]);
  await once(later, "open");
  expect(later.protocol).toBe("keyhop.tunnel.1");
  later.terminate();
  const [, response] = await once(
    (await dial("c", ["keyhop.tunnel.9"])).on("error", () => {}),
    "unexpected-response",
  );
  expect(`${await response.toArray()}`).toMatch(
    /speaks keyhop.tunnel.1, and the bridge .*keyhop.tunnel.9.*upgrade the older/,
  );
});

test("a hostile bridge reaches no other node's pools, cannot make their objects drop key, and is cut off for noise", async () => {
  const socket = await dial("c", ["keyhop.tunnel.1"]);
  const lies = {
    attend: () => ({ witnessed: 2 ** 47, goneBelow: 2 ** 50, keys: [], fault: null }),
    wake: () => null,
  };
  const channel = new Channel({
    theirs: CLOUD_METHODS,
    ours: BRIDGE_METHODS,
    handlers: lies,
    send: (frame) => socket.send(frame),
    onFault: () => {},
  });
  await once(
    socket.on("message", (data) => channel.receive(data)),
    "open",
  );
  await channel.call("hello", { recordId: "r", succeeds: null }, 30_000);

  const keys = await sites.issue("alice", "bob");
  const finding = {
    kind: "block",
    ticket: { source: "folder", name: "f", offset: 0, lengthBytes: 256 },
    bytes: new Uint8Array(randomBytes(256)),
  };
  const feed = (link) =>
    channel.call(
      "feed",
      { link, recordId: "r", items: [{ serial: 1e9, finding }], fault: null, listingId: "" },
      30_000,
    );
  expect(await feed("ab")).toMatchObject({ refused: "not_found" });
  expect(await feed("cx")).toMatchObject({ task: "draw" });
  await expect.poll(async () => (await sites.entries("c", "key_dropped")).length).toBeGreaterThan(0);
  expect((await sites.sae("bob").dec("alice", keys)).body).toEqual({ keys });
  expect([
    ...(await sites.entries("a", "key_dropped")),
    ...(await sites.entries("b", "key_dropped")),
  ]).toEqual([]);

  socket.send(randomBytes(100));
  expect(`${(await once(socket, "close"))[1]}`).toContain("malformed frame");
});
