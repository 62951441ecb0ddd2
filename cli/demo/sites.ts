import { unwatchFile, watchFile } from "node:fs";
import { join } from "node:path";
import { stringify } from "smol-toml";
import { farEndOf, isLocal } from "../../core/link/link.ts";
import { Network } from "../../core/network/network.ts";
import { networkFileSchema } from "../../core/network/schema.ts";
import { messageOf } from "../../core/refusal.ts";
import { Turns } from "../../core/turns.ts";
import { Bridge } from "../../hsm-bridge/bridge.ts";
import { loadBridgeConfig } from "../../hsm-bridge/config.ts";
import { writeJson, writeWhole } from "../../hsm-bridge/write-file.ts";
import type { AdminClient } from "../admin-client.ts";
import { type Card, cardPath, readCard } from "./card.ts";
import type { DemoContext } from "./deployment.ts";
import { Devices } from "./devices.ts";
import { type DemoInfo, demoInfoPath } from "./info.ts";
import {
  bridgeCredentials,
  makeKeyFolder,
  nodeFolder,
  peerCredentials,
  saeCredentials,
  withDemoCertificates,
} from "./layout.ts";
import type { DemoChain } from "./seal.ts";
import { saveSettings } from "./settings.ts";
import { signingTables } from "./tokens.ts";

/** Short, since all of a demo is on one machine. */
const SETTLE_MS = 300;
const MAX_LAG_MS = 1000;
const CARD_POLL_MS = 250;

/** Plays each site's operator: runs its bridge from a bridge file, and keeps that in step with the network. */
export class Sites {
  readonly #demo: DemoContext;
  readonly #url: string;
  readonly #admin: AdminClient;
  readonly #devices: Devices;
  readonly #bridges = new Map<string, { text: string; bridge: Bridge }>();
  readonly #turns = new Turns();
  #chain: DemoChain | undefined;
  #isPublished = false;
  #isStopped = false;

  constructor(demo: DemoContext, url: string, admin: AdminClient) {
    this.#demo = demo;
    this.#url = url;
    this.#admin = admin;
    this.#devices = new Devices(demo);
    const cards = Object.values(demo.settings.neighbours).map(cardPath);
    for (const card of cards) watchFile(card, { interval: CARD_POLL_MS }, () => this.#catchUp());
    demo.lifetime.atEnd(() => {
      this.#isStopped = true;
      for (const card of cards) unwatchFile(card);
      return this.#turns.take(() =>
        Promise.all([...this.#bridges.values()].map(({ bridge }) => bridge.stop())),
      );
    });
  }

  follow(): Promise<DemoInfo> {
    return this.#turns.take(() => this.#follow());
  }

  /** Writes `demo.json`, now and after every change. */
  async publish(): Promise<void> {
    this.#isPublished = true;
    await this.follow();
  }

  #catchUp(): void {
    this.#turns
      .share(async () => void (this.#isStopped || (await this.#follow())))
      .catch((error) => this.#demo.log.error({ cause: messageOf(error) }, "could not follow the network"));
  }

  async #follow(): Promise<DemoInfo> {
    const { dir, settings, authority } = this.#demo;
    const network = await this.#certifiedNetwork();
    await this.#devices.follow(network);
    const { adminToken } = settings;
    const info: DemoInfo = {
      url: this.#url,
      ca: authority.cert,
      adminToken,
      saes: {},
      peers: {},
      folders: {},
      localFolders: {},
    };
    if (network.file.seal?.network === "localnet")
      info.seal = this.#chain?.follow(network.file.seal, this.#url);
    const card: Card = { url: this.#url, ca: authority.cert, bridges: {}, devices: {} };
    for (const [id, { node }] of Object.entries(network.file.saes)) {
      info.saes[id] = { node, ...(await saeCredentials(authority, id)) };
    }
    for (const name of network.peers.keys()) info.peers[name] = await peerCredentials(authority, name);
    for (const node of new Set([...this.#bridges.keys(), ...network.nodes])) {
      await this.#run(
        node,
        network.hasNode(node) ? stringify(await this.#bridgeFile(network, node, info, card)) : undefined,
      );
    }
    const isNews =
      network.neighbours.length + network.peers.size > 0 &&
      JSON.stringify(readCard(dir)) !== JSON.stringify(card);
    if (isNews) writeJson(cardPath(dir), card);
    if (this.#isPublished) writeJson(demoInfoPath(dir), info);
    return info;
  }

  /** The applied network, once it has a certificate of the demo's for everyone in it. */
  async #certifiedNetwork(): Promise<Network> {
    const config = await this.#admin.config();
    const applied = networkFileSchema.parse(config.network);
    if (applied.seal?.network === "localnet" && !this.#chain) {
      const { dir, settings } = this.#demo;
      this.#chain = await (await import("./seal.ts")).DemoChain.start(this.#demo, applied.seal);
      saveSettings(dir, { ...settings, suiUrl: this.#chain.url });
    }
    const network = await withDemoCertificates(this.#demo.dir, applied);
    if (JSON.stringify(network) === JSON.stringify(applied)) return new Network(config.revision, network);
    return new Network(
      (await this.#admin.apply({ network, if_revision: config.revision })).revision,
      network,
    );
  }

  /** Notes in `info` and `card` what others need to know of the site. */
  async #bridgeFile(network: Network, node: string, info: DemoInfo, card: Card): Promise<object> {
    const { dir, settings, authority } = this.#demo;
    const credentials = await bridgeCredentials(authority, node);
    const links: Record<string, object> = {};
    const neighbours: Record<string, object> = {};
    let localFolder: object | undefined;
    card.bridges[node] = credentials;
    for (const link of network.linksAt(node)) {
      const farNode = farEndOf({ link, node }).node;
      const neighbour = network.neighbourAt(farNode)?.name;
      const theirs = readCard(neighbour && settings.neighbours[neighbour]);
      if (neighbour && theirs) neighbours[neighbour] = { url: theirs.url, ca: theirs.ca, ...credentials };
      if (isLocal(link) || settings.source === "folder") {
        const folder = { path: makeKeyFolder(dir, link.name, node), settle_ms: SETTLE_MS };
        if (isLocal(link)) [localFolder, info.localFolders[node]] = [folder, folder.path];
        else
          [links[link.name], info.folders[link.name]] = [
            { folder },
            { ...info.folders[link.name], [node]: folder.path },
          ];
        continue;
      }
      const farDevice = neighbour && this.#devices.at(link, farNode);
      if (farDevice) card.devices[link.name] = farDevice;
      const device = this.#devices.at(link, node) ?? theirs?.devices[link.name];
      if (!device) continue;
      const { url, farSae, ca, cert, key } = device;
      links[link.name] = { device: { url, far_sae_id: farSae, ca, cert, key, max_lag_ms: MAX_LAG_MS } };
    }
    const peers = [...network.peers.values()]
      .filter((peer) => peer.node === node)
      .map(({ name, url }) => [
        name,
        { url, ca: readCard(settings.neighbours[name])?.ca ?? authority.cert, ...credentials },
      ]);
    const tunnel = { url: this.#url, ca: authority.cert, ...credentials };
    return {
      state_dir: "state",
      tunnel,
      links,
      local_folder: localFolder,
      neighbours,
      peers: Object.fromEntries(peers),
      ...(await signingTables(this.#demo, network, node)),
    };
  }

  /** Restarts a node's bridge if its file has changed. Without a file, stops it. */
  async #run(node: string, text: string | undefined): Promise<void> {
    const running = this.#bridges.get(node);
    if (running?.text === text) return;
    this.#bridges.delete(node);
    await running?.bridge.stop();
    if (text === undefined) return;
    const path = join(nodeFolder(this.#demo.dir, node), "bridge.toml");
    writeWhole(path, text);
    if (this.#demo.ownBridges?.includes(node)) return;
    const bridge = new Bridge(loadBridgeConfig(path), this.#demo.log.child({ bridge: node }), () =>
      this.#catchUp(),
    );
    this.#bridges.set(node, { text, bridge });
  }
}
