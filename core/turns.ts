/** Runs tasks one at a time, in the order of their arrival. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve();
  #notBegun: Promise<void> | undefined;
  #waiting = 0;

  /** Tasks that are running or queued. */
  get waiting(): number {
    return this.#waiting;
  }

  take<T>(task: () => Promise<T>): Promise<T> {
    this.#waiting++;
    const result = this.#last.then(task).finally(() => this.#waiting--);
    this.#last = result.catch(() => undefined);
    return result;
  }

  /** For a task that catches up on everything: callers share a run that has not yet begun. */
  share(task: () => Promise<void>): Promise<void> {
    this.#notBegun ??= this.take(() => {
      this.#notBegun = undefined;
      return task();
    });
    return this.#notBegun;
  }
}

/** Stops waiting after `timeoutMs`, and gives `late` instead. The task itself runs on. */
export async function within<T, Late>(timeoutMs: number, task: Promise<T>, late: Late): Promise<T | Late> {
  const { promise, resolve } = Promise.withResolvers<Late>();
  const timer = setTimeout(() => resolve(late), timeoutMs);
  try {
    return await Promise.race([task, promise]);
  } finally {
    clearTimeout(timer);
  }
}
