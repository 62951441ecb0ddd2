import { randomBytes, randomUUID } from "node:crypto";

export type Side = "a" | "b";

export interface LinkSettings {
  readonly bitsPerSecond: number;
  readonly keySize: number;
  readonly minKeySize: number;
  readonly maxKeySize: number;
  /** Ignores the size that is asked for, as some devices do. */
  readonly fixedSize: boolean;
  readonly capacityKeys: number;
  readonly maxKeysPerRequest: number;
  readonly emptyStatus: number;
  readonly lagMs: number;
  readonly delayMs: number;
  readonly opaqueIds: boolean;
}

export const DEFAULT_SETTINGS: LinkSettings = {
  bitsPerSecond: 10_000,
  keySize: 256,
  minKeySize: 64,
  maxKeySize: 8192,
  fixedSize: false,
  capacityKeys: 100_000,
  maxKeysPerRequest: 128,
  emptyStatus: 503,
  lagMs: 0,
  delayMs: 0,
  opaqueIds: false,
};

/** Either one stops new key. What is stored can still be drawn. */
export interface Conditions {
  readonly outage: boolean;
  readonly eavesdropper: boolean;
}

export interface SimulatedKey {
  readonly key_ID: string;
  readonly key: string;
}

/** The key that two devices share. It comes from the system's random generator, not from photons. */
export class SimulatedLink {
  readonly settings: LinkSettings;
  readonly #unredeemed = new Map<string, { key: string; target: Side; readyAt: number }>();
  #conditions: Conditions = { outage: false, eavesdropper: false };
  #stockBits = 0;
  #countedAt = performance.now();

  constructor(settings: LinkSettings) {
    this.settings = settings;
  }

  get conditions(): Conditions {
    return this.#conditions;
  }

  get bitsPerSecond(): number {
    return this.#conditions.outage || this.#conditions.eavesdropper ? 0 : this.settings.bitsPerSecond;
  }

  setConditions(changes: Partial<Conditions>): void {
    this.stockBits();
    this.#conditions = { ...this.#conditions, ...changes };
  }

  stockBits(): number {
    const now = performance.now();
    const madeBits = (this.bitsPerSecond * (now - this.#countedAt)) / 1000;
    this.#stockBits = Math.min(
      this.settings.capacityKeys * this.settings.keySize,
      this.#stockBits + madeBits,
    );
    this.#countedAt = now;
    return this.#stockBits;
  }

  /** All of the keys, or none. Past the capacity, the oldest unredeemed keys are forgotten. */
  issue(target: Side, count: number, sizeBits: number): SimulatedKey[] | undefined {
    if (this.stockBits() < count * sizeBits) return undefined;
    this.#stockBits -= count * sizeBits;
    const readyAt = performance.now() + this.settings.lagMs;
    const keys = Array.from({ length: count }, () => ({
      key_ID: this.settings.opaqueIds ? `Qk/${randomBytes(16).toString("base64")}` : randomUUID(),
      key: randomBytes(sizeBits / 8).toString("base64"),
    }));
    for (const { key_ID, key } of keys) this.#unredeemed.set(key_ID, { key, target, readyAt });
    for (const id of this.#unredeemed.keys()) {
      if (this.#unredeemed.size <= Math.max(this.settings.capacityKeys, DEFAULT_SETTINGS.capacityKeys)) break;
      this.#unredeemed.delete(id);
    }
    return keys;
  }

  /** All of the keys, once, or none. */
  redeem(side: Side, ids: readonly string[]): SimulatedKey[] | undefined {
    const keys: SimulatedKey[] = [];
    for (const id of ids) {
      const key_ID = this.settings.opaqueIds ? id : id.toLowerCase();
      const held = this.#unredeemed.get(key_ID);
      if (held?.target !== side || held.readyAt > performance.now()) return undefined;
      keys.push({ key_ID, key: held.key });
    }
    for (const { key_ID } of keys) this.#unredeemed.delete(key_ID);
    return keys;
  }
}
