/** Resolves once the events that are already waiting have run. Callers in one turn wake together, so their writes share one sync of the disk. */
export class Gathering {
  #next: Promise<void> | undefined;

  join(): Promise<void> {
    this.#next ??= new Promise((resolve) =>
      setTimeout(() => {
        this.#next = undefined;
        resolve();
      }, 0),
    );
    return this.#next;
  }
}
