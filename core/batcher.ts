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
