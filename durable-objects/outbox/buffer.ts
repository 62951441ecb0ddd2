import { asBuffer, concat } from "../../core/bytes.ts";
import type { Span } from "../../core/journal/events.ts";
import type { KeyOrder } from "../../core/keys/demand.ts";
import type { Key } from "../../core/keys/key.ts";
import { ID_SECRET_BYTES, KeyIds } from "../../core/keys/key-id.ts";
import { batchName } from "../../core/relay/batch.ts";
import type { Sealer } from "../../core/sealing.ts";
import type { OutboxAddress } from "../addresses.ts";
import type { Books } from "../storage/books.ts";
import type { Relayed } from "./relay.ts";

/** Tails too short for the size last asked for. They serve smaller keys, but must not pile up. */
const MOST_REMNANTS = 8;

type Row = { name: string; number: number; issue_until: number; start: number; sealed: ArrayBuffer };

interface Held {
  readonly name: string;
  readonly number: number;
  readonly issueUntil: number;
  readonly idSecret: Uint8Array;
  readonly ids: KeyIds;
  /** The batch from `start` on, as it is stored. */
  bytes: Uint8Array;
  start: number;
  /** Everything before this offset has been issued. */
  cursor: number;
}

/** An outbox's relayed key. Keys are cut from the front of each batch, oldest batch first. */
export class KeyBuffer {
  readonly #books: Books;
  readonly #sealer: Sealer;
  readonly #address: OutboxAddress;
  readonly #batches = new Map<string, Held>();
  #lastKeyBytes = 1;

  constructor(books: Books, sealer: Sealer, address: OutboxAddress) {
    this.#books = books;
    this.#sealer = sealer;
    this.#address = address;
    for (const row of books.store.rows<Row>("SELECT * FROM batches ORDER BY issue_until, number")) {
      const plain = sealer.open(`batch ${row.name} ${row.start}`, row.sealed);
      const { name, number, issue_until: issueUntil, start } = row;
      const idSecret = plain.subarray(0, ID_SECRET_BYTES);
      const bytes = plain.subarray(ID_SECRET_BYTES);
      this.#batches.set(name, {
        name,
        number,
        issueUntil,
        idSecret,
        ids: new KeyIds(idSecret),
        bytes,
        start,
        cursor: start,
      });
    }
    for (const entry of books.ledger.unfolded()) {
      if (entry.type === "keys_issued" || entry.type === "keys_drawn") this.#advance(entry.spans);
    }
  }

  count(keyBytes: number): number {
    return this.#live().reduce((sum, held) => sum + Math.floor(remainingBytes(held) / keyBytes), 0);
  }

  add({ batch, payload: { idSecret, key } }: Relayed, issueUntil: number): void {
    const { number } = batch;
    const name = batchName(batch.series.id, number);
    const held = {
      name,
      number,
      issueUntil,
      idSecret,
      ids: new KeyIds(idSecret),
      bytes: key,
      start: 0,
      cursor: 0,
    };
    this.#write(held);
    this.#batches.set(name, held);
    this.#books.alarm.noLaterThan(issueUntil);
  }

  /** Issues the whole order for one row written, or nothing. */
  cut({ count, keyBytes, isForPeer }: KeyOrder): Key[] | undefined {
    const cuts: { held: Held; count: number }[] = [];
    let lacking = count;
    for (const held of this.#live()) {
      const fits = Math.min(lacking, Math.floor(remainingBytes(held) / keyBytes));
      if (fits > 0) cuts.push({ held, count: fits });
      lacking -= fits;
    }
    if (lacking > 0) return undefined;

    const keys = cuts.flatMap((cut) => keysAtCursor(cut.held, cut.count, keyBytes));
    const spans = cuts.map(
      ({ held, count: fits }): Span => [held.name, held.cursor, held.cursor + fits * keyBytes],
    );
    const { master, targets } = this.#address;
    this.#books.ledger.record({
      type: isForPeer ? "keys_drawn" : "keys_issued",
      master: master.id,
      targets: targets.map(({ id }) => id),
      count,
      spans,
    });
    this.#advance(spans);
    this.#lastKeyBytes = keyBytes;
    return keys;
  }

  /** A target's node has lost its copy, so none of this may be issued. */
  abandon(): void {
    const { store, ledger } = this.#books;
    store.commit(() => {
      for (const { name } of this.#live()) {
        store.run("DELETE FROM batches WHERE name = ?", name);
        ledger.record({
          type: "batch_abandoned",
          batch: name,
          master: this.#address.master.id,
          reason: "a target's node dropped it",
        });
        store.whenCommitted(() => this.#batches.delete(name));
      }
    });
  }

  /** Erases what was issued or has expired. Called inside the ledger's sweep. */
  fold(): void {
    const { store, ledger, alarm } = this.#books;
    const now = Date.now();
    const all = [...this.#batches.values()];
    const remnants = all.filter(
      (held) => remainingBytes(held) > 0 && remainingBytes(held) < this.#lastKeyBytes,
    );
    const surplus = new Set(remnants.slice(0, -MOST_REMNANTS));

    for (const held of all) {
      const lengthBytes = remainingBytes(held);
      if (lengthBytes === 0 || held.issueUntil <= now || surplus.has(held)) {
        store.run("DELETE FROM batches WHERE name = ?", held.name);
        const master = this.#address.master.id;
        if (lengthBytes > 0)
          ledger.record({ type: "batch_expired", batch: held.name, master, held: "outbox", lengthBytes });
        store.whenCommitted(() => this.#batches.delete(held.name));
        continue;
      }
      store.whenCommitted(() => alarm.noLaterThan(held.issueUntil));
      if (held.cursor === held.start) continue;
      const trimmed = { ...held, bytes: held.bytes.slice(held.cursor - held.start), start: held.cursor };
      this.#write(trimmed);
      store.whenCommitted(() => this.#batches.set(held.name, trimmed));
    }
  }

  #live(): Held[] {
    const now = Date.now();
    return [...this.#batches.values()].filter((held) => held.issueUntil > now && remainingBytes(held) > 0);
  }

  #advance(spans: readonly Span[]): void {
    for (const [name, , end] of spans) {
      const held = this.#batches.get(name);
      if (held) held.cursor = Math.max(held.cursor, end);
    }
  }

  #write({ name, number, issueUntil, start, idSecret, bytes }: Held): void {
    const sealed = this.#sealer.seal(`batch ${name} ${start}`, concat([idSecret, bytes]));
    this.#books.store.run(
      "INSERT OR REPLACE INTO batches VALUES (?, ?, ?, ?, ?)",
      name,
      number,
      issueUntil,
      start,
      sealed,
    );
  }
}

function remainingBytes({ start, bytes, cursor }: Held): number {
  return start + bytes.length - cursor;
}

function keysAtCursor(held: Held, count: number, lengthBytes: number): Key[] {
  const offsetOf = (i: number): number => held.cursor + i * lengthBytes;
  const locators = Array.from({ length: count }, (_, i) => ({
    batch: held.number,
    offset: offsetOf(i),
    lengthBytes,
  }));
  const bytes = asBuffer(held.bytes);
  return held.ids.encode(locators).map((id, i) => ({
    id,
    base64: bytes.toString("base64", offsetOf(i) - held.start, offsetOf(i + 1) - held.start),
  }));
}
