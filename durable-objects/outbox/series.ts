import { randomId, secureRandom } from "../../core/bytes.ts";
import { ID_SECRET_BYTES, MAX_BATCH_NUMBER } from "../../core/keys/key-id.ts";
import type { Batch, Series } from "../../core/relay/batch.ts";
import type { Sealer } from "../../core/sealing.ts";
import { inboxAt, type OutboxAddress } from "../addresses.ts";
import type { Env } from "../env.ts";
import type { Cell, Store } from "../storage/store.ts";

interface Current {
  readonly series: Series;
  readonly sealedSecret: number[];
  readonly nextNumber: number;
}

/** Names an outbox's batches. A name is stored before it is used, so none is used twice. */
export class BatchNames {
  readonly #env: Env;
  readonly #address: OutboxAddress;
  readonly #sealer: Sealer;
  readonly #current: Cell<Current | null>;

  constructor(env: Env, store: Store, sealer: Sealer, address: OutboxAddress) {
    this.#env = env;
    this.#address = address;
    this.#sealer = sealer;
    this.#current = store.cell<Current | null>("series", null);
  }

  async next(lifetimeMs: number): Promise<{ heading: Omit<Batch, "lengthBytes">; idSecret: Uint8Array }> {
    const expiresAt = Date.now() + lifetimeMs;
    let current = this.#current.value;
    if (!current || current.series.expiresAt < expiresAt || current.nextNumber > MAX_BATCH_NUMBER) {
      current = await this.#begin(expiresAt + lifetimeMs);
    }
    const { series, sealedSecret, nextNumber } = current;
    this.#current.set({ ...current, nextNumber: nextNumber + 1 });
    const idSecret = this.#sealer.open(`series ${series.id}`, Uint8Array.from(sealedSecret));
    return { heading: { series, number: nextNumber, expiresAt }, idSecret };
  }

  async #begin(expiresAt: number): Promise<Current> {
    const { master, targets } = this.#address;
    const series = { id: randomId(), master, targets: [...targets], expiresAt };
    const idSecret = secureRandom(ID_SECRET_BYTES);
    // The master's own node learns every series, to tell an SAE that is no target from an unknown ID.
    const home = { master: master.id, node: master.node };
    await inboxAt(this.#env, home).announce(home, series, idSecret);
    return { series, sealedSecret: [...this.#sealer.seal(`series ${series.id}`, idSecret)], nextNumber: 0 };
  }
}
