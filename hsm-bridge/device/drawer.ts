import { Backoff } from "../../core/backoff.ts";
import { concat } from "../../core/bytes.ts";
import { MAX_KEYS_PER_BLOCK } from "../../core/limits.ts";
import { healthFault } from "../../core/link/health.ts";
import { describeTicket, type SetAsideCause, type Ticket } from "../../core/link/ticket.ts";
import type { Finding } from "../../core/tunnel/protocol.ts";
import type { DrawWork } from "../key-source.ts";
import type { DeviceClient, DeviceKey } from "./device-client.ts";
import type { RecentKeys } from "./recent-keys.ts";

const FULL_BLOCK_BYTES = 32 * 1024;
/** Enough for one 256-bit key in either direction, after all tags. */
const LEAST_BLOCK_BYTES = 224;
const PAUSE_MS = 50;
const SHORT_WAIT_MS = 500;
const LONG_WAIT_MS = 60_000;

export interface DeviceLimits {
  readonly keysPerRequest: number;
  readonly sizeBits: number | undefined;
}

export interface Step {
  readonly findings: Finding[];
  readonly retryInMs?: number;
}

/** At a link's first end: draws keys from the device, and gathers them into blocks. */
export class Drawer {
  readonly #client: DeviceClient;
  readonly #recent: RecentKeys;
  readonly #whenEmpty = new Backoff(2 * PAUSE_MS, 2000);
  readonly #keys: DeviceKey[] = [];
  #openedAt = 0;
  #notBefore = 0;
  /** A device refuses all of a request that it cannot fill, so the count follows what it has. */
  #count = MAX_KEYS_PER_BLOCK;

  constructor(client: DeviceClient, recent: RecentKeys) {
    this.#client = client;
    this.#recent = recent;
  }

  /** Makes at most one request. Without credit it makes none, and the key waits in the device. */
  async step(work: DrawWork, limits: DeviceLimits): Promise<Step> {
    if (work.creditBytes === 0) return { findings: [] };
    const fullBytes = Math.min(FULL_BLOCK_BYTES, work.creditBytes);
    if (this.#isReady(fullBytes, work.stockBytes)) return { findings: [this.#closeBlock()] };
    const waitMs = this.#notBefore - Date.now();
    if (waitMs > 0) return { findings: [], retryInMs: Math.min(waitMs, SHORT_WAIT_MS) };

    const keyBytes = this.#keys[0]?.bytes.length ?? (limits.sizeBits ?? 256) / 8;
    const room = Math.min(
      MAX_KEYS_PER_BLOCK - this.#keys.length,
      Math.ceil((fullBytes - this.#heldBytes()) / keyBytes),
    );
    const count = Math.min(this.#count, limits.keysPerRequest, room);
    const keys = await this.#client.encKeys(count, limits.sizeBits);
    this.#count =
      keys.length > 0 ? Math.min(MAX_KEYS_PER_BLOCK, Math.max(this.#count, 2 * count)) : Math.ceil(count / 4);

    const held = this.#keys.length;
    const findings = this.#gather(keys);
    if (this.#keys.length > held) this.#whenEmpty.reset();
    else
      this.#notBefore = Date.now() + (count > 1 && keys.length === 0 ? PAUSE_MS : this.#whenEmpty.nextMs());
    return { findings, retryInMs: 0 };
  }

  #heldBytes(): number {
    return this.#keys.reduce((sum, { bytes }) => sum + bytes.length, 0);
  }

  /** A block costs 64 bytes in tags, so it waits to grow for as long as the pool can afford to. */
  #isReady(fullBytes: number, stockBytes: number): boolean {
    const heldBytes = this.#heldBytes();
    if (heldBytes >= fullBytes || this.#keys.length >= MAX_KEYS_PER_BLOCK) return true;
    const waitMs = heldBytes >= stockBytes / 8 ? SHORT_WAIT_MS : LONG_WAIT_MS;
    return heldBytes >= LEAST_BLOCK_BYTES && Date.now() - this.#openedAt >= waitMs;
  }

  #gather(keys: readonly DeviceKey[]): Finding[] {
    if (this.#keys.length === 0) this.#openedAt = Date.now();
    const badBytes = new Map<SetAsideCause, number>();
    for (const key of keys) {
      const fault = this.#recent.faultOf(key.bytes);
      if (fault) badBytes.set(fault, (badBytes.get(fault) ?? 0) + key.bytes.length);
      else this.#keys.push(key);
    }
    return [...badBytes].map(([cause, lengthBytes]) => ({
      kind: "set_aside",
      cause,
      lengthBytes,
      origin: "the device",
    }));
  }

  /** A device may have given more than was asked for. The rest begins the next block. */
  #closeBlock(): Finding {
    let lengthBytes = 0;
    const fitting = this.#keys.slice(0, MAX_KEYS_PER_BLOCK).filter(({ bytes }) => {
      const fits = lengthBytes < FULL_BLOCK_BYTES;
      lengthBytes += bytes.length;
      return fits;
    });
    const keys = this.#keys.splice(0, fitting.length);
    const bytes = concat(keys.map((key) => key.bytes));
    const ticket: Ticket = {
      source: "device",
      keys: keys.map((key) => ({ id: key.id, lengthBytes: key.bytes.length })),
    };
    const cause = healthFault(bytes);
    if (cause) return { kind: "set_aside", cause, lengthBytes: bytes.length, origin: describeTicket(ticket) };
    return { kind: "block", ticket, bytes };
  }
}
