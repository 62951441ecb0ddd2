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

/** Makes one call of all the items that are added before the code that is running yields. */
export class Batcher<Item, Result> {
  readonly #send: (items: Item[]) => Promise<readonly Result[]>;
  readonly #mostItems: number;
  #open: { items: Item[]; results: Promise<readonly Result[]> } | undefined;

  constructor(mostItems: number, send: (items: Item[]) => Promise<readonly Result[]>) {
    this.#mostItems = mostItems;
    this.#send = send;
  }

  async add(item: Item): Promise<Result> {
    if (!this.#open || this.#open.items.length === this.#mostItems) {
      const items: Item[] = [];
      const results = Promise.resolve().then(() => {
        if (this.#open?.items === items) this.#open = undefined;
        return this.#send(items);
      });
      this.#open = { items, results };
    }
    const { items, results } = this.#open;
    const i = items.push(item) - 1;
    return (await results)[i] as Result;
  }
}
