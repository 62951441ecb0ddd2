import { DurableObject } from "cloudflare:workers";
import { Gathering } from "../../core/gathering.ts";
import type { Ask } from "../../core/keys/allotment.ts";
import {
  afterIssue,
  afterRefill,
  askToRefill,
  askToServe,
  bytesIn,
  type Demand,
  type KeyOrder,
  NO_DEMAND,
} from "../../core/keys/demand.ts";
import { inColumns, type Key, type KeyColumns } from "../../core/keys/key.ts";
import { COLD_REQUEST_MS, MAX_WAITING_REQUESTS, SEARCH_MS } from "../../core/limits.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import type { Fate } from "../../core/relay/errand.ts";
import { Turns, within } from "../../core/turns.ts";
import type { OutboxAddress } from "../addresses.ts";
import { Kept } from "../custody/kept.ts";
import type { Env } from "../env.ts";
import { type Books, openBooks } from "../storage/books.ts";
import { LEDGER_TABLE } from "../storage/ledger.ts";
import type { Cell } from "../storage/store.ts";
import { TASKS_TABLE } from "../storage/tasks.ts";
import { type Abroad, Exports } from "./abroad/exports.ts";
import { SHELF_TABLE } from "./abroad/shelf.ts";
import { KeyBuffer } from "./buffer.ts";
import { type Outlook, outlookFor } from "./outlook.ts";
import { Refills } from "./refills.ts";
import { BatchNames, SERIES_TABLE } from "./series.ts";

const MIGRATIONS = [
  `${LEDGER_TABLE}
   CREATE TABLE batches (
     name TEXT PRIMARY KEY,
     number INTEGER NOT NULL,
     issue_until INTEGER NOT NULL,
     start INTEGER NOT NULL,  -- the offset in the batch of the first byte that is kept
     sealed BLOB NOT NULL     -- the ID secret, then those bytes
   );
   ${TASKS_TABLE} ${SHELF_TABLE} ${SERIES_TABLE}`,
];

const TOO_SLOW = refuse("unreachable", `no key could be relayed within ${COLD_REQUEST_MS / 1000} s`);

interface Refused {
  readonly refusal: Refusal;
  readonly neededBytes: number;
}

interface Arrival {
  readonly at: number;
  readonly lastRefused: Refused | undefined;
}

interface Parts {
  readonly address: OutboxAddress;
  readonly buffer: KeyBuffer;
  readonly refills: Refills;
  readonly exports: Exports;
}

/** Key for one master and one set of targets, which every target's inbox already holds. */
export class Outbox extends DurableObject<Env> {
  readonly #books: Books;
  readonly #parts: Kept<OutboxAddress, Parts>;
  readonly #storedDemand: Cell<Demand>;
  /** Requests that wait for a relay. While there are any, none may pass them. */
  readonly #line = new Turns();
  readonly #arrivals = new Gathering();
  #queuedBytes = 0;
  #lastRefused: Refused | undefined;
  #demand: Demand;
  /** After a refill is refused, the next waits until the buffer is down to this many bytes. */
  #refillAtBytes = Number.POSITIVE_INFINITY;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    const books = openBooks(ctx, MIGRATIONS);
    this.#books = books;
    this.#storedDemand = books.store.cell("demand", NO_DEMAND);
    this.#demand = this.#storedDemand.value;
    this.#parts = new Kept<OutboxAddress, Parts>(ctx, env, books, {
      keeper: (address) => ({ kind: "outbox", address }),
      tables: [
        { table: "batches", label: "'batch ' || name || ' ' || start" },
        { table: "series", label: "'series ' || id" },
        { table: "shelf", label: "'shelf'" },
      ],
      build: (address, { sealer }) => {
        const buffer = new KeyBuffer(books, sealer, address);
        const names = new BatchNames(env, books.store, sealer, address);
        const exports = new Exports(env, books, sealer, address, (order) =>
          this.#issue(address, { ...order, isForPeer: true }),
        );
        return { address, buffer, exports, refills: new Refills(env, books, address, buffer, names) };
      },
      drop: () => books.store.run("DELETE FROM batches; DELETE FROM series; DELETE FROM shelf"),
    });
  }

  /** `abroad` is for an order with a target in another vendor's network. */
  async issue(address: OutboxAddress, order: KeyOrder, abroad?: Abroad): Promise<KeyColumns | Refusal> {
    await this.#arrivals.join();
    const keys = await (abroad
      ? (await this.#parts.at(address)).exports.issue(order, abroad)
      : this.#issue(address, order));
    return isRefusal(keys) ? keys : inColumns(keys);
  }

  async recall(address: OutboxAddress, ids: readonly string[]): Promise<Fate[]> {
    return (await this.#parts.at(address)).exports.recall(ids);
  }

  async outlook(address: OutboxAddress, keyBytes: number): Promise<Outlook & { bufferedKeys: number }> {
    const { buffer, refills, exports } = await this.#parts.at(address);
    // A batch on its way is in neither the pool nor the buffer.
    if (refills.running) await within(COLD_REQUEST_MS / 4, refills.running, undefined);
    const bufferedKeys = buffer.count(keyBytes) + exports.shelf.count(keyBytes);
    const outlook = await outlookFor(this.env, address, keyBytes);
    const storedKeys = outlook.storedKeys + (outlook.source === "random" ? 0 : bufferedKeys);
    return { ...outlook, storedKeys, bufferedKeys };
  }

  async abandon(address: OutboxAddress): Promise<void> {
    (await this.#parts.at(address)).buffer.abandon();
  }

  attend(address: OutboxAddress): Promise<void> {
    return this.#parts.attend(address);
  }

  override alarm(): Promise<void> {
    return this.#books.alarm.ring("outbox sweep", async () => {
      await this.#parts.sweep(({ buffer, exports }) => {
        buffer.fold();
        exports.sweep();
        if (this.#storedDemand.value !== this.#demand) this.#storedDemand.set(this.#demand);
      });
    });
  }

  async #issue(address: OutboxAddress, order: KeyOrder): Promise<Key[] | Refusal> {
    const parts = await this.#parts.at(address);
    const warm = this.#line.waiting === 0 && this.#cut(parts, order);
    if (warm) return warm;
    if (this.#line.waiting >= MAX_WAITING_REQUESTS) {
      return refuse("overloaded", `${MAX_WAITING_REQUESTS} requests are already waiting for these keys`);
    }
    const arrival = { at: Date.now(), lastRefused: this.#lastRefused };
    this.#queuedBytes += bytesIn(order);
    return this.#line.take(() => {
      this.#queuedBytes -= bytesIn(order);
      return this.#issueCold(parts, order, arrival);
    });
  }

  async #issueCold(parts: Parts, order: KeyOrder, arrival: Arrival): Promise<Key[] | Refusal> {
    const { buffer, refills } = parts;
    const deadline = arrival.at + COLD_REQUEST_MS;
    for (let setbacks = 0; Date.now() < deadline; ) {
      const keys = this.#cut(parts, order);
      if (keys) return keys;
      const ask = askToServe(
        this.#demand,
        order,
        buffer.count(order.keyBytes),
        this.#queuedBytes,
        Date.now(),
      );
      // What was refused while this request stood in line would be refused again, one request after another.
      const refused = this.#lastRefused;
      if (refused && refused !== arrival.lastRefused && refused.neededBytes <= ask.neededBytes)
        return refused.refusal;
      const joined = refills.running;
      const refusal = await within(deadline - Date.now(), joined ?? this.#refill(refills, ask), TOO_SLOW);
      if (!refusal || joined) continue;
      // An object that was just restarted fails one call, at once.
      const isPassing = ["unreachable", "relay_refused"].includes(refusal.refused);
      if (isPassing && ++setbacks === 1 && Date.now() - arrival.at < SEARCH_MS / 2) continue;
      this.#lastRefused = { refusal, neededBytes: isPassing ? 0 : ask.neededBytes };
      return refusal;
    }
    return TOO_SLOW;
  }

  async #refill(refills: Refills, ask: Ask): Promise<Refusal | undefined> {
    const startedAt = Date.now();
    const refusal = await refills.start(ask);
    if (refusal && ask.neededBytes === 0) this.#refillAtBytes = ask.bufferedBytes / 2;
    if (refusal) return refusal;
    this.#refillAtBytes = Number.POSITIVE_INFINITY;
    this.#lastRefused = undefined;
    this.#demand = afterRefill(this.#demand, Date.now() - startedAt);
    return undefined;
  }

  #cut({ buffer, refills }: Parts, order: KeyOrder): Key[] | undefined {
    const keys = buffer.cut(order);
    if (!keys) return undefined;
    const now = Date.now();
    const bufferedKeys = buffer.count(order.keyBytes);
    const ask = askToRefill(this.#demand, order, bufferedKeys, now);
    this.#demand = afterIssue(this.#demand, order, now);
    if (ask && !refills.running && ask.bufferedBytes <= this.#refillAtBytes) {
      this.ctx.waitUntil(this.#refill(refills, ask));
    }
    return keys;
  }
}
