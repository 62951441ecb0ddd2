import { Buffer } from "node:buffer";
import { asBuffer } from "../../../core/bytes.ts";
import type { KeyOrder } from "../../../core/keys/demand.ts";
import type { Key } from "../../../core/keys/key.ts";
import type { Sealer } from "../../../core/sealing.ts";
import type { Books } from "../../storage/books.ts";
import type { Cell } from "../../storage/store.ts";

export const SHELF_TABLE = "CREATE TABLE shelf (sealed BLOB NOT NULL);";

type Shelved = Key & { readonly until: number };

/** Keys of one size that a peer already holds, and that are not yet issued. Taking some writes only a count. */
export class Shelf {
  readonly #books: Books;
  readonly #sealer: Sealer;
  readonly #taken: Cell<number>;
  #stored: { keyBytes: number; keys: Shelved[] };

  constructor(books: Books, sealer: Sealer) {
    this.#books = books;
    this.#sealer = sealer;
    this.#taken = books.store.cell("taken from shelf", 0);
    const [row] = books.store.rows<{ sealed: ArrayBuffer }>("SELECT sealed FROM shelf");
    this.#stored = row
      ? JSON.parse(asBuffer(sealer.open("shelf", row.sealed)).toString())
      : { keyBytes: 0, keys: [] };
  }

  count(keyBytes: number): number {
    return keyBytes === this.#stored.keyBytes
      ? this.#rest().filter(({ until }) => until > Date.now()).length
      : 0;
  }

  takes(keyBytes: number): boolean {
    return keyBytes === this.#stored.keyBytes || this.#rest().length === 0;
  }

  /** Called inside a transaction. */
  take({ count, keyBytes }: KeyOrder): Key[] | undefined {
    const keys = this.#stored.keys.slice(this.#taken.value, this.#taken.value + count);
    if (
      keyBytes !== this.#stored.keyBytes ||
      keys.length < count ||
      keys.some(({ until }) => until <= Date.now())
    )
      return undefined;
    this.#taken.set(this.#taken.value + count);
    return keys.map(({ until: _, ...key }) => key);
  }

  add(keyBytes: number, keys: readonly Key[], until: number): void {
    this.#write(keyBytes, [...this.#rest(), ...keys.map((key) => ({ ...key, until }))]);
  }

  /** Called inside a transaction. Erases these keys and all that were taken, and gives the IDs of the first. */
  remove(isGone: (key: Shelved) => boolean): string[] {
    const rest = this.#rest();
    const gone = rest.filter(isGone);
    if (gone.length > 0 || this.#taken.value > 0)
      this.#write(
        this.#stored.keyBytes,
        rest.filter((key) => !isGone(key)),
      );
    else this.#books.store.whenCommitted(() => this.#books.alarm.noLaterThan(rest[0]?.until));
    return gone.map(({ id }) => id);
  }

  #rest(): Shelved[] {
    return this.#stored.keys.slice(this.#taken.value);
  }

  #write(keyBytes: number, keys: Shelved[]): void {
    const { store, alarm } = this.#books;
    store.run("DELETE FROM shelf");
    if (keys.length > 0)
      store.run(
        "INSERT INTO shelf VALUES (?)",
        this.#sealer.seal("shelf", Buffer.from(JSON.stringify({ keyBytes, keys }))),
      );
    this.#taken.set(0);
    store.whenCommitted(() => {
      this.#stored = { keyBytes, keys };
      alarm.noLaterThan(keys[0]?.until);
    });
  }
}
