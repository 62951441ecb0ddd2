import { isLocal } from "../../core/link/link.ts";
import { isBehind } from "../../core/link/standing.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { farEnd } from "./far-end.ts";
import type { Pool } from "./pool.ts";

/** Before its first pad, grant or block, a pool that has woken asks whether the far end knows more of it than it does. */
export class Comparison {
  readonly #pool: Pool;
  #asking: Promise<Refusal | undefined> | undefined;
  #hasPassed: boolean;

  constructor(pool: Pool) {
    this.#pool = pool;
    this.#hasPassed = isLocal(pool.end.link);
  }

  /** Gives a refusal if the far end cannot be asked. A pad would be of no use then either. */
  pass(): Promise<Refusal | undefined> | undefined {
    if (this.#hasPassed) return undefined;
    this.#asking ??= this.#ask().finally(() => {
      this.#asking = undefined;
    });
    return this.#asking;
  }

  async #ask(): Promise<Refusal | undefined> {
    const { env, end, books, pairing, vault } = this.#pool;
    const before = pairing.value;
    const far = await (await farEnd(env, end)).standing();
    if (isRefusal(far)) return far;
    const { incarnation, farIncarnation } = pairing.value;
    // If the pairing has begun afresh meanwhile, nothing from before is left.
    if (incarnation === before.incarnation && (before.farIncarnation ?? farIncarnation) === farIncarnation) {
      books.store.commit(() => {
        if (isBehind(this.#pool.ownRecord, far)) vault.drop("behind");
        else if (before.farIncarnation !== null) this.#pool.meet(far.incarnation);
      });
    }
    this.#hasPassed = true;
    return undefined;
  }
}
