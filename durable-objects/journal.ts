import { DurableObject } from "cloudflare:workers";
import { CHAIN_START, chainHash } from "../core/journal/chain.ts";
import type { Entry } from "../core/journal/events.ts";
import { type Sample, summed } from "../core/metrics/families.ts";
import { tally } from "../core/metrics/tally.ts";
import type { Env } from "./env.ts";
import type { LedgerRow } from "./storage/ledger.ts";
import { type Cell, Store } from "./storage/store.ts";

const MIGRATIONS = [
  `CREATE TABLE segments (
     last INTEGER PRIMARY KEY,  -- the sequence number of its last line
     lines TEXT NOT NULL        -- one JournalLine each
   );
   CREATE TABLE sources (name TEXT PRIMARY KEY, last INTEGER NOT NULL) WITHOUT ROWID;
   CREATE TABLE metrics (series TEXT PRIMARY KEY, value REAL NOT NULL) WITHOUT ROWID;`,
];

const CHARACTERS_PER_PAGE = 4 * 1024 * 1024;

export interface JournalHead {
  readonly sequence: number;
  readonly hash: string;
}

export interface JournalLine extends JournalHead {
  readonly entry: Entry;
}

/** A node's hash-chained audit log. A shipment is one row, however many entries it has. */
export class Journal extends DurableObject<Env> {
  readonly #store: Store;
  readonly #head: Cell<JournalHead>;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#store = new Store(ctx.storage, MIGRATIONS);
    this.#head = this.#store.cell("head", { sequence: 0, hash: CHAIN_START });
  }

  /** Harmless to repeat: each source's entries are taken once, by their own sequence numbers. */
  append(source: string, rows: readonly LedgerRow[]): void {
    const [known] = this.#store.rows<{ last: number }>("SELECT last FROM sources WHERE name = ?", source);
    const fresh = rows.filter((row) => row.sequence > (known?.last ?? 0));
    if (fresh.length === 0) return;

    let { sequence, hash } = this.#head.value;
    const lines = fresh.map(({ json }) => {
      hash = chainHash(hash, ++sequence, json);
      return `{"sequence":${sequence},"hash":"${hash}","entry":${json}}`;
    });
    this.#store.commit(() => {
      this.#store.run("INSERT INTO segments VALUES (?, ?)", sequence, lines.join("\n"));
      this.#store.run("INSERT OR REPLACE INTO sources VALUES (?, ?)", source, fresh.at(-1)?.sequence);
      this.#head.set({ sequence, hash });
      for (const [series, { value }] of summed(fresh.flatMap(({ json }) => tally(JSON.parse(json))))) {
        this.#store.run(
          "INSERT INTO metrics VALUES (?, ?) ON CONFLICT DO UPDATE SET value = value + excluded.value WHERE excluded.value > 0",
          series,
          value,
        );
      }
    });
  }

  metrics(): Sample[] {
    return this.#store
      .rows<{ series: string; value: number }>("SELECT * FROM metrics")
      .map(({ series, value }) => {
        const [family, suffix, labels] = JSON.parse(series);
        return { family, suffix: suffix ?? undefined, labels, value };
      });
  }

  read(after: number, limit: number): { lines: JournalLine[]; head: JournalHead } {
    const lines: JournalLine[] = [];
    let characters = 0;
    for (let last = after; lines.length < limit && characters < CHARACTERS_PER_PAGE; ) {
      const [segment] = this.#store.rows<{ last: number; lines: string }>(
        "SELECT * FROM segments WHERE last > ? ORDER BY last LIMIT 1",
        last,
      );
      if (!segment) break;
      const unread = segment.lines.split("\n").slice(last - segment.last);
      lines.push(...unread.map((line) => JSON.parse(line)));
      characters += segment.lines.length;
      last = segment.last;
    }
    return { lines: lines.slice(0, limit), head: this.#head.value };
  }
}
