/** The command's dealings with what is not Keyhop: a proxy, a stand-in for Cloudflare's API, systemd and a shell. */
import { randomBytes } from "node:crypto";
import { createServer } from "node:http";
import { connect } from "node:net";
import { json } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { newProgram } from "../../cli/commands/program.ts";
import { listen } from "../../cli/listen.ts";
import { proxyFor } from "../../hsm-bridge/proxy.ts";
import { ask, run, start } from "../harness/command.ts";
import { atEnd } from "../harness/files.ts";
import { startLab } from "../harness/lab.ts";

async function addressOf(server) {
  const listener = await listen(server, 0);
  atEnd(listener.close);
  return `127.0.0.1:${new URL(listener.url).port}`;
}

describe("a proxy", () => {
  test.each([
    ["", "kme.example.com", true],
    ["*", "kme.example.com", false],
    ["other.test, Example.com", "kme.example.com", false],
    [".example.com", "example.com", false],
    ["example.com", "badexample.com", true],
    ["example.com:8443", "example.com", true],
    ["example.com:8443", "example.com:8443", false],
    ["10.0.0.0/8", "10.1.2.3", false],
    ["10.0.0.0/8", "110.1.2.3", true],
    ["fd00::/8,::1", "[::1]", false],
  ])("with NO_PROXY=%j, for %s, is used: %s", (NO_PROXY, host, isUsed) => {
    expect(proxyFor(`https://${host}`, { HTTPS_PROXY: "proxy:3128", NO_PROXY })).toBe(
      isUsed ? "http://proxy:3128/" : undefined,
    );
  });

  test("carries a bridge's tunnel unless NO_PROXY exempts it, still checks the server, and keeps its password out of logs", async () => {
    const lab = await startLab({ nodes: { a: {}, b: {} }, links: { ab: { ends: ["a", "b"] } } });
    const tunnels = [];
    const proxy = createServer().on("connect", (request, client) => {
      client.on("error", () => {});
      if (request.headers["proxy-authorization"] !== `Basic ${btoa("site:hunter2")}`)
        return client.end("HTTP/1.1 407 No\r\n\r\n");
      tunnels.push(request.url);
      const upstream = connect(Number(new URL(lab.info.url).port), "127.0.0.1").on("error", () => {});
      client.write("HTTP/1.1 200 OK\r\n\r\n");
      client.pipe(upstream).pipe(client);
    });
    const address = await addressOf(proxy);
    const bridge = async (node, password, NO_PROXY, tunnel) =>
      start(
        [
          "bridge",
          "--config",
          await lab.bridgeFile(node, { tunnel, links: { ab: lab.folderSource(node, "ab") } }),
        ],
        {
          HTTPS_PROXY: `http://site:${password}@${address}`,
          NO_PROXY,
          no_proxy: "",
        },
      );

    for (const [password, tunnel, cause] of [
      ["hunter3", {}, "407"],
      ["hunter2", { server_fingerprints: ["0".repeat(64)] }, "not in server_fingerprints"],
    ]) {
      const refused = await bridge("a", password, "", tunnel);
      await refused.untilSaid(cause);
      await refused.kill();
      expect(refused.output).not.toContain("hunter");
    }
    tunnels.length = 0;
    await bridge("a", "hunter2", "other.test");
    await bridge("b", "hunter2", "localhost");
    lab.feed("ab", "key", randomBytes(10_000));
    await lab.untilStocked("ab", ["a", "b"], 9000);
    expect(tunnels).toEqual([new URL(lab.info.url).host]);
  });
});

test("mtls adds its hostname to those that the zone has, once", async () => {
  const zone = { hostnames: ["shop.example.com"], updates: 0 };
  const api = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://api");
    const answer = (status, body) =>
      response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
    if (request.headers.authorization !== "Bearer cf-token")
      return answer(403, { errors: [{ code: 9109, message: "Invalid access token" }] });
    if (pathname === "/zones")
      return answer(200, { result: searchParams.get("name") === "example.com" ? [{ id: "z1" }] : [] });
    if (pathname !== "/zones/z1/certificate_authorities/hostname_associations") return answer(404, {});
    if (request.method === "PUT") Object.assign(zone, await json(request), { updates: zone.updates + 1 });
    answer(200, { result: { hostnames: zone.hostnames } });
  });
  const CLOUDFLARE_BASE_URL = `http://${await addressOf(api)}`;
  const mtls = (hostname, CLOUDFLARE_API_TOKEN = "cf-token") =>
    ask(["mtls", "--hostname", hostname], { CLOUDFLARE_BASE_URL, CLOUDFLARE_API_TOKEN });

  expect((await mtls("kme.eu.example.com")).answer.changed).toBe(true);
  expect((await mtls("kme.eu.example.com")).answer.changed).toBe(false);
  expect(zone).toEqual({ hostnames: ["shop.example.com", "kme.eu.example.com"], updates: 1 });
  expect((await mtls("kme.other.test")).answer.error).toContain("no active zone");
  expect((await mtls("kme.example.com", "stale")).answer.error).toMatch(/Invalid access token; it needs/);
});

test("every verb has --json, and an example that uses only flags of its own", async () => {
  const verbs = (command) => (command.commands.length > 0 ? command.commands.flatMap(verbs) : [command]);
  expect(verbs(newProgram()).length).toBeGreaterThan(30);
  for (const verb of verbs(newProgram())) {
    let help = "";
    verb.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const [, example] = /Example:\n((?: {2}keyhop .*\n)+)/.exec(help);
    const flags = verb.options.map(({ long }) => long);
    expect(flags).toEqual(expect.arrayContaining(["--json", ...(example.match(/--[\w-]+/g) ?? [])]));
  }
  expect((await run(["status", "--no-such-flag"])).code).toBe(2);
});
