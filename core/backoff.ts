/** The delay doubles with each failure, up to a ceiling. */
export function retryDelayMs(failures: number, firstMs: number, longestMs: number): number {
  return Math.min(longestMs, firstMs * 2 ** failures);
}

/** Counts failures in memory, and adds jitter so that many clients do not retry in step. */
export class Backoff {
  readonly #firstMs: number;
  readonly #longestMs: number;
  #failures = 0;

  constructor(firstMs: number, longestMs: number) {
    this.#firstMs = firstMs;
    this.#longestMs = longestMs;
  }

  nextMs(): number {
    const ceilingMs = retryDelayMs(this.#failures++, this.#firstMs, this.#longestMs);
    return Math.ceil(ceilingMs * (0.5 + Math.random() / 2));
  }

  reset(): void {
    this.#failures = 0;
  }
}
