import { WINDOW_MS } from "./windows.ts";

const MOST_CALLERS = 4096;

/** An exact limit for each caller over a rolling minute, held in memory. */
export class Throttle {
  readonly #perMinute: number;
  /** The caller that was heard longest ago comes first. */
  readonly #times = new Map<string, number[]>();

  constructor(perMinute: number) {
    this.#perMinute = perMinute;
  }

  /** Counts one call and gives 0, or gives the seconds until there is room. */
  take(caller: string, now: number): number {
    const times = this.#times.get(caller) ?? [];
    while (times.length > 0 && (times[0] as number) <= now - WINDOW_MS.minute) times.shift();
    this.#times.delete(caller);
    this.#times.set(caller, times);
    if (this.#times.size > MOST_CALLERS) this.#times.delete(this.#times.keys().next().value as string);
    if (times.length >= this.#perMinute) {
      return Math.min(60, Math.ceil(((times[0] ?? now) + WINDOW_MS.minute - now) / 1000));
    }
    times.push(now);
    return 0;
  }
}
