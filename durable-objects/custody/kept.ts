import { refusalIn } from "../../core/refusal.ts";
import type { Env } from "../env.ts";
import type { Books } from "../storage/books.ts";
import type { Cell } from "../storage/store.ts";
import { type Keeper, whereIs } from "./keepers.ts";
import type { SealedTable } from "./resealing.ts";
import { Vault } from "./vault.ts";

export interface Keeping<Address, Parts> {
  keeper(address: Address): Keeper;
  readonly tables: readonly SealedTable[];
  build(address: Address, vault: Vault): Parts;
  /** Called inside a transaction, perhaps before `build`. Erases all key without opening any. */
  drop(address: Address, reason: string): void;
}

/**
 * The parts of an object that hold key, behind their vault. Callers pass the object's address with each call,
 * and it is stored for the alarm, which has no caller.
 */
export class Kept<Address, Parts> {
  readonly #ctx: DurableObjectState;
  readonly #env: Env;
  readonly #books: Books;
  readonly #keeping: Keeping<Address, Parts>;
  readonly #address: Cell<Address | null>;
  readonly #isSweepOwed: Cell<boolean>;
  #vault: Vault | undefined;
  #parts: Parts | undefined;

  constructor(ctx: DurableObjectState, env: Env, books: Books, keeping: Keeping<Address, Parts>) {
    this.#ctx = ctx;
    this.#env = env;
    this.#books = books;
    this.#keeping = keeping;
    this.#address = books.store.cell<Address | null>("address", null);
    this.#isSweepOwed = books.store.cell("sweep owed", false);
  }

  /** For an object that has been called before. */
  get address(): Address {
    const address = this.#address.value;
    if (address === null) throw new Error("this object has never been addressed");
    return address;
  }

  async at(address: Address): Promise<Parts> {
    await this.#vaultAt(address).open();
    if (this.#isSweepOwed.value) this.#books.alarm.soon();
    return this.unopened(address);
  }

  /** For what neither reads key nor spends it, where `build` opens nothing. */
  unopened(address: Address): Parts {
    const vault = this.#vaultAt(address);
    this.#parts ??= this.#keeping.build(this.address, vault);
    return this.#parts;
  }

  async attend(address: Address): Promise<void> {
    await this.#vaultAt(address).catchUp(true);
    if (this.#isSweepOwed.value) this.#books.alarm.soon();
  }

  /** The ledger's sweep, and then the bridge hears of it. Gives false if the object is locked; its Tunnel calls when that ends. */
  async sweep(fold: (parts: Parts) => void): Promise<boolean> {
    const vault = this.#vaultAt(this.address);
    const { name, node } = whereIs(this.#keeping.keeper(this.address));
    try {
      const parts = await this.at(this.address);
      if (this.#isSweepOwed.value) this.#isSweepOwed.set(false);
      // Each runs to its end, so that a journal which is down does not keep the counter from the bridge.
      await this.#books.ledger.sweep(this.#env, node, name, () => fold(parts)).finally(() => vault.catchUp());
      return true;
    } catch (error) {
      if (refusalIn(error)?.cause !== "locked") throw error;
      if (!this.#isSweepOwed.value) this.#isSweepOwed.set(true);
      if (vault.isEmpty) await this.#books.ledger.sweep(this.#env, node, name);
      if (vault.isUnheard) throw error;
      return false;
    }
  }

  #vaultAt(address: Address): Vault {
    if (this.#address.value === null) this.#address.set(address);
    const { keeper, tables, drop } = this.#keeping;
    this.#vault ??= new Vault(this.#ctx, this.#env, this.#books, keeper(this.address), {
      tables,
      drop: (reason) => drop(this.address, reason),
    });
    return this.#vault;
  }
}
