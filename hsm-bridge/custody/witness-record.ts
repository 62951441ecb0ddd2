import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { MAX_WITNESSED_OBJECTS } from "../../core/limits.ts";
import type { CounterMark } from "../../core/tunnel/protocol.ts";
import { Database } from "../record/database.ts";

const MIGRATIONS = [
  `CREATE TABLE counters (object TEXT PRIMARY KEY, counter INTEGER NOT NULL) WITHOUT ROWID;
   CREATE TABLE custody (
     last_epoch INTEGER NOT NULL,
     gone_below INTEGER NOT NULL,  -- earlier epochs are destroyed, or are about to be
     is_withdrawn INTEGER NOT NULL
   );
   INSERT INTO custody VALUES (0, 0, 0);`,
];

export const WITNESS_FILE = "witness.sqlite";

export interface CustodyRecord {
  readonly lastEpoch: number;
  readonly goneBelow: number;
  readonly isWithdrawn: number;
}

/** What the site remembers for the deployment's objects. It is in no backup, since an old copy would vouch for old storage. */
export class WitnessRecord {
  readonly #db: Database;
  #objects: number;

  constructor(stateDir: string) {
    mkdirSync(stateDir, { recursive: true, mode: 0o700 });
    this.#db = new Database(join(stateDir, WITNESS_FILE), MIGRATIONS);
    this.#objects = this.#db.row<{ n: number }>("SELECT count(*) AS n FROM counters")?.n ?? 0;
  }

  get custody(): CustodyRecord {
    return this.#db.row(
      "SELECT last_epoch AS lastEpoch, gone_below AS goneBelow, is_withdrawn AS isWithdrawn FROM custody",
    ) as CustodyRecord;
  }

  /** One durable write for them all. Gives the counter that each had before. */
  witness(marks: readonly CounterMark[]): number[] {
    return this.#db.commit(() =>
      marks.map(({ object, counter }) => {
        const known = this.#db.row<{ counter: number }>(
          "SELECT counter FROM counters WHERE object = ?",
          object,
        )?.counter;
        if (counter <= (known ?? 0)) return known ?? 0;
        if (known === undefined && this.#objects++ >= MAX_WITNESSED_OBJECTS)
          throw new Error(`the bridge already witnesses ${MAX_WITNESSED_OBJECTS} objects`);
        this.#db.run("INSERT OR REPLACE INTO counters VALUES (?, ?)", object, counter);
        return known ?? 0;
      }),
    );
  }

  /** The clock keeps epochs rising even if this record is lost. */
  takeEpoch(): number {
    return (
      this.#db.row(
        "UPDATE custody SET last_epoch = max(last_epoch + 1, gone_below, ?) RETURNING last_epoch AS epoch",
        Date.now(),
      ) as { epoch: number }
    ).epoch;
  }

  retireBelow(epoch: number): void {
    this.#db.run("UPDATE custody SET gone_below = max(gone_below, ?)", epoch);
  }

  withdraw(): void {
    this.#db.run(
      "UPDATE custody SET is_withdrawn = 1, gone_below = max(gone_below, last_epoch + 1, ?)",
      Date.now(),
    );
  }

  resume(): void {
    this.#db.run("UPDATE custody SET is_withdrawn = 0");
  }

  close(): void {
    this.#db.close();
  }
}
