/** Well within the time for which the deployment waits, so that a late job is known to be unsigned. */
const LONGEST_WAIT_MS = 3000;

/** Runs jobs a few at a time. One that would wait too long, or behind too many, is turned away. */
export class Queue {
  readonly #concurrency: number;
  readonly #mostWaiting: number;
  readonly #waiting = new Set<(isTurn: boolean) => void>();
  #running = 0;

  constructor(concurrency: number, mostWaiting: number) {
    this.#concurrency = concurrency;
    this.#mostWaiting = mostWaiting;
  }

  /** Gives nothing if the job was not run. */
  async run<T>(job: () => Promise<T>): Promise<T | undefined> {
    if (this.#running < this.#concurrency) this.#running++;
    else if (this.#waiting.size >= this.#mostWaiting || !(await this.#turn())) return undefined;
    try {
      return await job();
    } finally {
      const [next] = this.#waiting;
      if (next) next(true);
      else this.#running--;
    }
  }

  #turn(): Promise<boolean> {
    return new Promise((resolve) => {
      const settle = (isTurn: boolean): void => {
        clearTimeout(timer);
        this.#waiting.delete(settle);
        resolve(isTurn);
      };
      const timer = setTimeout(settle, LONGEST_WAIT_MS, false);
      this.#waiting.add(settle);
    });
  }
}
