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
  readonly #stored: Cell<{ counter: number; covers: number }>;
  /** Nothing until the bridge has answered in this life of the object. A restore always begins another. */
  #heard: number | undefined;

  constructor({ store, ledger }: Books) {
    this.#store = store;
    this.#ledger = ledger;
    this.#stored = store.cell("witness", { counter: 0, covers: 0 });
  }

  get isChecked(): boolean {
    return this.#heard !== undefined;
  }

  get hasNews(): boolean {
    const { counter, covers } = this.#stored.value;
    return this.#heard !== counter || this.#ledger.last > covers;
  }

  /** What to tell the bridge. The runtime holds that call until this is durable. */
  next(): number {
    const { counter, covers } = this.#stored.value;
    if (this.isChecked && this.#ledger.last > covers)
      this.#stored.set({ counter: counter + 1, covers: this.#ledger.last });
    return this.#stored.value.counter;
  }

  /** Takes the bridge's answer. If the object is behind, `onBehind` is committed together with catching up. */
  hear(told: number, witnessed: number, onBehind: () => void): void {
    if (!this.isChecked && witnessed > told) {
      this.#store.commit(() => {
        onBehind();
        this.#stored.update({ counter: witnessed });
      });
    }
    this.#heard = Math.max(told, this.#heard ?? witnessed);
  }
}
