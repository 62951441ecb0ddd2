import { DurableObject } from "cloudflare:workers";
import { CHAIN_START, chainHash, linkFault } from "../core/journal/chain.ts";
import type { Entry } from "../core/journal/events.ts";
import type { JournalHead, JournalLine, JournalPage } from "../core/journal/messages.ts";
import { MAX_JOURNAL_BYTES } from "../core/limits.ts";
import { type Sample, summed } from "../core/metrics/families.ts";
import { tally } from "../core/metrics/tally.ts";
import { WINDOW_MS } from "../core/policy/windows.ts";
import { type Refusal, refuse } from "../core/refusal.ts";
import { currentNetwork } from "./directory/cache.ts";
import type { Env } from "./env.ts";
import { Alarm } from "./storage/alarm.ts";
import type { LedgerRow } from "./storage/ledger.ts";
import { type Cell, Store } from "./storage/store.ts";

const MIGRATIONS = [
  `CREATE TABLE segments (
     last INTEGER PRIMARY KEY,  -- the sequence number of its last line
     at INTEGER NOT NULL,       -- no entry of it is later
     lines TEXT NOT NULL        -- one JournalLine each
   );
   CREATE TABLE sources (name TEXT PRIMARY KEY, last INTEGER NOT NULL) WITHOUT ROWID;
   CREATE TABLE metrics (series TEXT PRIMARY KEY, value REAL NOT NULL) WITHOUT ROWID;`,
];

const CHARACTERS_PER_PAGE = 4 * 1024 * 1024;
const SEGMENTS_PER_TRIM = 20_000;

/** A node's hash-chained audit log. A shipment is one row, however many entries it has. */
export class Journal extends DurableObject<Env> {
  readonly #store: Store;
  readonly #alarm: Alarm;
  readonly #start: Cell<JournalHead>;
  readonly #head: Cell<JournalHead>;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#store = new Store(ctx.storage, MIGRATIONS);
    this.#alarm = new Alarm(ctx);
    this.#start = this.#store.cell("start", CHAIN_START);
    this.#head = this.#store.cell("head", CHAIN_START);
  }

  /** Harmless to repeat: each source's entries are taken once, by their own sequence numbers. */
  append(source: string, rows: readonly LedgerRow[]): void {
    const [known] = this.#store.rows<{ last: number }>("SELECT last FROM sources WHERE name = ?", source);
    const fresh = rows.filter((row) => row.sequence > (known?.last ?? 0));
    if (fresh.length === 0) return;
    this.#store.commit(() => {
      this.#store.run("INSERT OR REPLACE INTO sources VALUES (?, ?)", source, fresh.at(-1)?.sequence);
      this.#chain(fresh.map(({ json }) => json));
      // Better to lose the oldest entries, which `keyhop audit verify` reports, than the newest.
      if (this.ctx.storage.sql.databaseSize > MAX_JOURNAL_BYTES) this.#trim(Number.MAX_SAFE_INTEGER, 64);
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

  read(after: number, limit: number): JournalPage {
    const lines: string[] = [];
    let characters = 0;
    for (let last = after; lines.length < limit && characters < CHARACTERS_PER_PAGE; ) {
      const [segment] = this.#store.rows<{ last: number; lines: string }>(
        "SELECT last, lines FROM segments WHERE last > ? ORDER BY last LIMIT 1",
        last,
      );
      if (!segment) break;
      lines.push(...segment.lines.split("\n").slice(last - segment.last));
      characters += segment.lines.length;
      last = segment.last;
    }
    const page = lines.slice(0, limit).map((line) => JSON.parse(line));
    return { lines: page, start: this.#start.value, head: this.#head.value };
  }

  /** Takes lines of a backup, which follow `start`. Harmless to repeat. */
  restore(start: JournalHead, lines: readonly JournalLine[]): Refusal | undefined {
    const fault = lines.map((line, i) => linkFault(lines[i - 1] ?? start, line)).find(Boolean);
    if (fault) return refuse("bad_request", `the backup's journal is broken: ${fault}`);
    const last = lines.at(-1) as JournalLine;
    if (this.read(last.sequence - 1, 1).lines[0]?.hash === last.hash) return undefined;
    const { sequence, hash } = this.#head.value;
    if (sequence > 0 && hash !== start.hash)
      return refuse("conflict", "this deployment has a journal of its own; restore only into a new one");
    this.#store.commit(() => {
      if (sequence === 0) for (const cell of [this.#start, this.#head]) cell.set(start);
      this.#chain(lines.map(({ entry }) => JSON.stringify(entry)));
    });
    return undefined;
  }

  /** The retention has changed. */
  async recheck(revision: number): Promise<void> {
    await currentNetwork(this.env, revision);
    this.#alarm.soon();
  }

  override alarm(): Promise<void> {
    return this.#alarm.ring("journal retention", async () => {
      const keepMs = (await currentNetwork(this.env)).file.journal.retention_days * WINDOW_MS.day;
      this.#store.commit(() => this.#trim(Date.now() - keepMs, SEGMENTS_PER_TRIM));
      const [next] = this.#store.rows<{ at: number }>(
        "SELECT at FROM segments ORDER BY last LIMIT 1 OFFSET 1",
      );
      if (!next) return;
      const dueAt = next.at + keepMs;
      this.#alarm.noLaterThan(dueAt <= Date.now() ? dueAt : Math.max(dueAt, Date.now() + WINDOW_MS.day));
    });
  }

  #chain(jsons: readonly string[]): void {
    let { sequence, hash } = this.#head.value;
    const lines = jsons.map((json) => {
      hash = chainHash(hash, ++sequence, json);
      return `{"sequence":${sequence},"hash":"${hash}","entry":${json}}`;
    });
    const entries = jsons.map((json): Entry => JSON.parse(json));
    const at = Math.max(...entries.map((entry) => entry.at));
    this.#store.run("INSERT INTO segments VALUES (?, ?, ?)", sequence, at, lines.join("\n"));
    this.#head.set({ sequence, hash });
    for (const [series, { value }] of summed(entries.flatMap(tally))) {
      this.#store.run(
        "INSERT INTO metrics VALUES (?, ?) ON CONFLICT DO UPDATE SET value = value + excluded.value WHERE excluded.value > 0",
        series,
        value,
      );
    }
    this.#store.whenCommitted(() => this.#alarm.noLaterThan(Date.now() + WINDOW_MS.day));
  }

  /** The newest expired entry stays. Its date, which the chain covers, proves that what went before was due. */
  #trim(before: number, mostSegments: number): void {
    const oldest = this.#store.rows<{ last: number; at: number }>(
      "SELECT last, at FROM segments ORDER BY last LIMIT ?",
      mostSegments,
    );
    const firstLive = oldest.findIndex(({ at }) => at > before);
    const kept = oldest[(firstLive === -1 ? oldest.length : firstLive) - 1]?.last;
    if (kept === undefined || kept <= this.#start.value.sequence + 1) return;
    const [previous] = this.read(kept - 2, 1).lines;
    const [line] = this.read(kept - 1, 1).lines;
    if (!previous || !line) return;
    this.#store.run("DELETE FROM segments WHERE last < ?", kept);
    this.#store.run("UPDATE segments SET lines = ? WHERE last = ?", JSON.stringify(line), kept);
    this.#start.set({ sequence: previous.sequence, hash: previous.hash });
  }
}
