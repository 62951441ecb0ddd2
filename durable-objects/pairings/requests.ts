import { Buffer } from "node:buffer";
import { asBuffer } from "../../core/bytes.ts";
import { PAIR_REQUESTS_PER_MINUTE } from "../../core/limits.ts";
import { Throttle } from "../../core/policy/throttle.ts";
import { type Refusal, refuse } from "../../core/refusal.ts";
import { Sealer } from "../../core/sealing.ts";
import type { Pending, Poll, Requested } from "../../core/signing/messages.ts";
import { displaced, type Wish } from "../../core/signing/pairing.ts";
import type { PairingSettings } from "../../core/signing/schema.ts";
import { workerKeys } from "../../core/storage-keys.ts";
import { reseal } from "../custody/resealing.ts";
import type { Env } from "../env.ts";
import type { Books } from "../storage/books.ts";

export const REQUESTS_TABLES = `
  CREATE TABLE requests (id TEXT NOT NULL UNIQUE, expires_at INTEGER NOT NULL, json TEXT NOT NULL);
  -- Approved, and not yet polled. A token that the server made waits here, sealed.
  CREATE TABLE pickups (id TEXT PRIMARY KEY, expires_at INTEGER NOT NULL, label TEXT NOT NULL, sealed BLOB);`;

const GONE = refuse("not_found", "pairing request not found or already delivered");
const WRONG_LABEL = refuse("bad_request", "request_id does not match key label");

export interface Waiting {
  readonly pending: Pending;
  readonly source: string;
  /** Of a token that the client made. */
  readonly tokenHash: string | null;
}

/** Pairing requests, until they are collected. An ID is a secret, since it alone collects a token. */
export class Requests {
  readonly #sealer: Sealer;
  readonly #books: Books;
  readonly #throttle = new Throttle(PAIR_REQUESTS_PER_MINUTE);

  constructor(env: Env, books: Books) {
    this.#sealer = new Sealer("pairings", [...workerKeys(env).values()]);
    this.#books = books;
  }

  /** Oldest first. */
  all(): Waiting[] {
    return this.#select("ORDER BY rowid");
  }

  find(id: string): Waiting | undefined {
    return this.#select("AND id = ?", id)[0];
  }

  hasToken(tokenHash: string): boolean {
    return this.all().some((waiting) => waiting.tokenHash === tokenHash);
  }

  throttle(source: string): Refusal | undefined {
    const retryAfterSeconds = this.#throttle.take(source, Date.now());
    const reason = `more than ${PAIR_REQUESTS_PER_MINUTE} pairing requests in a minute`;
    return retryAfterSeconds > 0 ? { ...refuse("rate_limited", reason), retryAfterSeconds } : undefined;
  }

  add(settings: PairingSettings, wish: Wish, source: string, tokenHash: string | null): Requested | Refusal {
    const { store, ledger } = this.#books;
    const queue = this.all();
    const isFull = queue.length >= settings.max_pending;
    const loser = isFull ? displaced(queue, source) : undefined;
    if (isFull && !loser)
      return { ...refuse("conflict", "too many pending pairing requests"), cause: "too_many_pending" };
    const requested_at = Math.floor(Date.now() / 1000);
    const pending = {
      id: crypto.randomUUID(),
      ...wish,
      requested_at,
      expires_at: requested_at + settings.pending_ttl_secs,
    };
    store.commit(() => {
      if (loser) this.remove(loser.pending.id);
      const json = JSON.stringify({ pending, source, tokenHash });
      store.run("INSERT INTO requests VALUES (?, ?, ?)", pending.id, 1000 * pending.expires_at, json);
      ledger.record({ type: "pair_requested", client: wish.client_id, label: wish.label, chain: wish.chain });
    });
    return { request_id: pending.id, status: "pending", expires_at: pending.expires_at };
  }

  remove(id: string): void {
    this.#books.store.run("DELETE FROM requests WHERE id = ?", id);
  }

  approve(settings: PairingSettings, id: string, label: string, token: string | undefined): void {
    this.remove(id);
    const sealed = token ? this.#sealer.seal(`pickup ${id}`, Buffer.from(token)) : null;
    const expiresAt = Date.now() + 1000 * settings.pending_ttl_secs;
    this.#books.store.run("INSERT INTO pickups VALUES (?, ?, ?, ?)", id, expiresAt, label, sealed);
  }

  poll(id: string, label: string): Poll | Refusal {
    const pending = this.find(id)?.pending;
    if (pending) {
      if (label !== (pending.label ?? label)) return WRONG_LABEL;
      return { status: "pending", request_id: id, label, expires_at: pending.expires_at };
    }
    const pickup = this.#pickup(id);
    if (!pickup) return GONE;
    return pickup.label === label ? { status: "approved", request_id: id, label } : WRONG_LABEL;
  }

  /** Succeeds once. */
  collect(id: string): { token?: string } | Refusal {
    const pickup = this.#pickup(id);
    if (!pickup) return GONE;
    const opened = pickup.sealed && this.#sealer.open(`pickup ${id}`, pickup.sealed);
    this.#books.store.run("DELETE FROM pickups WHERE id = ?", id);
    return { token: opened ? asBuffer(opened).toString() : undefined };
  }

  reseal(): Promise<void> {
    return reseal(this.#books.store, this.#sealer, [{ table: "pickups", label: "'pickup ' || id" }]);
  }

  dropPickup(label: string): void {
    this.#books.store.run("DELETE FROM pickups WHERE label = ?", label);
  }

  /** Called inside the ledger's sweep. */
  expire(): void {
    const { store, alarm } = this.#books;
    for (const table of ["requests", "pickups"]) {
      store.run(`DELETE FROM ${table} WHERE expires_at <= ?`, Date.now());
      const [next] = store.rows<{ at: number | null }>(`SELECT min(expires_at) AS at FROM ${table}`);
      store.whenCommitted(() => alarm.noLaterThan(next?.at ?? undefined));
    }
  }

  #select(rest: string, ...values: string[]): Waiting[] {
    return this.#books.store
      .rows<{ json: string }>(`SELECT json FROM requests WHERE expires_at > ? ${rest}`, Date.now(), ...values)
      .map(({ json }) => JSON.parse(json));
  }

  #pickup(id: string): { label: string; sealed: ArrayBuffer | null } | undefined {
    return this.#books.store.rows<{ label: string; sealed: ArrayBuffer | null }>(
      "SELECT label, sealed FROM pickups WHERE id = ? AND expires_at > ?",
      id,
      Date.now(),
    )[0];
  }
}
