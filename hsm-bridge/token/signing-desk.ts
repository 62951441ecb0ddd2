import { existsSync } from "node:fs";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import type { Logger } from "pino";
import { Throttle } from "../../core/policy/throttle.ts";
import { messageOf, quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { SignOrder, SignOutcome, TokenKey } from "../../core/tunnel/protocol.ts";
import { Queue } from "./queue.ts";
import { findKey, isSameKey, type KeyName, NotSigned, type Token } from "./token.ts";

/** Reading a token's keys is slow, and anyone can cause the question. */
const RELIST_MS = 500;

export interface DeskSettings {
  readonly keys: readonly (KeyName & { readonly maxSignsPerMinute: number })[];
  readonly maxQueue: number;
  /** While it exists, nothing is signed. */
  readonly stopFile: string;
}

/** The site's last word on signing: its own list of keys, its own ceiling and its own stop switch. */
export class SigningDesk {
  readonly #token: Token;
  readonly #settings: DeskSettings;
  readonly #log: Logger;
  readonly #queue: Queue;
  readonly #ceilings: ReadonlyMap<string, Throttle>;
  /** By the bridge file's label, which need not be the token's. */
  #found = new Map<string, TokenKey>();
  #listing: { at: number; done: Promise<void> } | undefined;
  #fault: string | undefined;

  constructor(token: Token, settings: DeskSettings, log: Logger) {
    this.#token = token;
    this.#settings = settings;
    this.#log = log;
    this.#queue = new Queue(token.concurrency, settings.maxQueue);
    this.#ceilings = new Map(settings.keys.map((key) => [key.label, new Throttle(key.maxSignsPerMinute)]));
  }

  async keys(): Promise<TokenKey[] | Refusal> {
    try {
      await this.#token.ping();
      await this.#findKeys();
      const missing = this.#settings.keys.find(({ label }) => !this.#found.has(label));
      this.#note(missing && `the token has no key for ${quote(missing.label)}`);
      return [...this.#found].map(([label, key]) => ({ ...key, label }));
    } catch (error) {
      return refuse("unreachable", this.#trouble(error));
    }
  }

  async sign(order: SignOrder): Promise<SignOutcome> {
    const ceiling = this.#ceilings.get(order.label);
    if (!ceiling) return { unsigned: `the bridge file does not list the key ${quote(order.label)}` };
    return (await this.#queue.run(() => this.#signNow(order, ceiling))) ?? { unsigned: "its queue is full" };
  }

  async #signNow({ label, publicKey, input }: SignOrder, ceiling: Throttle): Promise<SignOutcome> {
    try {
      if (!this.#found.has(label)) await this.#findKeys();
    } catch (error) {
      return { unsigned: this.#trouble(error) };
    }
    const key = this.#found.get(label);
    if (!key) return { unsigned: `the token has no key for ${quote(label)}` };
    if (!isSameKey(key, { publicKey })) {
      return {
        unsigned: `${quote(label)} is now another key; to take it, set its address in the network file`,
      };
    }
    // A token would cut a longer digest short, and say nothing.
    if (key.chain === "cosmos" && input.length !== 32) return { unsigned: "a digest must be 32 bytes" };
    if (existsSync(this.#settings.stopFile)) return { unsigned: "the site has stopped all signing" };
    const retryAfterSeconds = ceiling.take(label, performance.now());
    if (retryAfterSeconds > 0)
      return { unsigned: "the site's own rate ceiling is reached", retryAfterSeconds };
    try {
      const signature = await this.#token.sign(key, input);
      if (this.#found.size === this.#settings.keys.length) this.#note(undefined);
      return { signature: key.chain === "cosmos" ? withLowS(signature) : signature };
    } catch (error) {
      const reason = this.#trouble(error);
      return error instanceof NotSigned ? { unsigned: reason } : { unknown: reason };
    }
  }

  async #findKeys(): Promise<void> {
    if (this.#found.size === this.#settings.keys.length) return;
    if (!this.#listing || performance.now() - this.#listing.at > RELIST_MS) {
      this.#listing = { at: performance.now(), done: this.#list() };
    }
    await this.#listing.done;
  }

  async #list(): Promise<void> {
    const onToken = await this.#token.list();
    const found = new Map<string, TokenKey>();
    for (const name of this.#settings.keys) {
      const key = findKey(onToken, name);
      if (!key) continue;
      const twin = [...found].find(([, other]) => isSameKey(other, key));
      if (twin) throw new Error(`${twin[0]} and ${name.label} are one key, which would have each cap twice`);
      found.set(name.label, key);
    }
    this.#found = found;
  }

  /** The token may come back with other keys. */
  #trouble(error: unknown): string {
    if (this.#found.size > 0) this.#listing = undefined;
    this.#found = new Map();
    const reason = `the token failed: ${messageOf(error)}`.slice(0, 400);
    this.#note(reason);
    return reason;
  }

  #note(fault: string | undefined): void {
    if (fault && fault !== this.#fault) this.#log.error({ fault }, "the token has a fault");
    if (!fault && this.#fault) this.#log.info("the token works again");
    this.#fault = fault;
  }
}

/** Chains refuse the upper of the two values of S that verify, and tokens give either. */
function withLowS(compact: Uint8Array): Uint8Array {
  const signature = secp256k1.Signature.fromBytes(compact, "compact");
  if (!signature.hasHighS()) return compact;
  return new secp256k1.Signature(signature.r, secp256k1.Point.Fn.neg(signature.s)).toBytes("compact");
}
