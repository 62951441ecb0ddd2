import { DIRECTORY_CACHE_MS } from "../core/limits.ts";

/** However many strangers call, one isolate asks no more often than this. */
const ASK_EVERY_MS = 100;
const WAIT_MS = 20;

/** An isolate's copy of who holds which token, by its hash. A token that was just made is found at once. */
export class Bearers<Holder> {
  /** Settled values only: a promise must not be shared between requests. */
  #known: { holders: ReadonlyMap<string, Holder>; askedAt: number } | undefined;
  #lastAskedAt = 0;

  async find(
    tokenHash: string,
    ask: () => Promise<ReadonlyMap<string, Holder>>,
  ): Promise<Holder | undefined> {
    const startedAt = Date.now();
    for (let waitedMs = 0; ; waitedMs += WAIT_MS) {
      const [known, now] = [this.#known, Date.now()];
      const holder = known?.holders.get(tokenHash);
      const isFresh = known && Math.abs(now - known.askedAt) < DIRECTORY_CACHE_MS;
      if (isFresh && (holder !== undefined || known.askedAt > startedAt)) return holder;
      if (Math.abs(now - this.#lastAskedAt) >= ASK_EVERY_MS || waitedMs > 4 * ASK_EVERY_MS) break;
      await scheduler.wait(WAIT_MS);
    }
    const askedAt = Date.now();
    this.#lastAskedAt = askedAt;
    const holders = await ask();
    if (askedAt >= this.#lastAskedAt) this.#known = { holders, askedAt };
    return holders.get(tokenHash);
  }

  /** This isolate has just changed who holds what. */
  forget(): void {
    this.#known = undefined;
    this.#lastAskedAt = 0;
  }
}
