import type { Sealer } from "../../core/sealing.ts";
import type { Store } from "../storage/store.ts";

const BYTES_PER_TURN = 4 * 1024 * 1024;

/** A table whose column `sealed` holds key. `label` is SQL for the label that a row was sealed with. */
export interface SealedTable {
  readonly table: string;
  readonly label: string;
  /** For a table without row IDs: its key, which is text. */
  readonly textKey?: string;
}

/** Moves every row under the key that now seals. Other work runs in between, and a restart loses nothing. */
export async function reseal(store: Store, sealer: Sealer, tables: readonly SealedTable[]): Promise<void> {
  let turnBytes = 0;
  for (const { table, label, textKey } of tables) {
    const key = textKey ?? "rowid";
    for (let after: string | number = textKey ? "" : -1; ; ) {
      type Row = { at: string | number; label: string; sealed: ArrayBuffer };
      const [row]: Row[] = store.rows<Row>(
        `SELECT ${key} AS at, ${label} AS label, sealed FROM ${table} WHERE ${key} > ? AND sealed IS NOT NULL ORDER BY ${key} LIMIT 1`,
        after,
      );
      if (!row) break;
      const moved = sealer.resealed(row.label, row.sealed);
      if (moved) store.run(`UPDATE ${table} SET sealed = ? WHERE ${key} = ?`, moved, row.at);
      after = row.at;
      turnBytes += Math.max(4096, row.sealed.byteLength);
      if (turnBytes < BYTES_PER_TURN) continue;
      turnBytes = 0;
      await scheduler.wait(1);
    }
  }
}

export function holdsSealed(store: Store, tables: readonly SealedTable[]): boolean {
  return tables.some(
    ({ table }) => store.rows(`SELECT 1 FROM ${table} WHERE sealed IS NOT NULL LIMIT 1`).length > 0,
  );
}
