import { randomBytes } from "node:crypto";
import { appendFileSync, copyFileSync, existsSync, mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { sha256Hex } from "../../core/gate/certificate.ts";
import type { Link } from "../../core/link/link.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { writeJson, writeWhole } from "../../hsm-bridge/write-file.ts";
import { caFolder, issue, siteFolder } from "../certificates/issuing.ts";
import { type Holder, REGISTER_FILE, writeRegister } from "../certificates/register.ts";
import { DEPLOYMENT_FILE } from "../deployment-file.ts";
import { hostName } from "../host-name.ts";
import {
  bridgeFile,
  deploymentFile,
  GITIGNORE,
  networkFile,
  type Sketch,
  saeOf,
  wranglerFile,
} from "../init/templates.ts";
import { type OutputFlags, show } from "../output.ts";
import { Authority } from "../pki.ts";
import { shellWord } from "../shell.ts";

const CERTIFICATE_DAYS = 365;

interface InitFlags extends OutputFlags {
  readonly domain?: string;
  readonly selfHost?: boolean;
  readonly port?: number;
  readonly nodes: string;
}

export async function init(dir: string, flags: InitFlags): Promise<void> {
  const sketch = sketchFrom(flags);
  const hostname = hostName(new URL(sketch.url).hostname);
  const taken = [
    DEPLOYMENT_FILE,
    "network.toml",
    "wrangler.toml",
    "ca",
    "secrets",
    "sites",
    "saes",
    "server.pem",
    "server.key",
  ].find((name) => existsSync(join(dir, name)));
  if (taken)
    throw new OperatorError(
      `${join(dir, taken)} is there already; choose another folder, since new secrets would lock you out of the old`,
    );

  // It comes first, so that no secret is ever there without it.
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  appendFileSync(join(dir, ".gitignore"), (existsSync(join(dir, ".gitignore")) ? "\n" : "") + GITIGNORE);
  const token = randomBytes(32).toString("hex");
  writeWhole(join(dir, "secrets/admin-token"), `${token}\n`);
  writeJson(join(dir, "secrets/worker.json"), {
    STORAGE_KEY: randomBytes(32).toString("hex"),
    ADMIN_TOKEN_SHA256: sha256Hex(token),
  });

  const authority = await Authority.in(caFolder(dir), `Keyhop CA of ${hostname}`.slice(0, 64));
  const holders: Holder[] = sketch.nodes.flatMap((node) => [
    { role: "bridge", name: node },
    { role: "sae", name: saeOf(node) },
  ]);
  if (sketch.isSelfHosted) holders.push({ role: "server", name: hostname });
  const made = await Promise.all(holders.map((holder) => issue(dir, holder, { days: CERTIFICATE_DAYS })));
  writeRegister(
    join(dir, REGISTER_FILE),
    made.map(({ issued }) => issued),
  );

  for (const node of sketch.nodes) {
    const [site, links] = [siteFolder(dir, node), sketch.links.filter(({ ends }) => ends.includes(node))];
    for (const { name } of links) mkdirSync(join(site, "keys", name), { recursive: true, mode: 0o700 });
    if (sketch.isSelfHosted) copyFileSync(authority.cert, join(site, "ca.pem"));
    writeWhole(join(site, "bridge.toml"), bridgeFile(sketch, node, links));
  }
  writeWhole(join(dir, "network.toml"), networkFile(sketch));
  writeWhole(join(dir, "wrangler.toml"), wranglerFile(dir, hostname));
  writeWhole(join(dir, DEPLOYMENT_FILE), deploymentFile(sketch));

  show(flags, { dir: resolve(dir), url: sketch.url, steps: stepsFor(dir, sketch) }, ({ steps }) =>
    [
      `Wrote a deployment for ${sketch.url}. Keep a copy of secrets/ and ca/ somewhere safe. These steps remain:`,
      ...steps.map(
        ({ what, commands }, i) =>
          `${i + 1}. ${what}\n${commands.map((command) => `     ${command}`).join("\n")}`,
      ),
    ].join("\n\n"),
  );
}

function sketchFrom({ domain, selfHost = false, port, nodes: listed }: InitFlags): Sketch {
  if (!selfHost && !domain)
    throw new OperatorError("give a hostname of your Cloudflare zone in --domain, or use --self-host");
  if (!selfHost && port !== undefined)
    throw new OperatorError("--port goes with --self-host; Cloudflare serves on 443");
  const hostname = hostName(domain ?? "localhost");
  if (!selfHost && (hostname.endsWith(".workers.dev") || !/\.[a-z][^.]*$/.test(hostname)))
    throw new OperatorError(
      "on Cloudflare, client certificates work only on a hostname of your own zone, such as kme.example.com",
    );
  const nodes = listed.split(",").map((node) => node.trim());
  if (new Set(nodes).size < nodes.length || !nodes.every((node) => /^[a-z0-9][a-z0-9_-]{0,40}$/.test(node)))
    throw new OperatorError(
      "--nodes takes different names of a-z, 0-9, - and _, such as paris,brussels; the network file can give any display_name",
    );
  const links = nodes
    .slice(1)
    .map((node, i): Link => ({ name: `${nodes[i]}-${node}`, ends: [nodes[i] as string, node] }));
  if (new Set(links.map(({ name }) => name)).size < links.length)
    throw new OperatorError("with these --nodes two links would have one name; use _ in place of -");
  return {
    url: new URL(
      `https://${hostname.includes(":") ? `[${hostname}]` : hostname}:${selfHost ? (port ?? 8443) : 443}`,
    ).origin,
    isSelfHosted: selfHost,
    nodes,
    links,
  };
}

function stepsFor(
  dir: string,
  { url, isSelfHosted, nodes, links }: Sketch,
): { what: string; commands: string[] }[] {
  const [first = "", last = ""] = [nodes[0], nodes.at(-1)].map((node) => saeOf(node ?? ""));
  const enter = resolve(dir) === process.cwd() ? [] : [`cd ${shellWord(dir)}`];
  const hosting = isSelfHosted
    ? [{ what: "Start the service, and leave it running.", commands: [...enter, "npx keyhop serve"] }]
    : [
        {
          what: "Deploy the Worker, and give it its secrets.",
          commands: [...enter, "npx wrangler deploy", "npx wrangler secret bulk secrets/worker.json"],
        },
        {
          what: "Have Cloudflare ask for client certificates. This needs CLOUDFLARE_API_TOKEN: see --help.",
          commands: ["npx keyhop mtls"],
        },
      ];
  const feeding = links.map(
    ({ name, ends }) =>
      `head -c 1000000 /dev/urandom | tee sites/${ends[0]}/keys/${name}/trial > sites/${ends[1]}/keys/${name}/trial`,
  );
  return [
    ...hosting,
    { what: "Edit network.toml if you like, and apply it.", commands: ["npx keyhop apply"] },
    {
      what: "Start a bridge at each site, and leave them running.",
      commands: nodes.map((node) => `npx keyhop bridge --config sites/${node}/bridge.toml`),
    },
    {
      what: "Name your QKD devices in the bridge files. Or, for a trial, give both ends of each link the same random file.",
      commands: feeding,
    },
    { what: "Check it all.", commands: ["npx keyhop doctor"] },
    {
      what: "Get a key. The other SAE redeems it with --key-id.",
      commands: first === last ? [] : [`npx keyhop fetch --as ${first} ${last}`],
    },
    { what: "Watch it, with the token in secrets/admin-token.", commands: [`${url}/console`] },
  ].filter(({ commands }) => commands.length > 0);
}
