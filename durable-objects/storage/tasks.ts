import { retryDelayMs } from "../../core/backoff.ts";
import type { Sealer } from "../../core/sealing.ts";
import type { SealedTable } from "../custody/resealing.ts";
import { logFault } from "../log.ts";
import type { Books } from "./books.ts";

export const TASKS_TABLE = `CREATE TABLE tasks (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  due_at INTEGER NOT NULL,
  attempts INTEGER NOT NULL,
  until INTEGER NOT NULL,
  json TEXT NOT NULL,
  sealed BLOB  -- key that the task needs
);`;

export const SEALED_TASKS: SealedTable = { table: "tasks", label: "'task'" };

const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 60_000;
const MOST_AT_ONCE = 32;

type Row = { attempts: number; until: number; json: string; sealed: ArrayBuffer | null };

export interface Attempt {
  /** From 1. */
  readonly number: number;
  /** If this one fails, there is no other. */
  readonly isLast: boolean;
  readonly secret?: Uint8Array;
}

/** Work that outlasts a restart, and is tried with back-off until it is done or its time is up. */
export class Tasks<Task> {
  readonly #books: Books;
  readonly #sealer: Sealer;
  readonly #perform: (task: Task, attempt: Attempt) => Promise<boolean>;
  readonly #running = new Map<number, Promise<void>>();

  /** `perform` gives true when the task is done. */
  constructor(books: Books, sealer: Sealer, perform: (task: Task, attempt: Attempt) => Promise<boolean>) {
    this.#books = books;
    this.#sealer = sealer;
    this.#perform = perform;
  }

  get count(): number {
    return this.#books.store.rows<{ n: number }>("SELECT count(*) AS n FROM tasks")[0]?.n ?? 0;
  }

  /** The alarm runs it after `delayMs`, unless `run` or `cancel` comes first. */
  add(task: Task, options: { until: number; delayMs?: number; secret?: Uint8Array }): number {
    const { store, alarm } = this.#books;
    const dueAt = Date.now() + (options.delayMs ?? FIRST_RETRY_MS);
    const sealed = options.secret ? this.#sealer.seal("task", options.secret) : null;
    const [row] = store.rows<{ id: number }>(
      "INSERT INTO tasks VALUES (NULL, ?, 0, ?, ?, ?) RETURNING id",
      dueAt,
      options.until,
      JSON.stringify(task),
      sealed,
    );
    store.whenCommitted(() => alarm.noLaterThan(dueAt));
    return row?.id as number;
  }

  /** Returns false if it has already been tried. */
  cancel(id: number): boolean {
    return (
      this.#books.store.rows("DELETE FROM tasks WHERE id = ? AND attempts = 0 RETURNING id", id).length > 0
    );
  }

  /** Makes one attempt now, or joins the one under way. It never rejects. */
  run(id: number): Promise<void> {
    const running =
      this.#running.get(id) ??
      this.#attempt(id)
        .catch((error) => logFault("task", error))
        .finally(() => this.#running.delete(id));
    this.#running.set(id, running);
    return running;
  }

  /** For the alarm. It does not wait, so a slow peer holds up no sweep. */
  runDue(): void {
    const { store, alarm } = this.#books;
    const rows = store.rows<{ id: number; due_at: number }>(
      "SELECT id, due_at FROM tasks ORDER BY due_at LIMIT ?",
      1 + this.#running.size + MOST_AT_ONCE,
    );
    const due = rows.filter(({ id, due_at }) => due_at <= Date.now() && !this.#running.has(id));
    for (const { id } of due.slice(0, MOST_AT_ONCE)) void this.run(id);
    if (rows[0]) alarm.noLaterThan(Math.max(rows[0].due_at, Date.now() + FIRST_RETRY_MS / 2));
  }

  async #attempt(id: number): Promise<void> {
    const { store, alarm } = this.#books;
    const [row] = store.rows<Row>("SELECT * FROM tasks WHERE id = ?", id);
    if (!row) return;
    // Stored first, so that after a restart it is known that something may have been sent.
    const dueAt = Date.now() + retryDelayMs(row.attempts, FIRST_RETRY_MS, LONGEST_RETRY_MS);
    store.run("UPDATE tasks SET attempts = attempts + 1, due_at = ? WHERE id = ?", dueAt, id);
    alarm.noLaterThan(dueAt);
    const isLast = Date.now() >= row.until;
    let isDone = false;
    try {
      const secret = row.sealed ? this.#sealer.open("task", row.sealed) : undefined;
      isDone = await this.#perform(JSON.parse(row.json), { number: row.attempts + 1, isLast, secret });
    } finally {
      if (isDone || isLast) store.run("DELETE FROM tasks WHERE id = ?", id);
    }
  }
}
