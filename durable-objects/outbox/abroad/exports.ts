import { merged } from "../../../core/etsi020/extensions.ts";
import type { RequestExtensions } from "../../../core/etsi020/model.ts";
import type { KeyOrder } from "../../../core/keys/demand.ts";
import type { Key } from "../../../core/keys/key.ts";
import type { Prefill } from "../../../core/network/network.ts";
import { isRefusal, type Refusal, refuse } from "../../../core/refusal.ts";
import { ERRAND_MS, type Fate } from "../../../core/relay/errand.ts";
import type { Sealer } from "../../../core/sealing.ts";
import { within } from "../../../core/turns.ts";
import type { OutboxAddress } from "../../addresses.ts";
import type { Env } from "../../env.ts";
import { logFault } from "../../log.ts";
import type { Books } from "../../storage/books.ts";
import type { Cell } from "../../storage/store.ts";
import { Tasks } from "../../storage/tasks.ts";
import { handOver, voidAt } from "../../transit/errands.ts";
import { Shelf } from "./shelf.ts";

const VOID_FOR_MS = 86_400_000;
const MOST_SHELVED_BYTES = 256 * 1024;
const VOIDED = refuse("relay_refused", "the keys were voided while they were handed over");

/** How an order's keys leave this network. */
export interface Abroad extends RequestExtensions {
  /** One target behind each peer. */
  readonly envoys: readonly string[];
  /** Set if keys may be handed over before they are asked for. */
  readonly prefill?: Prefill;
}

/** An outbox's keys for SAEs in other networks. None is issued until every peer has said `relayed`. */
export class Exports {
  readonly shelf: Shelf;
  readonly #env: Env;
  readonly #books: Books;
  readonly #address: OutboxAddress;
  readonly #draw: (order: KeyOrder) => Promise<Key[] | Refusal>;
  readonly #voids: Tasks<readonly string[]>;
  readonly #demand: Cell<{ at: number; keys: number }>;
  /** By key: whether it was recalled on its way. */
  readonly #leaving = new Map<string, boolean>();
  #filling: Promise<unknown> | undefined;

  /** `draw` gives keys that every target's node holds, the border nodes among them. */
  constructor(
    env: Env,
    books: Books,
    sealer: Sealer,
    address: OutboxAddress,
    draw: (order: KeyOrder) => Promise<Key[] | Refusal>,
  ) {
    this.#env = env;
    this.#books = books;
    this.#address = address;
    this.#draw = draw;
    this.shelf = new Shelf(books, sealer);
    this.#demand = books.store.cell("demand abroad", { at: 0, keys: 0 });
    this.#voids = new Tasks(
      books,
      sealer,
      async (ids) => !isRefusal(await voidAt(env, address, address.targets, ids)),
    );
  }

  async issue(order: KeyOrder, abroad: Abroad): Promise<Key[] | Refusal> {
    const { prefill, mandatory, optional } = abroad;
    const shelving = mandatory === undefined && optional === undefined ? prefill : undefined;
    const issued = (keys: Key[]): Key[] => {
      const { master, targets } = this.#address;
      this.#books.ledger.record({
        type: "keys_issued",
        master: master.id,
        targets: targets.map(({ id }) => id),
        count: keys.length,
        spans: [],
      });
      return keys;
    };
    const shelved =
      shelving &&
      this.#books.store.commit(() => {
        const keys = this.shelf.take(order);
        return keys && issued(keys);
      });
    const keys = shelved ?? (await this.#export(order, abroad, issued));
    if (shelving && !isRefusal(keys)) this.#restock(order, abroad, shelving);
    return keys;
  }

  /** A peer has voided these. One that was issued, or is unknown, is not done. */
  recall(ids: readonly string[]): Fate[] {
    const named = new Set(ids);
    const gone = new Set(this.#books.store.commit(() => this.shelf.remove(({ id }) => named.has(id))));
    for (const id of ids) if (this.#leaving.has(id)) this.#leaving.set(id, true);
    return ids.map((id) => ({ isDone: gone.has(id) || this.#leaving.has(id) }));
  }

  /** Called inside the ledger's sweep. Keys that waited too long are voided at the peer. */
  sweep(): void {
    const expired = this.shelf.remove(({ until }) => until <= Date.now());
    if (expired.length > 0) this.#voids.add(expired, { until: Date.now() + VOID_FOR_MS });
    this.#books.store.whenCommitted(() => this.#voids.runDue());
  }

  /** `keep` is called in the transaction that calls off the keys' void. */
  async #export(order: KeyOrder, abroad: Abroad, keep: (keys: Key[]) => Key[]): Promise<Key[] | Refusal> {
    const keys = await this.#draw(order);
    if (isRefusal(keys)) return keys;
    const ids = keys.map(({ id }) => id);
    // Owed from now on, in case this object restarts before it hears.
    const task = this.#voids.add(ids, { until: Date.now() + VOID_FOR_MS, delayMs: ERRAND_MS + 2000 });
    for (const id of ids) this.#leaving.set(id, false);
    const late = refuse("unreachable", "the border did not answer in time");
    const fates = await within(
      ERRAND_MS,
      handOver(this.#env, this.#address, abroad.envoys, ids, abroad),
      late,
    );
    const wasRecalled = ids.some((id) => this.#leaving.get(id));
    for (const id of ids) this.#leaving.delete(id);
    const kept =
      !isRefusal(fates) &&
      !wasRecalled &&
      fates.every(({ isDone }) => isDone) &&
      this.#books.store.commit(
        () =>
          this.#voids.cancel(task) &&
          keep(keys.map((key, i) => ({ ...key, extension: merged(fates[i]?.shared, fates[i]?.own) }))),
      );
    if (kept) return kept;
    void this.#voids.run(task);
    return isRefusal(fates) ? fates : VOIDED;
  }

  /** The shelf follows recent demand, so a pair that asks once gets nothing ahead. */
  #restock({ count, keyBytes }: KeyOrder, abroad: Abroad, { keys: most, seconds }: Prefill): void {
    const now = Date.now();
    const lately =
      this.#demand.value.keys * Math.exp(-Math.max(0, now - this.#demand.value.at) / (1000 * seconds));
    this.#demand.set({ at: now, keys: lately + count });
    const wanted = Math.min(most, Math.round(2 * lately), Math.floor(MOST_SHELVED_BYTES / keyBytes));
    const held = this.shelf.count(keyBytes);
    if (this.#filling || wanted < count || 2 * held >= wanted || !this.shelf.takes(keyBytes)) return;
    this.#filling = this.#export({ count: wanted - held, keyBytes }, abroad, (keys) => {
      this.shelf.add(keyBytes, keys, now + 1000 * seconds);
      return keys;
    })
      .catch((error) => logFault("prefill", error))
      .finally(() => {
        this.#filling = undefined;
      });
  }
}
