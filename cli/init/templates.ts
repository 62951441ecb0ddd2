/** The files that `keyhop init` writes for people to edit. */

import { readFileSync, realpathSync } from "node:fs";
import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { parse, stringify } from "smol-toml";
import { farEndOf, type Link } from "../../core/link/link.ts";
import { REGISTER_FILE } from "../certificates/register.ts";
import { KEYHOP_CONFIG } from "../host/bundle.ts";

export interface Sketch {
  readonly url: string;
  readonly isSelfHosted: boolean;
  readonly nodes: readonly string[];
  readonly links: readonly Link[];
}

export function saeOf(node: string): string {
  return `sae-${node}`;
}

export function networkFile({ nodes, links }: Sketch): string {
  return [
    "# The network. After each change, run: keyhop apply",
    `version = 1\n\n# The certificates that \`keyhop cert\` has issued and revoked.\ncertificates_file = "${REGISTER_FILE}"`,
    ...nodes.map(
      (node, i) =>
        `\n[nodes.${node}]\ndisplay_name = "${node.charAt(0).toUpperCase()}${node.slice(1)}"${
          i === 0
            ? '\n# On Cloudflare; choose before the first apply:\n# location_hint = "weur"\n# jurisdiction = "eu"'
            : ""
        }`,
    ),
    ...links.map(({ name, ends }) => `\n[links.${name}]\nends = ["${ends[0]}", "${ends[1]}"]`),
    ...nodes.map((node) => `\n[saes.${saeOf(node)}]\nnode = "${node}"`),
    "",
  ].join("\n");
}

export function bridgeFile({ url, isSelfHosted }: Sketch, node: string, links: readonly Link[]): string {
  const sources = links.map(
    (link) => `
[links.${link.name}.folder]
path = "keys/${link.name}"

# For a device that speaks ETSI 014, in place of that folder:
# [links.${link.name}.device]
# url = "https://qkd-device.example.com"
# far_sae_id = "${farEndOf({ link, node }).node}-bridge"
# ca = "vendor-ca.pem"
# cert = "device-client.pem"
# key = "device-client.key"
`,
  );
  return `# The bridge at ${node}. Copy this folder to that site, and run: keyhop bridge --config bridge.toml
version = 1
state_dir = "state"

[tunnel]
url = "${url}"
cert = "bridge.pem"
key = "bridge.key"
${isSelfHosted ? 'ca = "ca.pem"   # Remove this if the server has a public CA\'s certificate\n' : ""}${sources.join("")}`;
}

export function deploymentFile({ url, isSelfHosted }: Sketch): string {
  const hosting = `ca = "ca/ca.pem"   # Remove this if the server has a public CA's certificate

# For keyhop serve.
[serve]
cert = "server.pem"
key = "server.key"
state_dir = "state"
`;
  return `# How the keyhop command finds this deployment, when it is run in this folder.
version = 1
url = "${url}"
token_file = "secrets/admin-token"
secrets_file = "secrets/worker.json"
${isSelfHosted ? hosting : ""}`;
}

/** Keyhop's own, for one hostname. It requires no secret, since a first plain deploy can have none. */
export function wranglerFile(dir: string, hostname: string): string {
  const { secrets: _, main, ...own } = parse(readFileSync(KEYHOP_CONFIG, "utf8"));
  const settings = {
    ...own,
    main: relative(realpathSync(dir), fileURLToPath(new URL(`${main}`, KEYHOP_CONFIG))),
    routes: [{ pattern: hostname, custom_domain: true }],
  };
  return `# For wrangler deploy. Keep the name and the classes: under others, the stored data is out of reach.\n${stringify(settings)}\n`;
}

export const GITIGNORE = `# Secrets, keys and state
secrets/
state/
keys/
backups/
lock
*.key
*.p12
*token
*.pin
tokens/
.wrangler/
node_modules/
`;
