import type { Entry, JournalEvent } from "../../core/journal/events.ts";
import { journalAt } from "../addresses.ts";
import type { Env } from "../env.ts";
import type { Alarm } from "./alarm.ts";
import type { Cell, Store } from "./store.ts";

export const LEDGER_TABLE = "CREATE TABLE ledger (sequence INTEGER PRIMARY KEY, json TEXT NOT NULL);";

const ENTRIES_PER_SHIPMENT = 500;
const CHARACTERS_PER_SHIPMENT = 256 * 1024;

export type LedgerRow = { sequence: number; json: string };

/**
 * What an object has done and the journal has not yet heard. An entry is committed with its effect.
 *
 * On the warm paths the entry is the effect: one row says which bytes left. The object replays such
 * entries when it wakes, until a sweep folds them into its own tables.
 */
export class Ledger {
  readonly #store: Store;
  readonly #alarm: Alarm;
  readonly #folded: Cell<number>;
  #last: number;

  constructor(store: Store, alarm: Alarm) {
    this.#store = store;
    this.#alarm = alarm;
    this.#folded = store.cell("folded", 0);
    const [row] = store.rows<{ last: number | null }>("SELECT max(sequence) AS last FROM ledger");
    this.#last = Math.max(row?.last ?? 0, this.#folded.value);
  }

  get last(): number {
    return this.#last;
  }

  record(event: JournalEvent): void {
    const entry: Entry = { at: Date.now(), ...event };
    // The clock keeps sequence numbers rising through a restore, or the journal would take new entries for repeats.
    this.#last = Math.max(this.#last + 1, 1000 * entry.at);
    this.#store.run("INSERT INTO ledger VALUES (?, ?)", this.#last, JSON.stringify(entry));
    this.#store.whenCommitted(() => this.#alarm.soon());
  }

  unfolded(): Entry[] {
    return this.#store
      .rows<LedgerRow>("SELECT * FROM ledger WHERE sequence > ? ORDER BY sequence", this.#folded.value)
      .map(({ json }) => JSON.parse(json));
  }

  /** Commits `fold`, which brings the object's tables up to date, then copies the entries out. */
  async sweep(env: Env, node: string, source: string, fold?: () => void): Promise<void> {
    this.#store.commit(() => {
      fold?.();
      if (this.#folded.value !== this.#last) this.#folded.set(this.#last);
    });
    for (let rows = this.#nextShipment(); rows.length > 0; rows = this.#nextShipment()) {
      await journalAt(env, node).append(source, rows);
      this.#store.run("DELETE FROM ledger WHERE sequence <= ?", rows.at(-1)?.sequence);
      // On workerd the journal shares this thread, and requests would wait for all the shipments.
      if (rows.length === ENTRIES_PER_SHIPMENT) await scheduler.wait(1);
    }
  }

  #nextShipment(): LedgerRow[] {
    let characters = 0;
    return this.#store
      .rows<LedgerRow>(
        "SELECT * FROM ledger WHERE sequence <= ? ORDER BY sequence LIMIT ?",
        this.#folded.value,
        ENTRIES_PER_SHIPMENT,
      )
      .filter(({ json }) => {
        const fits = characters < CHARACTERS_PER_SHIPMENT;
        characters += json.length;
        return fits;
      });
  }
}
