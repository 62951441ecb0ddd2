import type { Books } from "../storage/books.ts";
import type { Ledger } from "../storage/ledger.ts";
import type { Cell, Store } from "../storage/store.ts";

/**
 * A counter that rises after the object has acted, and that the bridge remembers. If the bridge knows a
 * higher one when the object wakes, its storage has gone back in time.
 *
 * It stands still until that check has passed, or a restored object could climb past the bridge's unseen.
 */
export class Witness {
  readonly #store: Store;
  readonly #ledger: Ledger;
  readonly #stored: Cell<{ counter: number; covers: number } | null>;
  readonly #first: number;
  /** Nothing until the bridge has answered in this life of the object. A restore always begins another. */
  #heard: number | undefined;

  /** `first` is where the counter of a blank object starts. */
  constructor({ store, ledger }: Books, first: number) {
    this.#store = store;
    this.#ledger = ledger;
    this.#stored = store.cell<{ counter: number; covers: number } | null>("witness", null);
    this.#first = first;
  }

  get isChecked(): boolean {
    return this.#heard !== undefined;
  }

  get hasNews(): boolean {
    const stored = this.#stored.value;
    return !stored || this.#heard !== stored.counter || this.#ledger.last > stored.covers;
  }

  /** What to tell the bridge. The runtime holds that call until this is durable. */
  next(): number {
    const stored = this.#stored.value;
    if (stored && !(this.isChecked && this.#ledger.last > stored.covers)) return stored.counter;
    const raised = stored
      ? { counter: stored.counter + 1, covers: this.#ledger.last }
      : { counter: this.#first, covers: 0 };
    this.#stored.set(raised);
    return raised.counter;
  }

  /** Takes the bridge's answer. If the object is behind, `onBehind` is committed together with catching up. */
  hear(told: number, witnessed: number, onBehind: () => void): void {
    if (!this.isChecked && witnessed > told) {
      this.#store.commit(() => {
        onBehind();
        this.#stored.set({ counter: witnessed, covers: 0 });
      });
    }
    this.#heard = Math.max(told, this.#heard ?? witnessed);
  }
}
