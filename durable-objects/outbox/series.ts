import { randomId, secureRandom } from "../../core/bytes.ts";
import { ID_SECRET_BYTES, MAX_BATCH_NUMBER } from "../../core/keys/key-id.ts";
import type { Batch, Series } from "../../core/relay/batch.ts";
import type { Sealer } from "../../core/sealing.ts";
import { inboxAt, type OutboxAddress } from "../addresses.ts";
import type { Env } from "../env.ts";
import type { Store } from "../storage/store.ts";

export const SERIES_TABLE = `CREATE TABLE series (
  id TEXT NOT NULL, json TEXT NOT NULL, next_number INTEGER NOT NULL, sealed BLOB NOT NULL
);`;

type Row = { json: string; next_number: number; sealed: ArrayBuffer };

/** Names an outbox's batches. A name is stored before it is used, so none is used twice. */
export class BatchNames {
  readonly #env: Env;
  readonly #address: OutboxAddress;
  readonly #sealer: Sealer;
  readonly #store: Store;

  constructor(env: Env, store: Store, sealer: Sealer, address: OutboxAddress) {
    this.#env = env;
    this.#address = address;
    this.#sealer = sealer;
    this.#store = store;
  }

  async next(lifetimeMs: number): Promise<{ heading: Omit<Batch, "lengthBytes">; idSecret: Uint8Array }> {
    const expiresAt = Date.now() + lifetimeMs;
    const [row] = this.#store.rows<Row>("SELECT * FROM series");
    const series: Series | undefined = row && JSON.parse(row.json);
    if (!row || !series || series.expiresAt < expiresAt || row.next_number > MAX_BATCH_NUMBER) {
      await this.#begin(expiresAt + lifetimeMs);
      return this.next(lifetimeMs);
    }
    this.#store.run("UPDATE series SET next_number = next_number + 1");
    return {
      heading: { series, number: row.next_number, expiresAt },
      idSecret: this.#sealer.open(`series ${series.id}`, row.sealed),
    };
  }

  async #begin(expiresAt: number): Promise<void> {
    const { master, targets } = this.#address;
    const series = { id: randomId(), master, targets: [...targets], expiresAt };
    const idSecret = secureRandom(ID_SECRET_BYTES);
    // The master's own node learns every series, to tell an SAE that is no target from an unknown ID.
    const home = { master: master.id, node: master.node };
    await inboxAt(this.#env, home).announce(home, series, idSecret);
    this.#store.commit(() => {
      this.#store.run("DELETE FROM series");
      this.#store.run(
        "INSERT INTO series VALUES (?, ?, 0, ?)",
        series.id,
        JSON.stringify(series),
        this.#sealer.seal(`series ${series.id}`, idSecret),
      );
    });
  }
}
