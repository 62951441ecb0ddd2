import { createHash } from "node:crypto";

/** Seeded choices. The timing of real processes still differs from run to run. */
export class Dice {
  readonly #seed: string;
  #rolls = 0;

  constructor(seed: string) {
    this.#seed = seed;
  }

  below(bound: number): number {
    return (
      createHash("sha256")
        .update(`${this.#seed} ${this.#rolls++}`)
        .digest()
        .readUInt32BE() % bound
    );
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)] as T;
  }
}
