/** The files that operators write. */
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { loadNetworkFile } from "../../cli/network-file.ts";
import { bridgeFileSchema } from "../../hsm-bridge/bridge-file.ts";
import { loadBridgeConfig } from "../../hsm-bridge/config.ts";
import { readTomlFile } from "../../hsm-bridge/files.ts";
import { makeCertificate } from "../harness/certificates.ts";
import { ROOT } from "../harness/command.ts";
import { tempFolder, write } from "../harness/files.ts";

const folder = tempFolder();
const network = (content) => loadNetworkFile(write(join(folder, "network.toml"), content));
const NODES = "[nodes.a]\n[nodes.b]\n";

test("every example is valid", () => {
  const examples = readdirSync(join(ROOT, "examples"), { recursive: true }).filter((name) =>
    name.endsWith(".toml"),
  );
  expect(examples.length).toBeGreaterThan(2);
  for (const name of examples) {
    const path = join(ROOT, "examples", name);
    const load = name.includes("bridge")
      ? () => bridgeFileSchema.parse(readTomlFile(path))
      : () => loadNetworkFile(path);
    expect(load, name).not.toThrow();
  }
});

describe("a network file", () => {
  const text = `${NODES}display_name = "Bruxelles 👩‍🔬"\n[saes."sae-é"]\nnode = "a"\n`;

  test.each([
    ["a byte-order mark", Buffer.from(`\uFEFF${text}`)],
    ["CRLF", Buffer.from(text.replaceAll("\n", "\r\n"))],
    ["UTF-16", Buffer.from(`\uFEFF${text}`, "utf16le")],
    ["big-endian UTF-16", Buffer.from(`\uFEFF${text}`, "utf16le").swap16()],
    ["UTF-16 and no mark", Buffer.from(text, "utf16le")],
  ])("reads the same with %s", (_, bytes) => {
    expect(network(bytes)).toEqual(network(text));
  });

  test.each([
    "ab".repeat(32),
    `${"AB:".repeat(31)}AB`,
    `sha256 Fingerprint=${"AB:".repeat(31)}AB`,
    "ab ".repeat(32),
  ])("takes the fingerprint %s", (printed) => {
    expect(network(`${text}fingerprints = ["${printed}"]`).saes["sae-é"].fingerprints).toEqual([
      "ab".repeat(32),
    ]);
  });

  test.each([
    ["", /nodes: is missing; add at least one node/],
    [`${NODES}colour = 1`, /nodes\.b\.colour: is not a known field; remove it, or use one of: display_name/],
    [`${NODES}[links.x]\nends = ["a", "c"]`, /links\.x\.ends\[1\]: no node is called "c"; add \[nodes\.c\]/],
    [`${NODES}[links.x]\nends = ["a", "a"]`, /links\.x\.ends: names one node twice/],
    [`${NODES}[saes.x]`, /saes\.x\.node: is missing; set it to a name/],
    [`${text}fingerprints = ["abc"]`, /fingerprints\[0\]: must be a SHA-256.*openssl/],
    [`${NODES}[delivery]\nkey_lifetime_seconds = 60`, /delivery\.key_lifetime_seconds: must be .* from 900/],
    [`${NODES}[delivery]\nmin_key_size = 512`, /delivery\.default_key_size: is 256; set it between/],
    [`${NODES}[saes.x]\nnode = “a”`, /line 4.*\(node\).*curly quotes/],
    [`${NODES}[nodes.a]`, /line 3.*\(nodes\.a\)/],
    [`${NODES}[nodes.__proto__]`, /reserved name/],
    [`version = 2\n${NODES}`, /version: must be 1/],
    [Buffer.from([0x5b, 0xe9, 0x5d]), /not UTF-8 or UTF-16 text; save it as UTF-8/],
  ])("names the file, the key and the fix for %j", (content, message) => {
    expect(() => network(content)).toThrow(message);
    expect(() => network(content)).toThrow(`${join(folder, "network.toml")}: `);
  });
});

describe("a bridge file", () => {
  const bridge = (text) => loadBridgeConfig(write(join(folder, "bridge.toml"), text));
  let start;
  let other;

  beforeAll(async () => {
    const { cert, key } = await makeCertificate(folder, "CN=a");
    other = await makeCertificate(folder, "CN=b");
    start = `state_dir = "state"\n[tunnel]\nurl = "https://localhost"\ncert = '${cert}'\nkey = '${key}'\n`;
  });

  test("has paths that are relative to itself", () => {
    expect(bridge(start).stateDir).toBe(join(folder, "state"));
  });

  test.each([
    [(text) => text.replace("https", "http"), /tunnel\.url: must be an https/],
    [(text) => text.replace(/key = .*/, `key = '${other.key}'`), /tunnel\.key: is not the key of cert/],
    [(text) => `${text}ca = "absent.pem"`, /tunnel\.ca: .*absent\.pem: there is no such file/],
    [(text) => `${text}insecure = true`, /tunnel\.insecure: is not a known field/],
    [(text) => `${text}passphrase = "hunter2"`, /^(?!.*hunter2).*tunnel\.passphrase: must be/],
    [(text) => `${text}[links.x]`, /links\.x: needs exactly one source/],
    [(text) => `${text}[links.x.folder]\npath = "absent"`, /links\.x\.folder\.path: .* create it/],
    [(text) => `${text}[links.x.folder]\npath = "."\n[links.y.folder]\npath = "."`, /its own folder/],
  ])("names the key and the fix: case %#", (change, message) => {
    expect(() => bridge(change(start))).toThrow(message);
  });
});
