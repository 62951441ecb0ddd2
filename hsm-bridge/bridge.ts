import type { Logger } from "pino";
import { Backoff } from "../core/backoff.ts";
import type { Handlers } from "../core/calls.ts";
import { LOCAL_LINK } from "../core/link/link.ts";
import { isRefusal, messageOf, refuse } from "../core/refusal.ts";
import type { BRIDGE_METHODS, Welcome } from "../core/tunnel/protocol.ts";
import type { BridgeConfig, SourceSettings } from "./config.ts";
import { CustodyDesk, NO_TOKEN } from "./custody/custody-desk.ts";
import { WitnessRecord } from "./custody/witness-record.ts";
import { DeviceSource } from "./device/device-source.ts";
import { Doorbell } from "./doorbell.ts";
import { FolderSource } from "./folder/folder-source.ts";
import { lockFolder } from "./folder-lock.ts";
import type { KeySource } from "./key-source.ts";
import { LinkFeed } from "./link-feed.ts";
import { Neighbours } from "./neighbours.ts";
import { Peers } from "./peers.ts";
import { ImportRecord } from "./record/import-record.ts";
import { holdOldFiles } from "./record/old-files.ts";
import { openToken } from "./token/open-token.ts";
import { SigningDesk } from "./token/signing-desk.ts";
import type { Token } from "./token/token.ts";
import { type CloudChannel, TunnelClient } from "./tunnel-client.ts";

const HELLO_TIMEOUT_MS = 30_000;

/** A site's bridge: one tunnel, and a feed for each link. It listens on no port. */
export class Bridge {
  readonly #config: BridgeConfig;
  readonly #log: Logger;
  readonly #unlock: () => void;
  readonly #record: ImportRecord;
  readonly #witnessRecord: WitnessRecord;
  readonly #tunnel: TunnelClient;
  readonly #neighbours: Neighbours;
  readonly #peers: Peers;
  readonly #token: Token | undefined;
  readonly #feeds = new Map<string, LinkFeed>();
  readonly #greet = new Doorbell();
  readonly #running: Promise<unknown>;
  #stopped = false;
  #welcomed: { channel: CloudChannel; links: Set<string> } | undefined;

  /** `onNetworkChange` is told when a network file has been applied. */
  constructor(config: BridgeConfig, log: Logger, onNetworkChange?: () => void) {
    this.#config = config;
    this.#log = log;
    this.#unlock = lockFolder(config.stateDir, "bridge");
    this.#record = new ImportRecord(config.stateDir);
    this.#neighbours = new Neighbours(config.neighbours);
    this.#peers = new Peers(config.peers);
    this.#token = config.token && openToken(config.token);
    if (config.token && "softwareFile" in config.token)
      log.warn("the token is a software one, and not for real funds");
    const desk = this.#token && new SigningDesk(this.#token, config.desk, log);
    // So that a fault is in the log before any client meets it.
    void desk?.keys();
    this.#witnessRecord = new WitnessRecord(config.stateDir);
    const custody = new CustodyDesk(this.#witnessRecord, this.#token);
    const handlers: Handlers<typeof BRIDGE_METHODS> = {
      wake: ({ link }) => {
        if (link === undefined) onNetworkChange?.();
        return this.#wake(link);
      },
      neighbour: (call) => this.#neighbours.call(call),
      peer: (call) => this.#peers.call(call),
      keys: () => desk?.keys() ?? refuse("misconfigured", NO_TOKEN),
      sign: async ({ mark, orders }) => {
        const unseen = await custody.witness(mark).then(
          () => undefined,
          (error) => `the bridge cannot write its record: ${messageOf(error)}`,
        );
        return Promise.all(
          orders.map(async (order) =>
            desk && !unseen ? desk.sign(order) : { unsigned: unseen ?? NO_TOKEN },
          ),
        );
      },
      attend: (call) => custody.attend(call),
      makeStorageKey: () => custody.make(),
      destroyStorageKeys: ({ below }) => custody.destroyBelow(below),
    };
    this.#tunnel = new TunnelClient(config.tunnel, handlers, log);
    for (const [link, settings] of config.sources) {
      const line = (): { channel: CloudChannel; recordId: string } | undefined => {
        const { channel } = this.#tunnel;
        const ready = channel && this.#welcomed?.channel === channel && this.#welcomed.links.has(link);
        return ready ? { channel, recordId: this.#record.id } : undefined;
      };
      const source = (onChange: () => void): KeySource => this.#sourceFor(link, settings, onChange);
      this.#feeds.set(link, new LinkFeed(link, source, line, log.child({ link })));
    }
    this.#running = Promise.all([this.#tunnel.run(() => this.#greet.ring()), this.#keepGreeting()]);
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#greet.ring();
    this.#tunnel.stop();
    this.#neighbours.close();
    this.#peers.close();
    await Promise.all([this.#running, ...[...this.#feeds.values()].map((feed) => feed.stop())]);
    await this.#token?.close();
    this.#record.close();
    this.#witnessRecord.close();
    this.#unlock();
  }

  #sourceFor(link: string, settings: SourceSettings, onChange: () => void): KeySource {
    const record = this.#record.link(link);
    return "folder" in settings
      ? new FolderSource(settings.folder, this.#record, record, link === LOCAL_LINK, onChange)
      : new DeviceSource(settings.device, record);
  }

  #wake(link: string | undefined): null {
    if (link === undefined) this.#greet.ring();
    else this.#feeds.get(link)?.wake();
    return null;
  }

  /** Says hello on each new connection, and after each change to the network. */
  async #keepGreeting(): Promise<void> {
    const retries = new Backoff(250, 15_000);
    for (let retryInMs: number | undefined; ; ) {
      await this.#greet.wait(retryInMs);
      if (this.#stopped) return;
      try {
        if (this.#tunnel.channel) await this.#hello(this.#tunnel.channel);
        retries.reset();
        retryInMs = undefined;
      } catch (error) {
        retryInMs = retries.nextMs();
        if (!this.#stopped)
          this.#log.warn({ cause: messageOf(error) }, "could not start work on the tunnel; trying again");
      }
    }
  }

  async #hello(channel: CloudChannel): Promise<void> {
    const { id: recordId, succeeds } = this.#record;
    const welcome = await channel.call("hello", { recordId, succeeds }, HELLO_TIMEOUT_MS);
    if (isRefusal(welcome)) throw new Error(welcome.reason);
    if (this.#hasLostRecord(welcome)) {
      await this.#startNewRecord(welcome.recordId);
      return this.#greet.ring();
    }
    const links = new Set(welcome.links.map(({ link }) => link));
    if (this.#welcomed?.channel !== channel) this.#log.info({ node: welcome.node }, "the tunnel is up");
    this.#reportMismatches(links);
    this.#welcomed = { channel, links };
    for (const feed of this.#feeds.values()) feed.wake();
  }

  /** A record that is not the node's latest, or is behind its pools, does not know all that was imported. */
  #hasLostRecord({ recordId, links }: Welcome): boolean {
    return (
      recordId !== this.#record.id ||
      links.some(({ link, lastSerial }) => lastSerial > this.#record.link(link).lastSerial)
    );
  }

  async #startNewRecord(lostId: string): Promise<void> {
    this.#welcomed = undefined;
    const folders = [...this.#config.sources.values()].flatMap((source) =>
      "folder" in source ? [source.folder] : [],
    );
    await holdOldFiles(this.#record, lostId, folders);
    if (folders.length > 0) {
      this.#log.error(
        "the import record was lost or is out of date, so old key files are held back; see `keyhop release --help`",
      );
    }
  }

  #reportMismatches(links: ReadonlySet<string>): void {
    for (const link of links.difference(this.#feeds)) {
      const fix = link === LOCAL_LINK ? "add [local_folder] to the bridge file" : "add it to the bridge file";
      this.#log.warn({ link }, `the network has a link with no source here; ${fix}`);
    }
    for (const link of this.#feeds.keys().filter((name) => !links.has(name))) {
      const fix = link === LOCAL_LINK ? 'set local_source = "folder" on the node' : "check its name";
      this.#log.warn({ link }, `a source is idle, because the network gives this node no such link; ${fix}`);
    }
  }
}
