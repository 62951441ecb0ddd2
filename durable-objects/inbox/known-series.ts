import { equalInConstantTime } from "../../core/bytes.ts";
import { KeyIds, type Locator } from "../../core/keys/key-id.ts";
import type { Series } from "../../core/relay/batch.ts";
import { batchName } from "../../core/relay/batch.ts";
import type { Sealer } from "../../core/sealing.ts";
import type { Books } from "../storage/books.ts";

interface Known {
  readonly series: Series;
  readonly idSecret: Uint8Array;
  readonly ids: KeyIds;
}

export interface Located extends Omit<Locator, "batch"> {
  /** Its name. */
  readonly batch: string;
  readonly series: Series;
}

/** The secrets by which an inbox reads key IDs. */
export class KnownSeries {
  readonly #books: Books;
  readonly #sealer: Sealer;
  /** The one that last read an ID comes first. */
  #known: Known[];

  constructor(books: Books, sealer: Sealer) {
    this.#books = books;
    this.#sealer = sealer;
    this.#known = books.store
      .rows<{ json: string; sealed: ArrayBuffer }>("SELECT json, sealed FROM series")
      .map((row) => {
        const idSecret = sealer.open(`series ${row.json}`, row.sealed);
        return { series: JSON.parse(row.json), idSecret, ids: new KeyIds(idSecret) };
      });
  }

  /** Returns false if the series is known with another secret or other targets. */
  learn(series: Series, idSecret: Uint8Array): boolean {
    const known = this.#known.find((entry) => entry.series.id === series.id);
    if (known)
      return equalInConstantTime(known.idSecret, idSecret) && targetsOf(known.series) === targetsOf(series);

    const json = JSON.stringify(series);
    const sealed = this.#sealer.seal(`series ${json}`, idSecret);
    this.#books.store.run("INSERT INTO series VALUES (?, ?, ?)", series.id, json, sealed);
    this.#known.unshift({ series, idSecret, ids: new KeyIds(idSecret) });
    this.#books.alarm.noLaterThan(series.expiresAt);
    return true;
  }

  /** Finds every ID, or gives the first that no series made. */
  locate(ids: readonly string[]): Map<string, Located> | { unknown: string } {
    const found = new Map<string, Located>();
    for (let rest = ids; rest.length > 0; rest = rest.filter((id) => !found.has(id))) {
      const first = rest[0] as string;
      if (!this.#readWith(this.#known[0], rest, found) || !found.has(first)) {
        const maker = this.#known.find((known) => known.ids.decode([first])[0]);
        if (!maker) return { unknown: first };
        this.#known = [maker, ...this.#known.filter((known) => known !== maker)];
        this.#readWith(maker, rest, found);
      }
    }
    return found;
  }

  /** Called inside the ledger's sweep. No batch outlives its series. */
  expire(): void {
    const { store, alarm } = this.#books;
    const now = Date.now();
    for (const { series } of this.#known) {
      if (series.expiresAt <= now) store.run("DELETE FROM series WHERE id = ?", series.id);
    }
    store.whenCommitted(() => {
      this.#known = this.#known.filter(({ series }) => series.expiresAt > now);
      for (const { series } of this.#known) alarm.noLaterThan(series.expiresAt);
    });
  }

  #readWith(known: Known | undefined, ids: readonly string[], found: Map<string, Located>): boolean {
    if (!known) return false;
    const { series } = known;
    // A name that is made once is hashed once.
    const names = new Map<number, string>();
    for (const [i, locator] of known.ids.decode(ids).entries()) {
      if (!locator) continue;
      const batch = names.get(locator.batch) ?? batchName(series.id, locator.batch);
      names.set(locator.batch, batch);
      found.set(ids[i] as string, {
        series,
        batch,
        offset: locator.offset,
        lengthBytes: locator.lengthBytes,
      });
    }
    return true;
  }
}

function targetsOf({ targets }: Series): string {
  return JSON.stringify(targets.map(({ id, node }) => [id, node]));
}
