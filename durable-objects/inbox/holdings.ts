import { asBuffer } from "../../core/bytes.ts";
import type { Span } from "../../core/journal/events.ts";
import { keepOnly, type Ranges, sizeOf, subtract, union } from "../../core/ranges.ts";
import type { Sealer } from "../../core/sealing.ts";
import type { Books } from "../storage/books.ts";

const CACHE_BYTES = 4 * 1024 * 1024;
const EXPIRIES_PER_SWEEP = 500;

type Unredeemed = Map<string, Ranges>;

interface Holding {
  readonly expiresAt: number;
  /** For each target at this node, the bytes that it has yet to redeem. */
  readonly unredeemed: Unredeemed;
}

/** An inbox's batches, and what each target may still take from them. */
export class Holdings {
  readonly #books: Books;
  readonly #sealer: Sealer;
  readonly #master: string;
  /** Batches with redemptions that only the ledger has stored. */
  readonly #changed = new Map<string, Holding>();
  readonly #opened = new Map<string, Buffer>();
  #openedBytes = 0;

  constructor(books: Books, sealer: Sealer, master: string) {
    this.#books = books;
    this.#sealer = sealer;
    this.#master = master;
    for (const entry of books.ledger.unfolded()) {
      if (entry.type === "keys_redeemed" || entry.type === "keys_voided")
        this.markRedeemed(entry.target, entry.spans);
    }
  }

  has(name: string): boolean {
    return this.#holding(name) !== undefined;
  }

  add(name: string, key: Uint8Array, targets: readonly string[], expiresAt: number): void {
    const unredeemed = JSON.stringify(targets.map((target) => [target, [[0, key.length]]]));
    const sealed = this.#sealer.seal(`batch ${name}`, key);
    this.#books.store.run("INSERT INTO batches VALUES (?, ?, ?, ?)", name, expiresAt, unredeemed, sealed);
    this.#books.alarm.noLaterThan(expiresAt);
  }

  redeemableBy(target: string, name: string): Ranges {
    const holding = this.#holding(name);
    return (holding && holding.expiresAt > Date.now() && holding.unredeemed.get(target)) || [];
  }

  bytesOf(name: string): Buffer {
    const cached = this.#opened.get(name);
    if (cached) return cached;
    const [row] = this.#books.store.rows<{ sealed: ArrayBuffer }>(
      "SELECT sealed FROM batches WHERE name = ?",
      name,
    );
    if (!row) throw new Error("an inbox has lost a batch");
    const bytes = asBuffer(this.#sealer.open(`batch ${name}`, row.sealed));
    if (this.#openedBytes > CACHE_BYTES) this.#forgetOpened();
    this.#opened.set(name, bytes);
    this.#openedBytes += bytes.length;
    return bytes;
  }

  /** In memory only: the ledger entry is what makes this durable. */
  markRedeemed(target: string, spans: readonly Span[]): void {
    for (const [name, spansOfBatch] of Map.groupBy(spans, ([batch]) => batch)) {
      const holding = this.#holding(name);
      if (!holding) continue;
      const taken = spansOfBatch.map(([, start, end]) => [start, end] as const);
      holding.unredeemed.set(target, subtract(holding.unredeemed.get(target) ?? [], taken));
      this.#changed.set(name, holding);
    }
  }

  /** Erases what every target has redeemed, and what has expired. Called inside the ledger's sweep. */
  fold(): void {
    const { store, alarm } = this.#books;
    for (const [name, { unredeemed }] of this.#changed) {
      const live = stillWanted(unredeemed);
      if (live.length === 0) store.run("DELETE FROM batches WHERE name = ?", name);
      else {
        const sealed = this.#sealer.seal(`batch ${name}`, keepOnly(this.bytesOf(name), 0, live));
        store.run(
          "UPDATE batches SET unredeemed = ?, sealed = ? WHERE name = ?",
          JSON.stringify([...unredeemed]),
          sealed,
          name,
        );
      }
    }
    this.#expire();
    const [next] = store.rows<{ at: number | null }>("SELECT min(expires_at) AS at FROM batches");
    store.whenCommitted(() => {
      this.#changed.clear();
      this.#forgetOpened();
      alarm.noLaterThan(next?.at ?? undefined);
    });
  }

  #expire(): void {
    const { store, ledger } = this.#books;
    const expired = store.rows<{ name: string; unredeemed: string }>(
      "SELECT name, unredeemed FROM batches WHERE expires_at <= ? LIMIT ?",
      Date.now(),
      EXPIRIES_PER_SWEEP,
    );
    for (const { name, unredeemed } of expired) {
      store.run("DELETE FROM batches WHERE name = ?", name);
      const lengthBytes = sizeOf(stillWanted(new Map(JSON.parse(unredeemed))));
      ledger.record({ type: "batch_expired", batch: name, master: this.#master, held: "inbox", lengthBytes });
    }
  }

  #holding(name: string): Holding | undefined {
    const changed = this.#changed.get(name);
    if (changed) return changed;
    const [row] = this.#books.store.rows<{ expires_at: number; unredeemed: string }>(
      "SELECT expires_at, unredeemed FROM batches WHERE name = ?",
      name,
    );
    return row && { expiresAt: row.expires_at, unredeemed: new Map(JSON.parse(row.unredeemed)) };
  }

  #forgetOpened(): void {
    this.#opened.clear();
    this.#openedBytes = 0;
  }
}

function stillWanted(unredeemed: Unredeemed): Ranges {
  return [...unredeemed.values()].reduce(union, []);
}
