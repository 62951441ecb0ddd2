export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

const GRACE_MS = 15_000;

/** What a long-running verb has started, to be stopped in reverse order however the verb ends. */
export class Lifetime {
  readonly #stops: (() => unknown)[] = [];
  readonly #asked = Promise.withResolvers<void>();

  /** Runs `verb`, and cleans up when it returns or throws, or a signal arrives. */
  static async run(verb: (lifetime: Lifetime) => Promise<void>): Promise<void> {
    const lifetime = new Lifetime();
    for (const signal of STOP_SIGNALS) process.on(signal, () => lifetime.#asked.resolve());
    process.on("disconnect", () => lifetime.#asked.resolve()).channel?.unref();
    // npx passes a signal only to its shell, which dies and leaves this process behind.
    const { ppid } = process;
    if (process.env.npm_lifecycle_event === "npx")
      setInterval(() => process.ppid === ppid || lifetime.#asked.resolve(), 500).unref();
    try {
      await Promise.race([verb(lifetime), lifetime.#asked.promise]);
    } finally {
      // All state survives a crash, so a clean-up that hangs may be cut short.
      setTimeout(() => process.exit(1), GRACE_MS).unref();
      await lifetime.stop();
    }
    process.exit();
  }

  atEnd(stop: () => unknown): void {
    this.#stops.push(stop);
  }

  untilStopped(): Promise<void> {
    return this.#asked.promise;
  }

  async stop(): Promise<void> {
    for (let stop = this.#stops.pop(); stop; stop = this.#stops.pop()) await stop();
  }
}
