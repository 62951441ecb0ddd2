import type { OutboxAddress } from "../addresses.ts";
import { type Keeper, whereIs } from "../custody/keepers.ts";
import type { Store } from "../storage/store.ts";

export const KEEPERS_TABLE = `CREATE TABLE keepers (
  name TEXT PRIMARY KEY,
  json TEXT NOT NULL,
  held TEXT NOT NULL,       -- the storage keys that it may hold key under, with commas
  outcome TEXT NOT NULL     -- of its last visit
) WITHOUT ROWID;`;

const SUMMONS_PER_ALARM = 256;

/** Where the site could not answer, an object either serves unchecked or is locked. */
type Outcome = "checked" | "unchecked" | "locked";

/** Which of a node's objects hold key under which storage key. */
export class Roll {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  note(keeper: Keeper, names: readonly string[]): void {
    this.#store.run(
      "INSERT INTO keepers VALUES (?, ?, ?, 'checked') ON CONFLICT DO UPDATE SET held = excluded.held WHERE held != excluded.held",
      whereIs(keeper).name,
      JSON.stringify(keeper),
      `${names}`,
    );
  }

  mark(name: string, outcome: Outcome): void {
    this.#store.run("UPDATE keepers SET outcome = ?1 WHERE name = ?2 AND outcome != ?1", outcome, name);
  }

  groups(): { names: string[]; count: number }[] {
    return this.#store
      .rows<{ held: string; count: number }>("SELECT held, count(*) AS count FROM keepers GROUP BY held")
      .map(({ held, count }) => ({ names: held.split(",").filter(Boolean), count }));
  }

  /** Those that have yet to move to `current`, or to be checked. Without the bridge, only the former that need no site key. */
  stragglers(current: string, isConnected: boolean): Keeper[] {
    return this.#some(
      isConnected
        ? "held NOT IN (?, '') OR outcome != 'checked'"
        : "held NOT IN (?, '') AND NOT instr(held, 'site')",
      current,
    );
  }

  /**
   * For when the site lends no key. Those under a Worker secret would never ask by themselves. The others
   * stop with their lease, and only the bridge can tell them that their key is gone for good.
   */
  toLock(isConnected: boolean): Keeper[] {
    return this.#some(
      "(instr(held, 'worker') AND outcome != 'locked') OR (? AND instr(held, 'site'))",
      Number(isConnected),
    );
  }

  outboxesOf(master: string): OutboxAddress[] {
    return this.#store
      .rows<{ address: string }>(
        "SELECT json ->> 'address' AS address FROM keepers WHERE json ->> '$.address.master.id' = ?",
        master,
      )
      .map(({ address }) => JSON.parse(address));
  }

  /** At random, so that some which fail cannot hold up the rest. */
  #some(condition: string, value: string | number): Keeper[] {
    return this.#store
      .rows<{ json: string }>(
        `SELECT json FROM keepers WHERE ${condition} ORDER BY random() LIMIT ${SUMMONS_PER_ALARM}`,
        value,
      )
      .map(({ json }) => JSON.parse(json));
  }
}
