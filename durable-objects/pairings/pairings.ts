import { DurableObject } from "cloudflare:workers";
import { randomBytes } from "node:crypto";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { DEPLOYMENT_JOURNAL } from "../../core/journal/messages.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { Approval, Pairing, Pending, Poll, Pool, Requested } from "../../core/signing/messages.ts";
import { TOKEN_PREFIX, type Wish } from "../../core/signing/pairing.ts";
import type { ConfiguredKey } from "../../core/signing/schema.ts";
import { Turns } from "../../core/turns.ts";
import { counterOf, keySubject, type Subject } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import { type Books, openBooks } from "../storage/books.ts";
import { LEDGER_TABLE } from "../storage/ledger.ts";
import { Allocator } from "./allocator.ts";
import { HOLDERS_TABLES, Holders, type PairedClient } from "./holders.ts";
import { REQUESTS_TABLES, Requests, type Waiting } from "./requests.ts";

const MIGRATIONS = [`${LEDGER_TABLE} ${REQUESTS_TABLES} ${HOLDERS_TABLES}`];
const NO_REQUEST = "pending request not found";
/** Stands for the operator where a change follows from the network file, whose own entry names them. */
const NETWORK_FILE = "(network file)";

/**
 * Which client holds which signing key. It is apart from the directory, since anyone may call it. Each
 * key's counter has a copy of its holder, and the last word.
 */
export class Pairings extends DurableObject<Env> {
  readonly #books: Books;
  readonly #requests: Requests;
  readonly #holders: Holders;
  readonly #allocator: Allocator;
  readonly #approvals = new Turns();

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#books = openBooks(ctx, MIGRATIONS);
    this.#requests = new Requests(env, this.#books);
    this.#holders = new Holders(env, this.#books);
    this.#allocator = new Allocator(env, this.#holders);
  }

  /** Labels, by the hash of their token. */
  tokens(): Map<string, string> {
    return new Map(this.#holders.all().map(({ tokenHash, label }) => [tokenHash, label]));
  }

  async pool(revision: number, withKeys: boolean): Promise<Pool> {
    const { chains, keys } = await this.#allocator.pool(await currentNetwork(this.env, revision));
    return withKeys ? { chains, keys } : { chains };
  }

  /** A key has been switched on or off. */
  forgetPool(): void {
    this.#allocator.forget();
  }

  async request(
    revision: number,
    wish: Wish,
    source: string,
    tokenHash: string | null,
  ): Promise<Requested | Refusal> {
    const network = await currentNetwork(this.env, revision);
    const throttled = this.#requests.throttle(source);
    if (throttled) return throttled;
    const candidates = await this.#allocator.candidates(network, wish);
    if (isRefusal(candidates)) return candidates;
    if (tokenHash !== null && (this.tokens().has(tokenHash) || this.#requests.hasToken(tokenHash))) {
      return { ...refuse("bad_request", "bearer is already in use"), cause: "bearer_in_use" };
    }
    return this.#requests.add(network.file.pairing, wish, source, tokenHash);
  }

  async poll(revision: number, id: string, key: ConfiguredKey): Promise<Poll | Refusal> {
    const found = this.#requests.poll(id, key.label);
    if (isRefusal(found) || found.status === "pending") return found;
    const snapshot = await counterOf(this.env, keySubject(key)).snapshot(keySubject(key), revision);
    if (isRefusal(snapshot)) return snapshot;
    const collected = this.#requests.collect(id);
    return isRefusal(collected) ? collected : { ...found, ...collected, policy: snapshot };
  }

  pending(): Pending[] {
    return this.#requests.all().map(({ pending }) => pending);
  }

  active(): Pairing[] {
    return this.#holders.all().map(({ id, client, label, pairedAt }) => ({
      id,
      client_id: client,
      label,
      paired_at: pairedAt,
      revoked_at: null,
    }));
  }

  /** One at a time, so that two cannot choose one key. A failure leaves the request pending. */
  approve(revision: number, id: string, label: string | null, operator: string): Promise<Approval | Refusal> {
    return this.#approvals.take(async () => {
      const network = await currentNetwork(this.env, revision);
      const asked = this.#requests.find(id)?.pending;
      if (!asked) return refuse("conflict", NO_REQUEST);
      const key = await this.#allocator.choose(network, { ...asked, label: label ?? asked.label });
      if (isRefusal(key)) {
        this.#books.ledger.record({ type: "pair_allocation_failed", client: asked.client_id, operator });
        return key;
      }
      const latest = await currentNetwork(this.env);
      if (latest.keys.get(key.label)?.chain !== key.chain)
        return refuse("conflict", `${quote(key.label)} was just removed`);
      const waiting = this.#requests.find(id);
      if (!waiting) return refuse("conflict", NO_REQUEST);
      const approval = this.#books.store.commit(() => this.#pair(network, waiting, key, operator));
      // The alarm tries again.
      await this.#holders.tellCounters().catch((error) => logFault("pairing", error));
      return approval;
    });
  }

  reject(id: string, operator: string): Refusal | undefined {
    const waiting = this.#requests.find(id);
    if (!waiting) return refuse("not_found", NO_REQUEST);
    this.#books.store.commit(() => {
      this.#requests.remove(id);
      this.#books.ledger.record({ type: "pair_rejected", client: waiting.pending.client_id, operator });
    });
    return undefined;
  }

  /** It answers only once the key's counter has heard, so the token is then dead everywhere. */
  async revoke(id: string, operator: string): Promise<{ label: string } | Refusal> {
    const holder = this.#holders.all().find((candidate) => candidate.id === id);
    if (holder) this.#unpair(holder.label, operator);
    await this.#holders.tellCounters();
    return holder ? { label: holder.label } : refuse("not_found", "active pairing not found");
  }

  /** The key has left the network file. */
  async retire(subject: Subject, revision: number): Promise<void> {
    await currentNetwork(this.env, revision);
    if (this.#holders.of(subject.name)?.subject.kind === subject.kind)
      this.#unpair(subject.name, NETWORK_FILE);
    await this.#holders.tellCounters();
    await counterOf(this.env, subject).retire(subject, NETWORK_FILE);
  }

  /** Moves the tokens that wait to be collected under the current Worker secret. */
  reseal(): Promise<void> {
    return this.#requests.reseal();
  }

  backUp(): PairedClient[] {
    return this.#holders.all();
  }

  async restore(pairings: readonly PairedClient[]): Promise<void> {
    this.#books.store.commit(() => {
      for (const paired of pairings) if (!this.#holders.of(paired.label)) this.#holders.add(paired);
    });
    await this.#holders.tellCounters();
  }

  override alarm(): Promise<void> {
    return this.#books.alarm.ring("pairings sweep", async () => {
      await this.#holders.tellCounters();
      await this.#books.ledger.sweep(this.env, DEPLOYMENT_JOURNAL, "pairings", () => this.#requests.expire());
    });
  }

  #pair(network: Network, { pending, tokenHash }: Waiting, key: ConfiguredKey, operator: string): Approval {
    const token = tokenHash === null ? TOKEN_PREFIX + randomBytes(32).toString("hex") : undefined;
    const { label } = key;
    const [id, client] = [crypto.randomUUID(), pending.client_id];
    this.#holders.add({
      id,
      client,
      label,
      subject: keySubject(key),
      tokenHash: tokenHash ?? sha256Hex(token as string),
      pairedAt: Math.floor(Date.now() / 1000),
    });
    this.#requests.approve(network.file.pairing, pending.id, label, token);
    this.#books.ledger.record({ type: "pair_approved", client, label, pairing: id, operator });
    const bearer_source = token ? "server" : "client";
    return {
      pairing_id: id,
      client_id: client,
      label,
      pick: pending.pick ?? undefined,
      token,
      bearer_source,
    };
  }

  #unpair(label: string, operator: string): void {
    const holder = this.#holders.of(label);
    if (!holder) return;
    this.#books.store.commit(() => {
      this.#holders.remove(holder);
      this.#requests.dropPickup(label);
      this.#books.ledger.record({
        type: "pair_revoked",
        client: holder.client,
        label,
        pairing: holder.id,
        operator,
      });
    });
  }
}
