import { createHmac, createSecretKey, type KeyObject } from "node:crypto";
import { secureRandom } from "../../core/bytes.ts";
import type { Saes } from "../../core/etsi020/model.ts";
import type { Parties } from "../../core/relay/batch.ts";
import type { Fate } from "../../core/relay/errand.ts";
import type { Sealer } from "../../core/sealing.ts";
import type { Books } from "../storage/books.ts";

export const RECORDS_TABLES = `
  CREATE TABLE records (
    direction TEXT, id TEXT,
    state TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    dies_at INTEGER NOT NULL,  -- when the key itself expires
    parties TEXT,   -- NULL for a void of an unknown key
    digest TEXT,    -- keyed, of an inbound key's value and SAEs
    task INTEGER,   -- that delivers or voids it
    note TEXT,      -- what its acknowledgement said, or will say
    PRIMARY KEY (direction, id)
  ) WITHOUT ROWID;
  CREATE INDEX records_by_expiry ON records (expires_at);
  CREATE TABLE digest_key (sealed BLOB NOT NULL);`;

const EXPIRIES_PER_SWEEP = 10_000;

export type Direction = "in" | "out";

/**
 *     pending → relayed → acknowledged (inbound only)
 *        └─────────┴───────────┴→ voiding → voided, or kept if an SAE may have it
 */
export type State = "pending" | "relayed" | "acknowledged" | "voiding" | "voided" | "kept" | "unknown";
export const LIVE: readonly State[] = ["pending", "relayed", "acknowledged"];

export type Note = Omit<Fate, "isDone"> & {
  readonly message?: string;
  /** The peer's targets for which it has said "voided". */
  readonly voidedFor?: readonly string[];
};

export interface KeyRecord {
  readonly id: string;
  readonly state: State;
  readonly parties?: Parties;
  readonly digest: string | null;
  readonly task: number | null;
  readonly note: Note;
  readonly hasExpired: boolean;
}

type Row = {
  id: string;
  state: State;
  dies_at: number;
  parties: string | null;
  digest: string | null;
  task: number | null;
  note: string | null;
};

/** What has become of each key that crossed this border, until the record expires. It holds no key. */
export class Records {
  readonly #books: Books;
  readonly #sealer: Sealer;
  readonly #direction: Direction;
  #digestKey: KeyObject | undefined;

  constructor(books: Books, sealer: Sealer, direction: Direction) {
    this.#books = books;
    this.#sealer = sealer;
    this.#direction = direction;
  }

  find(ids: readonly string[]): Map<string, KeyRecord> {
    return this.#select("id IN (SELECT value FROM json_each(?))", JSON.stringify(ids));
  }

  /** The keys that these SAEs share and that are not yet voided, up to `limit`. */
  liveFor({ initiator, targets }: Saes, limit: number): Map<string, KeyRecord> {
    const hasTarget =
      "EXISTS (SELECT 1 FROM json_each(parties, '$.targets') WHERE value ->> 'id' IN (SELECT value FROM json_each(?)))";
    const where = `state IN ('${[...LIVE, "voiding"].join("', '")}') AND parties ->> '$.master.id' = ? AND ${hasTarget} LIMIT ?`;
    return this.#select(where, initiator, JSON.stringify(targets), limit);
  }

  /** `keys` has a digest by each ID. IDs that are known stay as they are. */
  add(
    keys: readonly (readonly [id: string, digest?: string])[],
    fields: { state: State; expiresAt: number; diesAt?: number; parties?: Parties; task?: number },
  ): void {
    const { store, alarm } = this.#books;
    const { state, expiresAt, diesAt = expiresAt, parties, task = null } = fields;
    store.run(
      "INSERT OR IGNORE INTO records SELECT ?, value ->> 0, ?, ?, ?, ?, value ->> 1, ?, NULL FROM json_each(?)",
      this.#direction,
      state,
      expiresAt,
      diesAt,
      parties ? JSON.stringify(parties) : null,
      task,
      JSON.stringify(keys),
    );
    store.whenCommitted(() => alarm.noLaterThan(expiresAt));
  }

  /** Moves those of the keys that are in one of the states `from`, and gives their IDs. */
  move(ids: readonly string[], from: readonly State[], to: State, note?: Note): string[] {
    return this.#books.store
      .rows<{ id: string }>(
        `UPDATE records SET state = ?, note = coalesce(?, note)
         WHERE direction = ? AND id IN (SELECT value FROM json_each(?)) AND state IN ('${from.join("', '")}') RETURNING id`,
        to,
        note ? JSON.stringify(note) : null,
        this.#direction,
        JSON.stringify(ids),
      )
      .map(({ id }) => id);
  }

  assign(ids: readonly string[], task: number): void {
    const where = "direction = ? AND id IN (SELECT value FROM json_each(?))";
    this.#books.store.run(
      `UPDATE records SET task = ? WHERE ${where}`,
      task,
      this.#direction,
      JSON.stringify(ids),
    );
  }

  /** Moves each key by how it fared, and keeps its extensions. */
  settle(
    ids: readonly string[],
    fates: readonly Fate[],
    from: readonly State[],
    done: State,
    notDone: State,
  ): void {
    for (const [json, group] of Map.groupBy(ids, (_, i) => JSON.stringify(fates[i]))) {
      const { isDone, ...note }: Fate = JSON.parse(json);
      this.move(group, from, isDone ? done : notDone, note.own || note.shared ? note : undefined);
    }
  }

  digestOf(base64: string, { initiator, targets }: Saes): string {
    this.#digestKey ??= this.#loadDigestKey();
    return createHmac("sha256", this.#digestKey)
      .update(JSON.stringify([base64, initiator, targets.toSorted()]))
      .digest("base64")
      .slice(0, 22);
  }

  /** Called inside the ledger's sweep, for both directions. */
  expire(): void {
    const { store, alarm } = this.#books;
    store.run(
      "DELETE FROM records WHERE (direction, id) IN (SELECT direction, id FROM records WHERE expires_at <= ? LIMIT ?)",
      Date.now(),
      EXPIRIES_PER_SWEEP,
    );
    const [next] = store.rows<{ at: number | null }>("SELECT min(expires_at) AS at FROM records");
    store.whenCommitted(() => alarm.noLaterThan(next?.at ?? undefined));
  }

  #loadDigestKey(): KeyObject {
    const { store } = this.#books;
    const [row] = store.rows<{ sealed: ArrayBuffer }>("SELECT sealed FROM digest_key");
    const key = row ? this.#sealer.open("digest key", row.sealed) : secureRandom(32);
    if (!row) store.run("INSERT INTO digest_key VALUES (?)", this.#sealer.seal("digest key", key));
    return createSecretKey(key);
  }

  #select(where: string, ...values: unknown[]): Map<string, KeyRecord> {
    const parsed = new Map<string, Parties>();
    const partiesIn = (json: string): Parties =>
      parsed.get(json) ?? (parsed.set(json, JSON.parse(json)).get(json) as Parties);
    const rows = this.#books.store.rows<Row>(
      `SELECT * FROM records WHERE direction = ? AND ${where}`,
      this.#direction,
      ...values,
    );
    return new Map(
      rows.map(({ id, state, parties, digest, task, note, dies_at }) => [
        id,
        {
          id,
          state,
          digest,
          task,
          hasExpired: dies_at <= Date.now(),
          parties: parties ? partiesIn(parties) : undefined,
          note: note ? JSON.parse(note) : {},
        },
      ]),
    );
  }
}

/** Whether a peer's message, which names SAEs and no request, is about this key. */
export function isAbout({ parties }: KeyRecord, { initiator, targets }: Saes): boolean {
  return parties?.master.id === initiator && parties.targets.some(({ id }) => targets.includes(id));
}
