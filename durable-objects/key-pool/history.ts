import { type Reading, TREND_MS, type Trend, trendOf } from "../../core/link/trend.ts";
import { WINDOW_MS } from "../../core/policy/windows.ts";
import type { Store } from "../storage/store.ts";
import type { Stock } from "./stock.ts";

export const HISTORY_TABLE = `CREATE TABLE history (
  slot INTEGER PRIMARY KEY, at INTEGER NOT NULL, stockBytes INTEGER NOT NULL, confirmedBytes INTEGER NOT NULL
);`;

const SLOT_MS = 10_000;

/** Past the last hour, one reading in ten minutes is kept. */
const SLOTS_THINNED_TO_ONE = 60;

/** A day of a pool's stock. It is written only when the stock has changed, so an idle link costs nothing. */
export class History {
  readonly #store: Store;
  readonly #stock: Stock;
  #thinnedAt = 0;

  constructor(store: Store, stock: Stock) {
    this.#store = store;
    this.#stock = stock;
  }

  /** It ends with the present. */
  readings(): Reading[] {
    return [...this.#select("ORDER BY slot"), this.#stock.reading];
  }

  trend(): Trend {
    const now = this.#stock.reading;
    const [before] = this.#select("WHERE slot < ? ORDER BY slot DESC LIMIT 1", slotAt(now.at - TREND_MS));
    return trendOf(before ?? this.#select("ORDER BY slot LIMIT 1")[0], now);
  }

  /** Called inside the ledger's sweep. */
  note(): void {
    const { at, stockBytes, confirmedBytes } = this.#stock.reading;
    const [last] = this.#select("ORDER BY slot DESC LIMIT 1");
    if (last?.stockBytes === stockBytes && last.confirmedBytes === confirmedBytes) return;
    this.#store.run(
      "INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?)",
      slotAt(at),
      at,
      stockBytes,
      confirmedBytes,
    );
    if (at - this.#thinnedAt < SLOTS_THINNED_TO_ONE * SLOT_MS) return;
    this.#thinnedAt = at;
    // The last of those that are over a day old stays, since it says what the day began with.
    this.#store.run(
      "DELETE FROM history WHERE slot < (SELECT max(slot) FROM history WHERE slot < ?)",
      slotAt(at - WINDOW_MS.day),
    );
    this.#store.run(
      `DELETE FROM history WHERE slot < ? AND slot NOT IN (SELECT max(slot) FROM history GROUP BY slot / ${SLOTS_THINNED_TO_ONE})`,
      slotAt(at - WINDOW_MS.hour),
    );
  }

  #select(rest: string, ...values: number[]): Reading[] {
    return this.#store.rows<{ [Field in keyof Reading]: number }>(
      `SELECT at, stockBytes, confirmedBytes FROM history ${rest}`,
      ...values,
    );
  }
}

function slotAt(time: number): number {
  return Math.floor(time / SLOT_MS);
}
