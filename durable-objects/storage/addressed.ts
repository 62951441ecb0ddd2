import type { Cell, Store } from "./store.ts";

/**
 * The part of an object that needs to know which object it is. Callers pass the address with each
 * call, and it is stored for the alarm, which has no caller.
 */
export class Addressed<Address, Parts> {
  readonly #address: Cell<Address | null>;
  readonly #build: (address: Address) => Parts;
  #parts: Parts | undefined;

  constructor(store: Store, build: (address: Address) => Parts) {
    this.#address = store.cell<Address | null>("address", null);
    this.#build = build;
  }

  at(address: Address): Parts {
    if (this.#address.value === null) this.#address.set(address);
    this.#parts ??= this.#build(this.#address.value as Address);
    return this.#parts;
  }

  /** For an object that has been called before. */
  resumed(): Parts {
    const address = this.#address.value;
    if (address === null) throw new Error("this object has never been addressed");
    return this.at(address);
  }
}
