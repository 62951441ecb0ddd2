import type { CounterState } from "../../core/admin/backup.ts";
import { WINDOW_MS } from "../../core/policy/windows.ts";
import type { Books } from "../storage/books.ts";
import type { Cell } from "../storage/store.ts";

/** Amounts are decimal text, since they can pass 64 bits. `before` is the account's sum so far. */
export const CHARGES_TABLE = `CREATE TABLE charges (
  account TEXT, at INTEGER, serial INTEGER, before TEXT NOT NULL, amount TEXT NOT NULL,
  PRIMARY KEY (account, at, serial)
) WITHOUT ROWID;`;

/** Names one charge, so that it can be given back. */
export interface Receipt {
  readonly account: string;
  readonly at: number;
  readonly serial: number;
}

type Row = { at: number; serial: number; before: string; amount: string };

/** A minute with more charges than this becomes one row, once it is too old for the shortest window and for a refund. */
const MOST_ROWS_A_MINUTE = 16;
const MERGE_AFTER_MS = 2 * WINDOW_MS.minute;

/** Sums over windows of up to a day, for one row written and two read. Callers hold a transaction. */
export class RollingTotals {
  readonly #books: Books;
  readonly #mergedUpTo: Cell<number>;

  constructor(books: Books) {
    this.#books = books;
    this.#mergedUpTo = books.store.cell("merged up to", 0);
  }

  within(account: string, windowMs: number): bigint {
    const [first] = this.#since(account, Date.now() - windowMs, 1);
    return first ? sumAfter(this.#last(account)) - BigInt(first.before) : 0n;
  }

  /** Seconds until `excess` has left the window, or until it is clear that the wait is long. */
  secondsToShed(account: string, windowMs: number, excess: bigint): number {
    const rows = this.#since(account, Date.now() - windowMs, 256);
    const row = rows.find((later) => sumAfter(later) - BigInt(rows[0]?.before ?? 0) >= excess) ?? rows.at(-1);
    const waitMs = row ? row.at + windowMs - Date.now() : windowMs;
    return Math.min(windowMs / 1000, Math.max(1, Math.ceil(waitMs / 1000)));
  }

  charge(account: string, amount: bigint, now = Date.now()): Receipt {
    const { store, alarm } = this.#books;
    const last = this.#last(account);
    // A clock that steps back must not put a charge out of order.
    const [at, serial] = [Math.max(now, last?.at ?? 0), (last?.serial ?? 0) + 1];
    store.run(
      "INSERT INTO charges VALUES (?, ?, ?, ?, ?)",
      account,
      at,
      serial,
      `${sumAfter(last)}`,
      `${amount}`,
    );
    store.whenCommitted(() => alarm.noLaterThan(at + 2 * WINDOW_MS.day));
    return { account, at, serial };
  }

  /** Lowers a charge to `amount`. Harmless to repeat. */
  reduce({ account, at, serial }: Receipt, amount: bigint): void {
    // Its row may hold other charges by now.
    if (at <= this.#mergedUpTo.value) return;
    const { store } = this.#books;
    const [charge, ...later] = store.rows<Row>(
      "SELECT * FROM charges WHERE account = ? AND (at, serial) >= (?, ?) ORDER BY at, serial",
      account,
      at,
      serial,
    );
    if (charge?.serial !== serial || BigInt(charge.amount) <= amount) return;
    const set = (column: string, value: bigint, row: Row): void =>
      store.run(
        `UPDATE charges SET ${column} = ? WHERE (account, at, serial) = (?, ?, ?)`,
        `${value}`,
        account,
        row.at,
        row.serial,
      );
    set("amount", amount, charge);
    for (const row of later) set("before", BigInt(row.before) - BigInt(charge.amount) + amount, row);
  }

  /** The last day, summed by the quarter of an hour. Each sum has the time of its last charge, so it never lapses early. */
  summary(): CounterState["charges"] {
    return this.accounts().flatMap((account) => {
      const sums: CounterState["charges"] = [];
      for (let [first] = this.#since(account, Date.now() - WINDOW_MS.day, 1); first; ) {
        const last = this.#last(account, first.at + WINDOW_MS.hour / 4) as Row;
        sums.push({ account, at: last.at, amount: `${sumAfter(last) - BigInt(first.before)}` });
        [first] = this.#since(account, last.at, 1);
      }
      return sums;
    });
  }

  restore(charges: CounterState["charges"]): void {
    this.#books.store.run("DELETE FROM charges");
    for (const { account, amount, at } of charges)
      this.charge(account, BigInt(amount), Math.min(at, Date.now()));
  }

  /** Drops the charges that no window reaches, and merges busy minutes. Called inside the ledger's sweep. */
  prune(): void {
    const { store, alarm } = this.#books;
    for (const account of this.accounts()) {
      store.run("DELETE FROM charges WHERE account = ? AND at <= ?", account, Date.now() - WINDOW_MS.day);
      const last = this.#last(account);
      if (last) store.whenCommitted(() => alarm.noLaterThan(last.at + 2 * WINDOW_MS.day));
    }
    const upTo = endOfMinute(Date.now() - MERGE_AFTER_MS) - WINDOW_MS.minute;
    if (upTo <= this.#mergedUpTo.value) return;
    for (const account of this.accounts()) this.#merge(account, this.#mergedUpTo.value, upTo);
    this.#mergedUpTo.set(upTo);
  }

  /** One by one, so that the key's order spares a scan of the whole day. */
  accounts(prefix = ""): string[] {
    const found: string[] = [];
    for (;;) {
      const [next] = this.#books.store.rows<{ account: string }>(
        "SELECT account FROM charges WHERE account > ? LIMIT 1",
        found.at(-1) ?? prefix,
      );
      if (!next?.account.startsWith(prefix)) return found;
      found.push(next.account);
    }
  }

  /** A busy minute's charges take the time of its last, so none lapses early. */
  #merge(account: string, after: number, upTo: number): void {
    const { store } = this.#books;
    for (let [first] = this.#since(account, after, 1); first && first.at <= upTo; ) {
      const last = this.#last(account, endOfMinute(first.at)) as Row;
      if (last.serial - first.serial >= MOST_ROWS_A_MINUTE) {
        const amount = sumAfter(last) - BigInt(first.before);
        store.run("DELETE FROM charges WHERE account = ? AND at BETWEEN ? AND ?", account, first.at, last.at);
        store.run(
          "INSERT INTO charges VALUES (?, ?, ?, ?, ?)",
          account,
          last.at,
          last.serial,
          first.before,
          `${amount}`,
        );
      }
      [first] = this.#since(account, last.at, 1);
    }
  }

  #since(account: string, time: number, limit: number): Row[] {
    return this.#books.store.rows<Row>(
      "SELECT * FROM charges WHERE account = ? AND at > ? ORDER BY at, serial LIMIT ?",
      account,
      time,
      limit,
    );
  }

  #last(account: string, upTo = Number.MAX_SAFE_INTEGER): Row | undefined {
    return this.#books.store.rows<Row>(
      "SELECT * FROM charges WHERE account = ? AND at <= ? ORDER BY at DESC, serial DESC LIMIT 1",
      account,
      upTo,
    )[0];
  }
}

function sumAfter(row: Row | undefined): bigint {
  return row ? BigInt(row.before) + BigInt(row.amount) : 0n;
}

function endOfMinute(time: number): number {
  return Math.ceil(time / WINDOW_MS.minute) * WINDOW_MS.minute;
}
