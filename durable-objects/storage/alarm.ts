import { Backoff } from "../../core/backoff.ts";
import { SWEEP_DELAY_MS } from "../../core/limits.ts";
import { logFault } from "../log.ts";

/** An object's one alarm. Setting it is a billed write, so it is set only to make it earlier. */
export class Alarm {
  readonly #storage: DurableObjectStorage;
  readonly #retries = new Backoff(SWEEP_DELAY_MS, 30_000);
  #dueAt = Number.POSITIVE_INFINITY;

  constructor(ctx: DurableObjectState) {
    this.#storage = ctx.storage;
    void ctx.blockConcurrencyWhile(async () => {
      const stored = await ctx.storage.getAlarm();
      this.#dueAt = Math.min(this.#dueAt, stored ?? Number.POSITIVE_INFINITY);
    });
  }

  noLaterThan(time: number | undefined): void {
    if (time === undefined || time >= this.#dueAt) return;
    // An alarm that is set for now, from inside an alarm, can stall.
    this.#dueAt = Math.max(time, Date.now() + 1);
    void this.#storage.setAlarm(this.#dueAt);
  }

  soon(): void {
    this.noLaterThan(Date.now() + SWEEP_DELAY_MS);
  }

  /** The platform gives up on an alarm after six throws, so failures are retried from here. */
  async ring(where: string, chores: () => Promise<void>): Promise<void> {
    this.#dueAt = Number.POSITIVE_INFINITY;
    try {
      await chores();
      this.#retries.reset();
    } catch (error) {
      logFault(where, error);
      this.noLaterThan(Date.now() + this.#retries.nextMs());
    }
  }
}
