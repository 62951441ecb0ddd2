import { isRefusal, quote, RefusalError, refuse } from "../../core/refusal.ts";
import { Sealer } from "../../core/sealing.ts";
import { epochsIn, LOST_SECRET, siteKeyName, workerKeyName, workerKeys } from "../../core/storage-keys.ts";
import type { SiteAnswer } from "../../core/tunnel/protocol.ts";
import { Turns, within } from "../../core/turns.ts";
import { tunnelAt } from "../addresses.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import type { Books } from "../storage/books.ts";
import type { Cell } from "../storage/store.ts";
import type { Attendance } from "../tunnel/custodian.ts";
import { type Keeper, whereIs } from "./keepers.ts";
import { holdsSealed, reseal, type SealedTable } from "./resealing.ts";
import { Witness } from "./witness.ts";

/** How long a site's key may be used without the site's word, and when that word is asked for again. */
const LEASE_MS = 15_000;
const RENEW_MS = 5000;

const TUNNEL_MS = 3000;
const UNHEARD = "?";

export const LOSSES = {
  behind: "its storage had gone back in time",
  destroyed: "the site has destroyed its storage key",
} as const;

export interface Contents {
  readonly tables: readonly SealedTable[];
  /** Called inside a transaction. Erases all key without opening any. */
  drop(reason: string): void;
}

/** Gets an object its storage keys, and keeps it from serving until it has them and the bridge has seen its counter. */
export class Vault {
  readonly sealer: Sealer;
  readonly #ctx: DurableObjectState;
  readonly #env: Env;
  readonly #books: Books;
  readonly #keeper: Keeper;
  readonly #contents: Contents;
  readonly #witness: Witness;
  /** The storage keys that rows here may be under. The first is the one that seals. */
  readonly #held: Cell<string[]>;
  readonly #untoldLoss: Cell<string | null>;
  readonly #turns = new Turns();
  #openUntil = 0;
  /** The bridge is away, and the Tunnel will call when it is back. */
  #isExcused = false;
  /** `#held`, as the Tunnel last heard it. */
  #told = "";

  constructor(ctx: DurableObjectState, env: Env, books: Books, keeper: Keeper, contents: Contents) {
    this.sealer = new Sealer(whereIs(keeper).name);
    this.#ctx = ctx;
    this.#env = env;
    this.#books = books;
    this.#keeper = keeper;
    this.#contents = contents;
    // A blank object has no old key to spend. The clock puts it past any that had its name in an earlier deployment.
    this.#witness = new Witness(books, Date.now());
    this.#untoldLoss = books.store.cell<string | null>("untold loss", null);
    this.#held = books.store.cell<string[]>("storage keys", []);
    // An object that was first called while the Worker had a wrong secret must not wait for that secret ever after.
    const isLost = (name: string): boolean => epochsIn([name]).length === 0 && !workerKeys(env).has(name);
    if (this.#held.value.some(isLost) && !holdsSealed(books.store, contents.tables)) this.#held.set([]);
  }

  get isEmpty(): boolean {
    return this.#held.value.length === 0;
  }

  /** The Tunnel did not answer, so it will not call back. */
  get isUnheard(): boolean {
    return this.#told === UNHEARD;
  }

  /** Throws a refusal if the object may not serve. */
  open(): Promise<void> | undefined {
    const leftMs = this.#openUntil - Date.now();
    if (leftMs > LEASE_MS - RENEW_MS || (leftMs > 0 && this.#turns.waiting > 0)) return undefined;
    const visit = this.#turns.share(async () => {
      if (this.#openUntil - Date.now() <= LEASE_MS - RENEW_MS) await this.#visit(true);
      if (this.#owesVisit()) this.#books.alarm.soon();
    });
    if (leftMs <= 0) return visit;
    // If it fails, the next call tries again, until the lease has run out.
    this.#ctx.waitUntil(visit.catch(() => undefined));
    return undefined;
  }

  /** Tells the bridge of what has been done, and moves all rows under the current key. */
  async catchUp(isSummoned = false): Promise<void> {
    await this.#turns.take(async () => {
      if (isSummoned || this.#owesVisit()) await this.#visit(false);
      if (this.#held.value.length > 1) {
        await reseal(this.#books.store, this.sealer, this.#contents.tables);
        this.#held.set(this.#held.value.slice(0, 1));
      }
      if (this.#owesVisit()) await this.#visit(false);
      if (this.#owesVisit()) this.#books.alarm.soon();
    });
  }

  /** Called inside a transaction. */
  drop(cause: keyof typeof LOSSES): void {
    this.#contents.drop(LOSSES[cause]);
    this.#books.ledger.record({ type: "key_dropped", object: whereIs(this.#keeper).name, cause });
    this.#untoldLoss.set(LOSSES[cause]);
  }

  #owesVisit(): boolean {
    const held = this.#held.value;
    return (
      held.length > 1 ||
      this.#untoldLoss.value !== null ||
      this.#told !== `${held}` ||
      (this.#witness.hasNews && !this.#isExcused)
    );
  }

  async #visit(isUrgent: boolean): Promise<void> {
    const [held, counter, askedAt] = [this.#held.value, this.#witness.next(), Date.now()];
    const { sealUnder, site } = await this.#askTunnel(held, counter, isUrgent);
    this.#isExcused &&= isRefusal(site);
    if (!isRefusal(site)) await this.#dropIfLost(counter, site);

    const secrets = workerKeys(this.#env);
    const current = sealUnder === "worker" ? workerKeyName(this.#env) : sealUnder;
    if (isRefusal(current)) throw this.#lock(current.reason);
    const names = [...new Set([current, ...this.#held.value])];
    const siteKeys = new Map(
      isRefusal(site) ? [] : site.keys.map(({ epoch, key }) => [siteKeyName(epoch), key]),
    );
    const keys = names.map((name) => {
      const key = secrets.get(name) ?? siteKeys.get(name);
      if (key) return key;
      throw this.#lock(
        epochsIn([name]).length === 0 ? LOST_SECRET : isRefusal(site) ? site.reason : `${site.fault}`,
      );
    });
    this.sealer.use(keys);
    if (`${names}` !== `${this.#held.value}`) this.#held.set(names);
    // The Tunnel has noted the current key beside those that it was told of.
    if (this.#told === `${held}`) this.#told = `${[...new Set([current, ...held])]}`;
    this.#openUntil = epochsIn(names).length > 0 ? askedAt + LEASE_MS : Number.POSITIVE_INFINITY;
  }

  /** Under a Worker secret, key that was issued stays redeemable whatever else is down. */
  async #askTunnel(held: string[], counter: number, isUrgent: boolean): Promise<Attendance> {
    const silent = refuse("unreachable", "its tunnel did not answer");
    const loss = this.#untoldLoss.value;
    const asked = tunnelAt(this.#env, whereIs(this.#keeper).node).attend(this.#keeper, {
      held,
      counter,
      loss,
      isUrgent,
    });
    const answer = await within(TUNNEL_MS, asked, undefined).catch((error) => logFault("custody", error));
    if (answer && loss) this.#untoldLoss.set(null);
    this.#isExcused = Boolean(answer);
    this.#told = answer ? `${held}` : UNHEARD;
    return (
      answer || {
        site: silent,
        sealUnder: held.length === 1 && epochsIn(held).length === 0 ? (held[0] as string) : silent,
      }
    );
  }

  async #dropIfLost(counter: number, { witnessed, goneBelow }: SiteAnswer): Promise<void> {
    const { store } = this.#books;
    let isDropped = false;
    const drop = (cause: keyof typeof LOSSES): void => {
      this.drop(cause);
      this.#held.set([]);
      isDropped = true;
    };
    this.#witness.hear(counter, witnessed, () => drop("behind"));
    if (epochsIn(this.#held.value).some((epoch) => epoch < goneBelow)) store.commit(() => drop("destroyed"));
    if (!isDropped || this.#openUntil === 0) return;
    // It has been serving, so the dropped key is in memory too.
    await this.#ctx.blockConcurrencyWhile(async () => {
      await this.#ctx.storage.sync();
      this.#ctx.abort("its key was dropped");
    });
  }

  /** A site's lease runs its course. A Worker secret's has no end, so a node that has just taken up site custody gives it one. */
  #lock(why: string): RefusalError {
    if (this.#openUntil === Number.POSITIVE_INFINITY) this.#openUntil = Date.now() + RENEW_MS;
    return new RefusalError({
      ...refuse("unreachable", `the key at ${quote(whereIs(this.#keeper).node)} is locked: ${why}`),
      cause: "locked",
    });
  }
}
