/** Delays that double up to a ceiling, with jitter so that many clients do not retry in step. */
export class Backoff {
  readonly #firstMs: number;
  readonly #longestMs: number;
  #failures = 0;

  constructor(firstMs: number, longestMs: number) {
    this.#firstMs = firstMs;
    this.#longestMs = longestMs;
  }

  nextMs(): number {
    const ceilingMs = Math.min(this.#longestMs, this.#firstMs * 2 ** this.#failures++);
    return Math.ceil(ceilingMs * (0.5 + Math.random() / 2));
  }

  reset(): void {
    this.#failures = 0;
  }
}
