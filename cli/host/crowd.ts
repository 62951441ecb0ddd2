/** What a source may hold even when the crowd is large. */
const SMALL_SHARE = 16;

/**
 * Shares out something scarce among the addresses that ask for it. The first half goes to whoever comes, and
 * the rest only to those that hold little, so no one address can shut the others out.
 */
export class Crowd {
  readonly #most: number;
  readonly #held = new Map<string, number>();
  #total = 0;

  constructor(most: number) {
    this.#most = most;
  }

  get total(): number {
    return this.#total;
  }

  take(source: string, units: number): boolean {
    const held = (this.#held.get(source) ?? 0) + units;
    if (this.#total + units > (held > SMALL_SHARE ? this.#most / 2 : this.#most)) return false;
    this.#held.set(source, held);
    this.#total += units;
    return true;
  }

  giveBack(source: string, units: number): void {
    const held = (this.#held.get(source) ?? 0) - units;
    if (held > 0) this.#held.set(source, held);
    else this.#held.delete(source);
    this.#total -= units;
  }
}
