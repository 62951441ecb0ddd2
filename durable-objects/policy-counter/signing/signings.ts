import type { Books } from "../../storage/books.ts";

export const SIGNINGS_TABLE = `CREATE TABLE signings (
  name TEXT PRIMARY KEY,    -- the transaction's digest, and the key's address
  until INTEGER NOT NULL,
  signature BLOB            -- NULL while it is charged, and not known to be signed
) WITHOUT ROWID;`;

/** The transactions that were charged within the replay window. One runs at most once, however often it is signed. */
export class Signings {
  readonly #books: Books;
  #nextPruneAt = 0;

  constructor(books: Books) {
    this.#books = books;
  }

  find(name: string): { signature: Uint8Array | undefined } | undefined {
    const [row] = this.#books.store.rows<{ signature: ArrayBuffer | null }>(
      "SELECT signature FROM signings WHERE name = ? AND until > ?",
      name,
      Date.now(),
    );
    return row && { signature: row.signature ? new Uint8Array(row.signature) : undefined };
  }

  begin(name: string, until: number): void {
    this.#books.store.run("INSERT OR REPLACE INTO signings VALUES (?, ?, NULL)", name, until);
  }

  complete(name: string, signature: Uint8Array): void {
    this.#books.store.run("UPDATE signings SET signature = ? WHERE name = ?", signature, name);
  }

  cancel(name: string): void {
    this.#books.store.run("DELETE FROM signings WHERE name = ?", name);
  }

  /** It reads every row, so it runs seldom. The last rows go with the last charges. */
  prune(): void {
    if (Date.now() < this.#nextPruneAt) return;
    this.#nextPruneAt = Date.now() + 60_000;
    this.#books.store.run("DELETE FROM signings WHERE until <= ?", Date.now());
  }
}
