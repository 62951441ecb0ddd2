import { createHmac, generateKeySync } from "node:crypto";
import { isStuck } from "../../core/link/health.ts";

const KEYS_PER_GENERATION = 65_536;
/** Shorter keys repeat by chance. */
const MIN_KEY_BYTES = 8;

/** Catches a device that gives one key again and again, or goes round a loop. Held in memory. */
export class RecentKeys {
  readonly #secret = generateKeySync("hmac", { length: 256 });
  #current = new Set<string>();
  #previous = new Set<string>();

  faultOf(key: Uint8Array): "stuck" | "repeating" | undefined {
    if (isStuck(key)) return "stuck";
    if (key.length < MIN_KEY_BYTES) return undefined;
    const digest = createHmac("sha256", this.#secret).update(key).digest().toString("latin1", 0, 12);
    if (this.#current.has(digest) || this.#previous.has(digest)) return "repeating";
    if (this.#current.add(digest).size >= KEYS_PER_GENERATION) {
      this.#previous = this.#current;
      this.#current = new Set();
    }
    return undefined;
  }
}
