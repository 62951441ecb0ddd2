import { Backoff } from "../../core/backoff.ts";
import type { DeviceSettings } from "../config.ts";
import {
  type DrawWork,
  type Item,
  type KeySource,
  type MatchWork,
  numbered,
  type Yield,
} from "../key-source.ts";
import type { LinkRecord } from "../record/link-record.ts";
import { DeviceClient, DeviceFault } from "./device-client.ts";
import { type DeviceLimits, Drawer, type Step } from "./drawer.ts";
import { Matcher } from "./matcher.ts";
import { RecentKeys } from "./recent-keys.ts";

/**
 * A QKD device that speaks ETSI 014. Its key is never written to disk: what a bridge holds when it
 * dies is lost, at most a block for each link.
 */
export class DeviceSource implements KeySource {
  fault: string | null = null;

  readonly #settings: DeviceSettings;
  readonly #record: LinkRecord;
  readonly #client: DeviceClient;
  readonly #drawer: Drawer;
  readonly #matcher: Matcher;
  readonly #afterFault = new Backoff(200, 10_000);
  #limits: DeviceLimits | undefined;
  #notBefore = 0;

  constructor(settings: DeviceSettings, record: LinkRecord) {
    const recent = new RecentKeys();
    this.#settings = settings;
    this.#record = record;
    this.#client = new DeviceClient(settings);
    this.#drawer = new Drawer(this.#client, recent);
    this.#matcher = new Matcher(this.#client, recent, settings.max_lag_ms);
  }

  async recover(): Promise<Item[]> {
    return [];
  }

  draw(work: DrawWork): Promise<Yield> {
    return this.#use((limits) => this.#drawer.step(work, limits));
  }

  match(work: MatchWork): Promise<Yield> {
    const oneByOne = this.#settings.dec_keys_method === "GET";
    return this.#use((limits) => this.#matcher.step(work, oneByOne ? 1 : limits.keysPerRequest));
  }

  async delivered(): Promise<void> {}

  async close(): Promise<void> {
    this.#client.close();
  }

  async #use(step: (limits: DeviceLimits) => Promise<Step>): Promise<Yield> {
    if (Date.now() < this.#notBefore) return { items: [], retryInMs: this.#notBefore - Date.now() };
    try {
      const { findings, retryInMs } = await step(this.#limits ?? (await this.#readLimits()));
      this.fault = null;
      this.#afterFault.reset();
      return { items: numbered(this.#record.takeSerials(findings.length), findings), retryInMs };
    } catch (error) {
      if (!(error instanceof DeviceFault)) throw error;
      this.fault = error.message;
      // It may come back with other limits.
      this.#limits = undefined;
      this.#notBefore = Date.now() + this.#afterFault.nextMs();
      return { items: [], retryInMs: 0 };
    }
  }

  /** Where the device does not say, one key a request is the only safe guess. */
  async #readLimits(): Promise<DeviceLimits> {
    const { key_size, max_keys_per_request } = this.#settings;
    const status = await this.#client.status();
    if (!status && !max_keys_per_request) {
      throw new DeviceFault(
        "the device refuses status; check url and far_sae_id, or set max_keys_per_request to go without",
      );
    }
    this.#limits = {
      keysPerRequest: max_keys_per_request ?? status?.max_key_per_request ?? 1,
      sizeBits: key_size ?? status?.key_size,
    };
    return this.#limits;
  }
}
