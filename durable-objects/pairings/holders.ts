import { Turns } from "../../core/turns.ts";
import { counterName, counterOf, keySubject, type Subject } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import type { Holder } from "../policy-counter/signing/key-state.ts";
import type { Books } from "../storage/books.ts";
import type { Cell } from "../storage/store.ts";

export const HOLDERS_TABLES = `
  CREATE TABLE holders (label TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
  -- What a key's counter must still be told.
  CREATE TABLE untold (counter TEXT PRIMARY KEY, serial INTEGER NOT NULL, json TEXT NOT NULL) WITHOUT ROWID;`;

export interface PairedClient extends Holder {
  readonly id: string;
  readonly label: string;
  readonly subject: Subject;
  readonly pairedAt: number;
}

/** The active pairings. Changes are made inside a transaction, and then told to the keys' counters. */
export class Holders {
  readonly #env: Env;
  readonly #books: Books;
  readonly #serial: Cell<number>;
  readonly #telling = new Turns();

  constructor(env: Env, books: Books) {
    this.#env = env;
    this.#books = books;
    this.#serial = books.store.cell("serial", 0);
  }

  all(): PairedClient[] {
    return this.#books.store
      .rows<{ json: string }>("SELECT json FROM holders ORDER BY label")
      .map(({ json }) => JSON.parse(json));
  }

  of(label: string): PairedClient | undefined {
    const [row] = this.#books.store.rows<{ json: string }>("SELECT json FROM holders WHERE label = ?", label);
    return row && JSON.parse(row.json);
  }

  add(paired: PairedClient): void {
    this.#books.store.run("INSERT INTO holders VALUES (?, ?)", paired.label, JSON.stringify(paired));
    this.#owe(paired.subject, { tokenHash: paired.tokenHash, client: paired.client });
  }

  remove({ label, subject }: PairedClient): void {
    this.#books.store.run("DELETE FROM holders WHERE label = ?", label);
    this.#owe(subject, null);
  }

  tellCounters(): Promise<void> {
    const { store } = this.#books;
    return this.#telling.share(async () => {
      for (const { serial, json } of store.rows<{ serial: number; json: string }>("SELECT * FROM untold")) {
        const owed: { subject: Subject; holder: Holder | null } = JSON.parse(json);
        // The key may have moved to another node since it was paired.
        const key = (await currentNetwork(this.#env)).keys.get(owed.subject.name);
        const subject = key?.chain === owed.subject.kind ? keySubject(key) : owed.subject;
        await counterOf(this.#env, subject).setHolder(subject, serial, owed.holder);
        store.run("DELETE FROM untold WHERE serial = ?", serial);
      }
    });
  }

  /** The clock keeps serials rising even if this object's storage goes back in time. */
  #owe(subject: Subject, holder: Holder | null): void {
    this.#serial.set(Math.max(this.#serial.value + 1, Date.now()));
    const json = JSON.stringify({ subject, holder });
    this.#books.store.run(
      "INSERT OR REPLACE INTO untold VALUES (?, ?, ?)",
      counterName(subject),
      this.#serial.value,
      json,
    );
  }
}
