import { concat } from "../../core/bytes.ts";
import { MAX_BLOCK_BYTES } from "../../core/limits.ts";
import { type Histogram, histogramOf } from "../../core/link/entropy.ts";
import type { Reading } from "../../core/link/trend.ts";
import {
  covers,
  intersect,
  keepOnly,
  lowest,
  type Range,
  type Ranges,
  sizeOf,
  subtract,
  union,
} from "../../core/ranges.ts";
import { afterInflow, type Inflow, type Level, levelOf } from "../../core/routing/level.ts";
import type { Sealer } from "../../core/sealing.ts";
import type { Books } from "../storage/books.ts";
import type { Cell } from "../storage/store.ts";

/** A message that a later one overtook has this long to arrive. */
const STRAGGLER_MS = 30_000;

const ENTROPY_SAMPLE_BYTES = 256 * 1024;

type BlockRow = { start: number; length: number; sealed: ArrayBuffer };

/** Every byte of a link has an address, the same at both ends. A byte in neither set is spent. */
interface Ownership {
  /** Bytes that this end alone may spend. */
  readonly mine: Ranges;
  /** Bytes that the far end may spend, and that this end has not seen it spend. */
  readonly theirs: Ranges;
  /** Spent, and not yet erased from their blocks. */
  readonly toErase: Ranges;
  readonly overtaken: { below: number; at: number } | null;
  readonly inflow: Inflow;
  readonly confirmedBytes: number;
  /** The end of the highest range that this end has spent or granted; and that it has seen the far end do so. */
  readonly spentUpTo: number;
  readonly seenUpTo: number;
}

const EMPTY: Ownership = {
  mine: [],
  theirs: [],
  toErase: [],
  overtaken: null,
  inflow: { at: 0, bytes: 0 },
  confirmedBytes: 0,
  spentUpTo: 0,
  seenUpTo: 0,
};

/** One end's confirmed link key, and which of it is spent. Callers wrap changes in a transaction. */
export class Stock {
  readonly #books: Books;
  readonly #sealer: Sealer;
  readonly #link: string;
  readonly #ownership: Cell<Ownership>;
  #sample: { ranges: string; histogram: Histogram } | undefined;

  constructor(books: Books, sealer: Sealer, link: string) {
    this.#books = books;
    this.#sealer = sealer;
    this.#link = link;
    this.#ownership = books.store.cell("ownership", EMPTY);
  }

  get ownBytes(): number {
    return sizeOf(this.#ownership.value.mine);
  }

  get totalBytes(): number {
    return this.ownBytes + sizeOf(this.#ownership.value.theirs);
  }

  get level(): Level {
    return levelOf(this.totalBytes, this.#ownership.value.inflow, Date.now());
  }

  get marks(): Pick<Ownership, "spentUpTo" | "seenUpTo"> {
    return this.#ownership.value;
  }

  get reading(): Reading {
    return {
      at: Date.now(),
      stockBytes: this.totalBytes,
      confirmedBytes: this.#ownership.value.confirmedBytes,
    };
  }

  add(block: number, start: number, bytes: Uint8Array, owner: "mine" | "theirs"): void {
    const ranges: Ranges = [[start, start + bytes.length]];
    const sealed = this.#sealer.seal(`block ${start}`, bytes);
    this.#books.store.run("INSERT INTO blocks VALUES (?, ?, ?)", start, bytes.length, sealed);
    const before = this.#ownership.value;
    const inflow = afterInflow(before.inflow, bytes.length, Date.now());
    this.#ownership.update({
      [owner]: union(before[owner], ranges),
      inflow,
      confirmedBytes: before.confirmedBytes + bytes.length,
    });
    this.#books.ledger.record({ type: "block_confirmed", link: this.#link, block, ranges });
  }

  /** The only way that this end's bytes leave. They go lowest first, which the far end relies on. */
  spend(lengthBytes: number): { ranges: Ranges; bytes: Uint8Array } {
    const { mine, toErase } = this.#ownership.value;
    const ranges = lowest(mine, lengthBytes);
    const bytes = this.#read(ranges);
    this.#ownership.update({
      mine: subtract(mine, ranges),
      toErase: union(toErase, ranges),
      spentUpTo: endOfAll(ranges, this.marks.spentUpTo),
    });
    return { ranges, bytes };
  }

  /** Passes this end's next bytes to the far end, for good. */
  giveAway(lengthBytes: number): Ranges {
    const { mine, theirs } = this.#ownership.value;
    const ranges = lowest(mine, lengthBytes);
    this.#ownership.update({
      mine: subtract(mine, ranges),
      theirs: union(theirs, ranges),
      spentUpTo: endOfAll(ranges, this.marks.spentUpTo),
    });
    return ranges;
  }

  holdsTheirs(ranges: Ranges): boolean {
    return covers(this.#ownership.value.theirs, ranges);
  }

  /** Reads bytes that the far end says it spent, to check its tag. Nothing is spent by looking. */
  peekTheirs(ranges: Ranges): Uint8Array | undefined {
    return this.holdsTheirs(ranges) ? this.#read(ranges) : undefined;
  }

  /** After a tag has verified: the far end has spent `spent`, and has granted `granted`. */
  accept(spent: Ranges, granted: Ranges = []): void {
    const before = this.#ownership.value;
    const theirs = subtract(before.theirs, union(spent, granted));
    const below = spent[0]?.[0] ?? 0;
    const skipped = (theirs[0]?.[0] ?? below) < below;
    this.#ownership.update({
      mine: union(before.mine, granted),
      theirs,
      toErase: union(before.toErase, spent),
      seenUpTo: endOfAll(union(spent, granted), before.seenUpTo),
      overtaken: skipped ? (before.overtaken ?? { below, at: Date.now() }) : null,
    });
  }

  burnAll(reason: string): void {
    const { mine, theirs } = this.#ownership.value;
    this.#recordBurn(union(mine, theirs), reason);
    this.#books.store.run("DELETE FROM blocks");
    this.#sample = undefined;
    this.#ownership.set({ ...EMPTY, confirmedBytes: this.#ownership.value.confirmedBytes });
  }

  /** Of the stock, scaled up from a sample of its newest bytes. Watchers ask often, and the sample seldom changes. */
  histogram(): Histogram {
    const live = union(this.#ownership.value.mine, this.#ownership.value.theirs);
    const newest = subtract(live, lowest(live, Math.max(0, sizeOf(live) - ENTROPY_SAMPLE_BYTES)));
    if (this.#sample?.ranges !== `${newest}`)
      this.#sample = { ranges: `${newest}`, histogram: histogramOf(this.#read(newest)) };
    return this.#sample.histogram.map((count) => count && (count * sizeOf(live)) / sizeOf(newest));
  }

  /** Burns what lost messages spent, and erases all spent bytes. */
  sweep(): void {
    this.#burnStragglers();
    const { mine, theirs, toErase } = this.#ownership.value;
    if (toErase.length === 0) return;
    const live = union(mine, theirs);
    const { store } = this.#books;
    for (const range of toErase) {
      for (const [start, end] of this.#blocksAround(range)) {
        if (intersect([[start, end]], live).length === 0) {
          store.run("DELETE FROM blocks WHERE start = ?", start);
        } else {
          const sealed = this.#sealer.seal(`block ${start}`, keepOnly(this.#open(start), start, live));
          store.run("UPDATE blocks SET sealed = ? WHERE start = ?", sealed, start);
        }
      }
    }
    this.#ownership.update({ toErase: [] });
  }

  /** The far end spends in order, so its bytes below a message that arrived were sent before it. */
  #burnStragglers(): void {
    const { theirs, toErase, overtaken } = this.#ownership.value;
    if (!overtaken) return;
    const dueAt = overtaken.at + STRAGGLER_MS;
    if (Date.now() < dueAt) {
      this.#books.store.whenCommitted(() => this.#books.alarm.noLaterThan(dueAt));
      return;
    }
    const lost = intersect(theirs, [[0, overtaken.below]]);
    this.#recordBurn(lost, "the far end spent it on a message that never arrived");
    this.#ownership.update({
      theirs: subtract(theirs, lost),
      toErase: union(toErase, lost),
      overtaken: null,
    });
  }

  #recordBurn(ranges: Ranges, reason: string): void {
    if (ranges.length > 0)
      this.#books.ledger.record({ type: "link_key_burned", link: this.#link, ranges, reason });
  }

  #read(ranges: Ranges): Uint8Array {
    const parts = ranges.flatMap(([from, to]) =>
      this.#blocksAround([from, to]).map(([start]) =>
        this.#open(start).subarray(Math.max(0, from - start), to - start),
      ),
    );
    const bytes = concat(parts);
    if (bytes.length !== sizeOf(ranges))
      throw new Error("a pool's blocks do not hold the bytes that it owns");
    return bytes;
  }

  #blocksAround([from, to]: Range): Range[] {
    return this.#books.store
      .rows<Omit<BlockRow, "sealed">>(
        "SELECT start, length FROM blocks WHERE start > ? AND start < ? AND start + length > ? ORDER BY start",
        from - MAX_BLOCK_BYTES,
        to,
        from,
      )
      .map(({ start, length }) => [start, start + length]);
  }

  #open(start: number): Uint8Array {
    const [row] = this.#books.store.rows<BlockRow>("SELECT sealed FROM blocks WHERE start = ?", start);
    return this.#sealer.open(`block ${start}`, (row as BlockRow).sealed);
  }
}

function endOfAll(ranges: Ranges, atLeast: number): number {
  return Math.max(atLeast, ranges.at(-1)?.[1] ?? 0);
}
