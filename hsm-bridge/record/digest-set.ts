import type { Database } from "./database.ts";

const SLICES = 1024n;
const SLICE_WIDTH = 2n ** 64n / SLICES;

/** For the set whose settled digests are in `table`. */
export const logTableOf = (table: string): string =>
  `CREATE TABLE ${table}_log (turn INTEGER PRIMARY KEY, digests TEXT NOT NULL);`;

/**
 * A durable set of 64-bit digests, which may be far larger than memory.
 *
 * Digests are random, so writing each to its place would rewrite a page for each. New ones go to a log, and
 * to a table in memory. Each addition then settles one slice of that table, whose places lie together.
 * After a whole round of slices, all of that addition is settled, and its entry leaves the log.
 */
export class DigestSet {
  readonly #db: Database;
  readonly #table: string;

  constructor(db: Database, table: string) {
    this.#db = db;
    this.#table = table;
    db.run(`CREATE TEMP TABLE ${table}_recent (digest INTEGER PRIMARY KEY)`);
    db.run(`INSERT OR IGNORE INTO ${table}_recent SELECT value FROM ${table}_log, json_each(digests)`);
  }

  hasAny(digests: readonly bigint[]): boolean {
    const table = this.#table;
    const sql = `SELECT 1 FROM json_each(?) WHERE value IN ${table}_recent OR value IN ${table} LIMIT 1`;
    return this.#db.row(sql, `[${digests}]`) !== undefined;
  }

  add(digests: readonly bigint[]): void {
    const [db, table, json] = [this.#db, this.#table, `[${digests}]`];
    db.commit(() => {
      const { turn } = db.row(`INSERT INTO ${table}_log (digests) VALUES (?) RETURNING turn`, json) as {
        turn: number;
      };
      db.run(`INSERT OR IGNORE INTO ${table}_recent SELECT value FROM json_each(?)`, json);

      const least = (BigInt(turn) % SLICES) * SLICE_WIDTH - 2n ** 63n;
      const slice = `FROM ${table}_recent WHERE digest BETWEEN ? AND ?`;
      db.run(`INSERT OR IGNORE INTO ${table} SELECT digest ${slice}`, least, least + SLICE_WIDTH - 1n);
      db.run(`DELETE ${slice}`, least, least + SLICE_WIDTH - 1n);
      db.run(`DELETE FROM ${table}_log WHERE turn <= ?`, BigInt(turn) - SLICES);
    });
  }
}
