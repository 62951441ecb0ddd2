import { farEndOf, isFirstEnd, isLocal } from "../../core/link/link.ts";
import { isNews, type Level } from "../../core/routing/level.ts";
import { currentNetwork } from "../directory/cache.ts";
import { routesOf } from "../routes/client.ts";
import type { Cell } from "../storage/store.ts";
import type { Pool } from "./pool.ts";

/** Tells the Routes object when a link's stock or refill rate has changed by much. */
export class Gauge {
  readonly #pool: Pool;
  readonly #told: Cell<Level>;

  constructor(pool: Pool) {
    this.#pool = pool;
    this.#told = pool.books.store.cell("level", { at: 0, stockBytes: 0, bytesPerSecond: 0 });
  }

  async report(): Promise<void> {
    const { env, end, stock } = this.#pool;
    const { level } = stock;
    if (isLocal(end.link) || !isNews(this.#told.value, level)) return;
    // One end speaks for a link: the first, unless that is a neighbour's.
    if (!isFirstEnd(end) && (await currentNetwork(env)).hasNode(farEndOf(end).node)) return;
    await routesOf(env).report(end.link.name, level);
    this.#told.set(level);
  }
}
