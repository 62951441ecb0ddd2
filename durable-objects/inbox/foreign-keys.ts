import { asBuffer } from "../../core/bytes.ts";
import type { Key } from "../../core/keys/key.ts";
import { MAX_BATCH_BYTES } from "../../core/limits.ts";
import type { Batch } from "../../core/relay/batch.ts";
import type { Sealer } from "../../core/sealing.ts";
import type { Books } from "../storage/books.ts";

export const FOREIGN_KEYS_TABLE = `
  CREATE TABLE foreign_keys (
    id TEXT PRIMARY KEY,
    parcel TEXT,               -- NULL if its void came first
    expires_at INTEGER NOT NULL,
    states TEXT NOT NULL,      -- [target, State] pairs
    extension TEXT,
    sealed BLOB                -- NULL once no target waits for it
  ) WITHOUT ROWID;
  CREATE INDEX foreign_keys_by_expiry ON foreign_keys (expires_at);`;

const EXPIRIES_PER_SWEEP = 10_000;

type State = "waiting" | "redeemed" | "voided";
type Row = {
  id: string;
  parcel: string | null;
  expires_at: number;
  states: string;
  extension: string | null;
  sealed: ArrayBuffer | null;
};

/** Keys that came with IDs of their own. A row outlasts its key, so that neither a repeat nor a straggler brings it back. */
export class ForeignKeys {
  readonly #books: Books;
  readonly #sealer: Sealer;

  constructor(books: Books, sealer: Sealer) {
    this.#books = books;
    this.#sealer = sealer;
  }

  /** Harmless to repeat. Returns false, and adds nothing, if another parcel has one of the IDs. */
  add({ series, manifest = [], expiresAt }: Batch, key: Uint8Array, targets: readonly string[]): boolean {
    const { store, alarm } = this.#books;
    const known = this.#rows(manifest.map(({ id }) => id));
    if (known.values().some(({ parcel }) => parcel !== null && parcel !== series.id)) return false;
    const states = JSON.stringify(targets.map((target) => [target, "waiting"]));
    store.commit(() => {
      let offset = 0;
      for (const { id, lengthBytes, extension = null } of manifest) {
        offset += lengthBytes;
        if (known.has(id)) continue;
        const sealed = this.#sealer.seal(`key ${id}`, key.subarray(offset - lengthBytes, offset));
        store.run(
          "INSERT INTO foreign_keys VALUES (?, ?, ?, ?, ?, ?)",
          id,
          series.id,
          expiresAt,
          states,
          extension,
          sealed,
        );
      }
    });
    alarm.noLaterThan(expiresAt);
    return true;
  }

  has(id: string): boolean {
    return this.#rows([id]).size > 0;
  }

  /** Called inside a transaction. It takes all or none. */
  redeem(target: string, ids: readonly string[]): Key[] | "not found" | "not a target" | "too large" {
    const rows = this.#rows(ids);
    const keys = new Map<string, Key>();
    for (const id of new Set(ids)) {
      const row = rows.get(id);
      if (!row?.parcel || row.expires_at <= Date.now()) return "not found";
      const state = statesOf(row).get(target);
      if (!state) return "not a target";
      if (state !== "waiting" || !row.sealed) return "not found";
      const base64 = asBuffer(this.#sealer.open(`key ${id}`, row.sealed)).toString("base64");
      keys.set(id, { id, base64, extension: row.extension ?? undefined });
    }
    const answer = ids.map((id) => keys.get(id) as Key);
    const size = answer.reduce(
      (sum, { base64, extension = "" }) => sum + base64.length + extension.length,
      0,
    );
    if (size > 4 * MAX_BATCH_BYTES) return "too large";
    for (const row of rows.values()) this.#set(row, target, "redeemed");
    return answer;
  }

  /** Called inside a transaction. Says of each key whether the target has already had it. */
  void(target: string, ids: readonly string[], rememberUntil: number): boolean[] {
    const { store, alarm } = this.#books;
    const rows = this.#rows(ids);
    store.whenCommitted(() => alarm.noLaterThan(rememberUntil));
    return ids.map((id) => {
      const row = rows.get(id);
      const state = row && statesOf(row).get(target);
      if (!row)
        store.run(
          "INSERT OR IGNORE INTO foreign_keys VALUES (?, NULL, ?, '[]', NULL, NULL)",
          id,
          rememberUntil,
        );
      else if (state === "waiting") this.#set(row, target, "voided");
      return state === "redeemed";
    });
  }

  /** Called inside the ledger's sweep. */
  expire(): void {
    const { store, alarm } = this.#books;
    store.run(
      "DELETE FROM foreign_keys WHERE id IN (SELECT id FROM foreign_keys WHERE expires_at <= ? LIMIT ?)",
      Date.now(),
      EXPIRIES_PER_SWEEP,
    );
    const [next] = store.rows<{ at: number | null }>("SELECT min(expires_at) AS at FROM foreign_keys");
    store.whenCommitted(() => alarm.noLaterThan(next?.at ?? undefined));
  }

  #set(row: Row, target: string, state: State): void {
    const states = statesOf(row).set(target, state);
    const erase = states.values().some((other) => other === "waiting")
      ? ""
      : ", sealed = NULL, extension = NULL";
    this.#books.store.run(
      `UPDATE foreign_keys SET states = ?${erase} WHERE id = ?`,
      JSON.stringify([...states]),
      row.id,
    );
  }

  #rows(ids: readonly string[]): Map<string, Row> {
    const rows = this.#books.store.rows<Row>(
      "SELECT * FROM foreign_keys WHERE id IN (SELECT value FROM json_each(?))",
      JSON.stringify(ids),
    );
    return new Map(rows.map((row) => [row.id, row]));
  }
}

function statesOf(row: Row): Map<string, State> {
  return new Map(JSON.parse(row.states));
}
