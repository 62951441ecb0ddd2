/** A folder from `keyhop init`, and real processes that run it: the server, three bridges and a pair of devices. */

import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { stringify } from "smol-toml";
import { AdminClient } from "../cli/admin-client.ts";
import { siteFolder } from "../cli/certificates/issuing.ts";
import { REGISTER_FILE, readRegister, withRegister } from "../cli/certificates/register.ts";
import { softHsmModule, softHsmToken } from "../cli/demo/softhsm.ts";
import { readDeploymentFile, readSecrets } from "../cli/deployment-file.ts";
import type { Server } from "../cli/https-client.ts";
import type { Lifetime } from "../cli/lifetime.ts";
import { shellWord } from "../cli/shell.ts";
import { saeIdOf } from "../cli/simulator/device.ts";
import { Ledger } from "../cli/sui/ledger.ts";
import { startStandIn } from "../cli/sui/stand-in.ts";
import { publicKeyOf, randomScalar, scalarHex } from "../core/seal/ibe.ts";
import { addressOf } from "../core/signing/addresses.ts";
import { Turns } from "../core/turns.ts";
import { readTextFile } from "../hsm-bridge/files.ts";
import { addKey } from "../hsm-bridge/token/key-admin.ts";
import { openToken } from "../hsm-bridge/token/open-token.ts";
import { writeJson, writeWhole } from "../hsm-bridge/write-file.ts";
import { History } from "./history.ts";
import {
  DEVICE_LINK,
  KEY_LABEL,
  LINKS,
  NODES,
  networkOf,
  POOL_BYTES,
  SEAL,
  type Variation,
} from "./network.ts";
import { planted } from "./plants.ts";
import type { Meter, Sabotage } from "./probe/orders.ts";
import { bundleWithProbe } from "./probe-bundle.ts";
import { Supervised } from "./supervised.ts";
import { freePort, Wire } from "./wire.ts";

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url));
const KEYHOP = here("../bin/keyhop.js");

/** A process can use one SoftHSM folder at a time. */
const tokenTurns = new Turns();

export interface Variant {
  readonly plant?: string;
  readonly inspectorPort?: number;
}

export class World {
  readonly dir: string;
  readonly evidence: string;
  readonly history: History;
  readonly variation: Variation = {
    drained: undefined,
    custodyAtC: "site",
    storageKeySeconds: 20,
    capLamports: 0,
  };
  readonly bridges = new Map<string, Supervised>();
  readonly wires = new Map<string, Wire>();
  readonly sui = new Ledger(SEAL.package);
  server!: Supervised;
  devices!: Supervised;
  address!: Server;
  admin!: AdminClient;
  suiUrl = "";
  signerAddress = "";
  #files = 0;
  readonly #fedAt = new Map<string, number>();

  constructor(dir: string) {
    this.dir = dir;
    this.evidence = join(dir, "evidence");
    for (const part of ["sources", "logs"]) mkdirSync(join(this.evidence, part), { recursive: true });
    this.history = new History(join(this.evidence, "history.jsonl"));
  }

  async start(lifetime: Lifetime, { plant = "", inspectorPort }: Variant): Promise<void> {
    const [port, ...devicePorts] = [await freePort(), await freePort(), await freePort()];
    execFileSync(process.execPath, [
      KEYHOP,
      "init",
      this.dir,
      "--self-host",
      "--port",
      `${port}`,
      "--nodes",
      `${NODES}`,
    ]);
    const worker = await bundleWithProbe();
    writeJson(join(this.dir, "worker.json"), { ...worker, code: planted(worker.code, plant) });
    const folder = readDeploymentFile(this.dir);
    this.address = folder;
    this.admin = new AdminClient(folder, readTextFile(folder.token_file).trim());

    const sealKey = randomScalar();
    writeJson(folder.secrets_file, {
      ...readSecrets(folder.secrets_file),
      SEAL_MASTER_KEY: scalarHex(sealKey),
    });
    this.sui.registerKeyServer(SEAL.server, folder.url, publicKeyOf(sealKey));
    const standIn = await startStandIn(this.sui);
    this.suiUrl = standIn.url;
    lifetime.atEnd(standIn.close);

    this.server = new Supervised(
      [here("processes/server.ts"), this.dir, `${inspectorPort ?? ""}`],
      this.#log("server"),
      {
        MINIFLARE_WORKERD_PATH: this.#workerdScript(),
      },
    );
    this.devices = new Supervised(
      [here("processes/devices.ts"), this.dir, ...devicePorts.map(String)],
      this.#log("devices"),
    );
    lifetime.atEnd(() =>
      Promise.all([this.server, this.devices, ...this.bridges.values()].map((one) => one.kill())),
    );
    await Promise.all([this.server.start("listening"), this.devices.start("listening")]);
    await this.apply();
    for (const node of NODES) {
      const wire = new Wire(port);
      this.wires.set(node, wire);
      lifetime.atEnd(() => wire.close());
      const path = join(siteFolder(this.dir, node), "bridge.toml");
      writeWhole(path, stringify(await this.#bridgeFile(node, await wire.open(), devicePorts)));
      this.bridges.set(
        node,
        new Supervised([KEYHOP, "bridge", "--config", path], this.#log(`bridge-${node}`)),
      );
    }
    await Promise.all([...this.bridges.values()].map((bridge) => bridge.start("the tunnel is")));
  }

  /** The cap is on the record before it can be in force. */
  async apply(changes: Partial<Variation> = {}): Promise<void> {
    Object.assign(this.variation, changes);
    this.history.note("cap", { lamports: this.variation.capLamports });
    await this.admin.apply({
      network: withRegister(
        networkOf(this.variation, this.suiUrl),
        readRegister(join(this.dir, REGISTER_FILE)),
      ),
    });
  }

  probe(orders?: Sabotage[]): Promise<Meter> {
    return this.admin.call("/probe", orders) as Promise<Meter>;
  }

  /** Keeps a file waiting for each link that folders feed. */
  feed(): void {
    for (const [link, ends] of Object.entries(LINKS).filter(([name]) => name !== DEVICE_LINK)) {
      const folders = ends.map((node) => this.#keyFolder(node, link));
      // A file that lost a block to a fault may stay for good.
      const isFresh = (name: string): boolean => Number(name) >= this.#files - 8;
      const waiting = readdirSync(folders[0] as string).filter(isFresh).length;
      if (waiting >= 2 && Date.now() - (this.#fedAt.get(link) ?? 0) < 60_000) continue;
      const [name, key] = [`${this.#files++}`, randomBytes(POOL_BYTES / 2)];
      this.#fedAt.set(link, Date.now());
      for (const path of [
        join(this.evidence, "sources", `file-${name}`),
        ...folders.map((folder) => join(folder, name)),
      ])
        writeWhole(path, key);
    }
  }

  async #bridgeFile(node: string, port: number, devicePorts: readonly number[]): Promise<object> {
    const links = Object.entries(LINKS).flatMap(([link, ends]): [string, object][] => {
      const end = (ends as readonly string[]).indexOf(node);
      if (end === -1) return [];
      if (link !== DEVICE_LINK)
        return [
          [
            link,
            { folder: { path: this.#keyFolder(node, link), settle_ms: 100, delete_after_import: true } },
          ],
        ];
      const [near, far] = (end === 0 ? (["a", "b"] as const) : (["b", "a"] as const)).map(saeIdOf);
      const file = (name: string): string => join(this.dir, "devices", name);
      const tls = { ca: file("ca.pem"), cert: file(`${near}.pem`), key: file(`${near}.key`) };
      return [
        [
          link,
          {
            device: {
              url: `https://localhost:${devicePorts[end]}`,
              far_sae_id: far,
              max_lag_ms: 500,
              ...tls,
            },
          },
        ],
      ];
    });
    const tunnel = {
      url: `https://localhost:${port}`,
      ca: "ca.pem",
      cert: "bridge.pem",
      key: "bridge.key",
      heartbeat_ms: 2000,
    };
    return {
      state_dir: "state",
      tunnel,
      links: Object.fromEntries(links),
      ...(await tokenTurns.take(() => this.#token(node))),
    };
  }

  async #token(node: string): Promise<object> {
    const site = siteFolder(this.dir, node);
    writeWhole(join(site, "pin"), "chaos-pin");
    const settings = softHsmModule()
      ? softHsmToken(join(site, "softhsm"), node, "chaos-pin")
      : { softwareFile: join(site, "token.json") };
    const token =
      "module" in settings
        ? { module: settings.module, label: node, environment: settings.environment, pin: { file: "pin" } }
        : { software_file: settings.softwareFile };
    if (node !== "a") return { token };
    const opened = openToken(settings);
    const { publicKey } = await addKey(
      opened,
      { label: KEY_LABEL, chain: "solana", objectId: null },
      false,
    ).finally(() => opened.close());
    this.signerAddress = addressOf({ chain: "solana", address_style: "solana", default_hrp: "" }, publicKey);
    this.history.note("signing key", { publicKey: Buffer.from(publicKey).toString("base64url") });
    return { token, keys: { [KEY_LABEL]: { chain: "solana" } } };
  }

  /** With this signal ignored, a write past the limit on a file's size fails, as on a full disk, and does not kill. */
  #workerdScript(): string {
    const [path, workerd] = [join(this.dir, "workerd"), createRequire(import.meta.url)("workerd").default];
    writeFileSync(path, `#!/bin/sh\ntrap '' XFSZ\nexec ${shellWord(workerd)} "$@"\n`, { mode: 0o700 });
    return path;
  }

  #keyFolder(node: string, link: string): string {
    const path = join(siteFolder(this.dir, node), "keys", link);
    mkdirSync(path, { recursive: true });
    return path;
  }

  #log(name: string): string {
    return join(this.evidence, "logs", name);
  }
}
