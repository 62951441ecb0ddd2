import { DurableObject } from "cloudflare:workers";
import { Gathering } from "../../core/gathering.ts";
import type { Span } from "../../core/journal/events.ts";
import { inColumns, type KeyColumns } from "../../core/keys/key.ts";
import { MAX_BATCH_BYTES, MAX_FOREIGN_STORAGE_BYTES } from "../../core/limits.ts";
import { covers, normalize, type Ranges, sizeOf } from "../../core/ranges.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import { type Batch, batchName, type Payload, type Series } from "../../core/relay/batch.ts";
import type { InboxAddress } from "../addresses.ts";
import { Kept } from "../custody/kept.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { type Books, openBooks } from "../storage/books.ts";
import { LEDGER_TABLE } from "../storage/ledger.ts";
import { Store } from "../storage/store.ts";
import { DROPS_TABLE, dropAll, tellOutboxes } from "./dropping.ts";
import { FOREIGN_KEYS_TABLE, ForeignKeys } from "./foreign-keys.ts";
import { Holdings } from "./holdings.ts";
import { KnownSeries, type Located } from "./known-series.ts";

const MIGRATIONS = [
  `${LEDGER_TABLE}
   CREATE TABLE series (id TEXT PRIMARY KEY, json TEXT NOT NULL, sealed BLOB NOT NULL) WITHOUT ROWID;
   CREATE TABLE batches (
     name TEXT PRIMARY KEY,
     expires_at INTEGER NOT NULL,
     unredeemed TEXT NOT NULL,  -- [target, ranges] pairs
     sealed BLOB NOT NULL       -- bytes that every target has redeemed are zeros
   );
   CREATE INDEX batches_by_expiry ON batches (expires_at);
   ${FOREIGN_KEYS_TABLE} ${DROPS_TABLE}`,
];

export const KEY_NOT_FOUND = refuse("key_not_found", "a key is unknown, expired or already redeemed");
export const NOT_A_TARGET = refuse(
  "not_a_target",
  "the caller was not named as a slave of one of these keys",
);

const TOO_LARGE = refuse("bad_request", `one request may carry at most ${MAX_BATCH_BYTES * 8} bits of key`);
const FOREIGN_REFUSALS = { "not found": KEY_NOT_FOUND, "not a target": NOT_A_TARGET, "too large": TOO_LARGE };

interface Parts {
  readonly series: KnownSeries;
  readonly holdings: Holdings;
  readonly foreign: ForeignKeys;
}

/** One master's key at one node, until each of its targets there has redeemed it. */
export class Inbox extends DurableObject<Env> {
  readonly #arrivals = new Gathering();
  #opened: { books: Books; parts: Kept<InboxAddress, Parts> } | undefined;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    if (!Store.isBlank(ctx.storage)) this.#open();
  }

  get #books(): Books {
    return this.#open().books;
  }

  get #parts(): Kept<InboxAddress, Parts> {
    return this.#open().parts;
  }

  async deposit(
    address: InboxAddress,
    batch: Batch,
    { idSecret, key }: Payload,
  ): Promise<Refusal | undefined> {
    const { series, holdings, foreign } = await this.#parts.at(address);
    const name = batchName(batch.series.id, batch.number);
    const targets = batch.series.targets.filter(({ node }) => node === address.node).map(({ id }) => id);
    const refused = (why: string): Refusal =>
      refuse("relay_refused", `${quote(address.node)} refused a batch: ${why}`);

    if (targets.length === 0) return refused("it has no target there");
    if (batch.expiresAt <= Date.now() || batch.expiresAt > batch.series.expiresAt)
      return refused("it has expired");
    if (batch.manifest) {
      const lengthBytes = batch.manifest.reduce((sum, listed) => sum + listed.lengthBytes, 0);
      if (lengthBytes !== key.length) return refused("its keys do not add up to it");
      if (this.#isFull()) return refused("its inbox is full");
      if (!foreign.add(batch, key, targets)) return refused("it has a key ID that is taken");
    } else {
      if (holdings.has(name) || !series.learn(batch.series, idSecret)) return refused("its name is taken");
      holdings.add(name, key, targets, batch.expiresAt);
    }
    // It raises the counter, so that storage which goes back to before this is noticed.
    this.#books.ledger.record({
      type: "batch_deposited",
      batch: name,
      master: address.master,
      lengthBytes: key.length,
    });
    return undefined;
  }

  async announce(address: InboxAddress, series: Series, idSecret: Uint8Array): Promise<void> {
    (await this.#parts.at(address)).series.learn(series, idSecret);
  }

  /** Gives the keys of all these lower-case UUIDs for one row written, or none. A repeat is spent once. */
  async redeem(
    address: InboxAddress,
    target: string,
    ids: readonly string[],
  ): Promise<KeyColumns | Refusal | { unknown: string }> {
    // An SAE may name any master, and must not be able to make storage by that.
    if (!this.#opened) return { unknown: ids[0] ?? "" };
    await this.#arrivals.join();
    const { series, holdings, foreign } = await this.#parts.at(address);
    const found = series.locate(ids);
    if ("unknown" in found)
      return foreign.has(found.unknown) ? this.#redeemForeign(foreign, address, target, ids) : found;

    const located = ids.map((id) => found.get(id) as Located);
    if (!located.every((key) => names(key, target))) return NOT_A_TARGET;
    if (located.reduce((sum, key) => sum + key.lengthBytes, 0) > MAX_BATCH_BYTES) {
      return TOO_LARGE;
    }
    const spans: Span[] = [];
    for (const [name, keys] of Map.groupBy(found.values(), ({ batch }) => batch)) {
      const ranges = rangesOf(keys);
      const overlap = sizeOf(ranges) < keys.reduce((sum, key) => sum + key.lengthBytes, 0);
      if (overlap || !covers(holdings.redeemableBy(target, name), ranges)) return KEY_NOT_FOUND;
      spans.push(...ranges.map(([start, end]): Span => [name, start, end]));
    }
    const base64 = located.map(({ batch, offset, lengthBytes }) =>
      holdings.bytesOf(batch).toString("base64", offset, offset + lengthBytes),
    );
    this.#books.ledger.record({
      type: "keys_redeemed",
      master: address.master,
      target,
      count: found.size,
      spans,
    });
    holdings.markRedeemed(target, spans);
    return { ids, base64 };
  }

  /** Takes keys from a target, those that are still on their way too. Says of each whether it was too late. */
  async void(address: InboxAddress, target: string, ids: readonly string[]): Promise<boolean[]> {
    const rememberUntil = Date.now() + 1000 * (await currentNetwork(this.env)).delivery.key_lifetime_seconds;
    const { series, holdings, foreign } = await this.#parts.at(address);
    const { store, ledger } = this.#books;
    const found = series.locate(ids);
    const event = { type: "keys_voided", master: address.master, target, count: ids.length } as const;
    if ("unknown" in found) {
      if (this.#isFull()) throw new Error("an inbox is full");
      return store.commit(() => {
        ledger.record({ ...event, spans: [] });
        return foreign.void(target, ids, rememberUntil);
      });
    }
    // Keys of this network are voided only before they are issued, so no SAE can have asked for them.
    const spans = [...Map.groupBy(found.values(), ({ batch }) => batch)].flatMap(([name, keys]) =>
      rangesOf(keys).map((range): Span => [name, ...range]),
    );
    ledger.record({ ...event, spans });
    holdings.markRedeemed(target, spans);
    return ids.map(() => false);
  }

  /** Whether the ID is a real one that was not issued for this SAE. */
  async isForOthers(address: InboxAddress, sae: string, id: string): Promise<boolean> {
    const found = (await this.#parts.at(address)).series.locate([id]);
    return !("unknown" in found) && !names(found.get(id) as Located, sae);
  }

  attend(address: InboxAddress): Promise<void> {
    return this.#parts.attend(address);
  }

  override alarm(): Promise<void> {
    return this.#books.alarm.ring("inbox sweep", async () => {
      await this.#parts.sweep(({ series, holdings, foreign }) => {
        holdings.fold();
        series.expire();
        foreign.expire();
      });
      await tellOutboxes(this.env, this.#books.store, this.#parts.address);
    });
  }

  #redeemForeign(
    foreign: ForeignKeys,
    address: InboxAddress,
    target: string,
    ids: readonly string[],
  ): KeyColumns | Refusal {
    const { store, ledger } = this.#books;
    return store.commit(() => {
      const keys = foreign.redeem(target, ids);
      if (typeof keys === "string") return FOREIGN_REFUSALS[keys];
      ledger.record({
        type: "keys_redeemed",
        master: address.master,
        target,
        count: new Set(ids).size,
        spans: [],
      });
      return inColumns(keys);
    });
  }

  #isFull(): boolean {
    return this.ctx.storage.sql.databaseSize > MAX_FOREIGN_STORAGE_BYTES;
  }

  #open(): { books: Books; parts: Kept<InboxAddress, Parts> } {
    if (this.#opened) return this.#opened;
    const books = openBooks(this.ctx, MIGRATIONS);
    const parts = new Kept<InboxAddress, Parts>(this.ctx, this.env, books, {
      keeper: (address) => ({ kind: "inbox", address }),
      tables: [
        { table: "series", label: "'series ' || json", textKey: "id" },
        { table: "batches", label: "'batch ' || name" },
        { table: "foreign_keys", label: "'key ' || id", textKey: "id" },
      ],
      build: (address, { sealer }) => ({
        series: new KnownSeries(books, sealer),
        holdings: new Holdings(books, sealer, address.master),
        foreign: new ForeignKeys(books, sealer),
      }),
      drop: () => dropAll(books.store),
    });
    this.#opened = { books, parts };
    return this.#opened;
  }
}

function rangesOf(keys: readonly Located[]): Ranges {
  return normalize(keys.map(({ offset, lengthBytes }) => [offset, offset + lengthBytes]));
}

function names({ series }: Located, sae: string): boolean {
  return series.targets.some(({ id }) => id === sae);
}
