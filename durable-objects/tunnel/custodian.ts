import type { CustodyStatus } from "../../core/admin/custody.ts";
import { concat } from "../../core/bytes.ts";
import type { Params, Result } from "../../core/calls.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { epochsIn, siteKeyName, workerKeyName, workerKeys } from "../../core/storage-keys.ts";
import { type BRIDGE_METHODS, markOf, type SiteAnswer } from "../../core/tunnel/protocol.ts";
import { Turns } from "../../core/turns.ts";
import type { OutboxAddress } from "../addresses.ts";
import { type Keeper, summon, whereIs } from "../custody/keepers.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import type { Books } from "../storage/books.ts";
import type { Cell } from "../storage/store.ts";
import { Roll } from "./roll.ts";

/** Under a Worker secret an object serves without the bridge, so a request waits only briefly. */
const WITNESS_MS = 600;
const SITE_MS = 2500;
const SUMMONS_AT_ONCE = 8;

/** What an object says of itself. */
export interface Visit {
  readonly held: readonly string[];
  readonly counter: number;
  /** Why it has dropped its key, if it just has. */
  readonly loss: string | null;
  /** A request is waiting. */
  readonly isUrgent: boolean;
}

export interface Attendance {
  /** "worker" leaves it to the object's own secret, which differs from the Tunnel's in the middle of a deploy. */
  readonly sealUnder: string | Refusal;
  readonly site: SiteAnswer | Refusal;
}

/** The bridge, as far as custody needs it. */
export interface Site {
  isConnected(): boolean;
  call<Name extends "attend" | "makeStorageKey" | "destroyStorageKeys">(
    method: Name,
    params: Params<typeof BRIDGE_METHODS, Name>,
    timeoutMs: number,
  ): Promise<Result<typeof BRIDGE_METHODS, Name>>;
}

interface State {
  readonly current: { epoch: number; madeAt: number } | null;
  /** Epochs below this are destroyed once no object holds key under them. */
  readonly retiredBelow: number | null;
  readonly fault: string | null;
  readonly loss: CustodyStatus["last_loss"];
}

/** Moves a node's objects to its current storage key, and has the rest destroyed. */
export class Custodian {
  readonly #env: Env;
  readonly #books: Books;
  readonly #site: Site;
  readonly #state: Cell<State>;
  readonly #roll: Roll;
  readonly #renewals = new Turns();

  constructor(env: Env, books: Books, site: Site) {
    this.#env = env;
    this.#books = books;
    this.#site = site;
    this.#roll = new Roll(books.store);
    this.#state = books.store.cell<State>("custody", {
      current: null,
      retiredBelow: null,
      fault: null,
      loss: null,
    });
  }

  async attend(keeper: Keeper, { held, counter, loss, isUrgent }: Visit): Promise<Attendance> {
    if (loss) this.#state.update({ loss: { at: Date.now(), cause: loss } });
    const { name, node } = whereIs(keeper);
    const refusal = await this.#follow(node);
    // Noted before the object hears of the key, so that no key is destroyed which it is about to use.
    const current = refusal ?? this.#currentName();
    const names = [...new Set([...(isRefusal(current) ? [] : [current]), ...held])];
    this.#roll.note(keeper, names);

    const epochs = epochsIn(names);
    const site = await this.#site.call(
      "attend",
      { mark: markOf(name, counter), epochs },
      epochs.length === 0 && isUrgent ? WITNESS_MS : SITE_MS,
    );
    const isOwed = isRefusal(site) || isRefusal(current) || site.fault !== null;
    const isLocked = isOwed && (isRefusal(current) || epochs.length > 0);
    this.#roll.mark(name, isLocked ? "locked" : isOwed ? "unchecked" : "checked");
    if (!isRefusal(site) && epochs.length > 0) this.#hear(site);
    if (isOwed ? this.#site.isConnected() : this.#state.value.retiredBelow !== null) this.#books.alarm.soon();
    return {
      sealUnder: isRefusal(current) || epochsIn([current]).length > 0 ? current : "worker",
      site: isRefusal(site)
        ? site
        : { ...site, keys: site.keys.map(({ epoch, key }) => ({ epoch, key: concat([key]) })) },
    };
  }

  /** Changes the site's key now. Under a Worker secret there is only the moving to do. */
  async rotate(node: string): Promise<Refusal | undefined> {
    this.#books.alarm.noLaterThan(Date.now());
    return this.#follow(node, Date.now() + 1);
  }

  outboxesOf(master: string): OutboxAddress[] {
    return this.#roll.outboxesOf(master);
  }

  async status(node: string): Promise<CustodyStatus> {
    const { current, retiredBelow, fault, loss } = this.#state.value;
    const mode = (await currentNetwork(this.#env)).file.nodes[node]?.custody ?? "worker";
    const [groups, secrets] = [this.#roll.groups(), workerKeys(this.#env)];
    const wanted = mode === "site" ? current && siteKeyName(current.epoch) : workerKeyName(this.#env);
    const count = (isMeant: (names: string[]) => boolean): number =>
      groups.reduce((sum, group) => sum + (isMeant(group.names) ? group.count : 0), 0);
    return {
      mode,
      storage_key_made_at: current?.madeAt ?? null,
      objects: count(() => true),
      objects_to_move: count((names) => names.some((name) => name !== wanted)),
      objects_unreadable: count((names) =>
        names.some((name) => epochsIn([name]).length === 0 && !secrets.has(name)),
      ),
      has_keys_to_destroy: retiredBelow !== null,
      fault,
      last_loss: loss,
    };
  }

  /** For the alarm. It throws if it must be tried again; while the bridge is away, its return starts it. */
  async tend(node: string): Promise<void> {
    const lifetimeMs =
      1000 * ((await currentNetwork(this.#env)).file.nodes[node]?.storage_key_lifetime_seconds ?? 0);
    const refusal = await this.#follow(node, Date.now() - lifetimeMs);
    const isConnected = this.#site.isConnected();
    const { current } = this.#state.value;
    if (current && isConnected && !refusal) this.#books.alarm.noLaterThan(current.madeAt + lifetimeMs);
    const cannotLend = current ? !isConnected : refusal !== undefined;
    const failure = await this.#summon(
      cannotLend ? this.#roll.toLock(isConnected) : this.#roll.stragglers(this.#currentName(), isConnected),
    );
    if (isConnected) await this.#destroyRetired();
    if (failure) throw failure;
    if (refusal && isConnected) throw new Error(refusal.reason);
  }

  /** Brings the current key in line with the network file, and replaces one that was made before `madeSince`. */
  async #follow(node: string, madeSince = 0): Promise<Refusal | undefined> {
    const isSite = async (): Promise<boolean> =>
      (await currentNetwork(this.#env)).file.nodes[node]?.custody === "site";
    const isGood = (): boolean => (this.#state.value.current?.madeAt ?? -1) >= madeSince;
    if ((await isSite()) ? isGood() : this.#state.value.current === null && this.#state.value.fault === null)
      return undefined;
    return this.#renewals.take(async () => {
      if (!(await isSite())) {
        const { current, retiredBelow } = this.#state.value;
        this.#state.update({
          current: null,
          fault: null,
          retiredBelow: current ? current.epoch + 1 : retiredBelow,
        });
        if (current) this.#books.alarm.soon();
        return undefined;
      }
      if (isGood()) return undefined;
      const epoch = await this.#site.call("makeStorageKey", null, SITE_MS);
      if (isRefusal(epoch)) {
        if (this.#state.value.fault !== epoch.reason) this.#state.update({ fault: epoch.reason });
        return epoch;
      }
      this.#books.store.commit(() => {
        this.#state.update({ current: { epoch, madeAt: Date.now() }, retiredBelow: epoch, fault: null });
        this.#books.ledger.record({ type: "storage_key_made", epoch });
      });
      return undefined;
    });
  }

  #hear({ goneBelow, fault }: SiteAnswer): void {
    const state = this.#state.value;
    const isGone = state.current !== null && state.current.epoch < goneBelow;
    if (isGone || fault !== state.fault)
      this.#state.update({ fault, current: isGone ? null : state.current });
  }

  #currentName(): string {
    const { current } = this.#state.value;
    return current ? siteKeyName(current.epoch) : workerKeyName(this.#env);
  }

  /** Gives the first failure. */
  async #summon(keepers: readonly Keeper[]): Promise<unknown> {
    let failure: unknown;
    for (let i = 0; i < keepers.length; i += SUMMONS_AT_ONCE) {
      const some = keepers.slice(i, i + SUMMONS_AT_ONCE).map((keeper) => summon(this.#env, keeper));
      for (const outcome of await Promise.allSettled(some))
        if (outcome.status === "rejected") failure ??= outcome.reason;
    }
    if (keepers.length > 0 && !failure) this.#books.alarm.soon();
    return failure;
  }

  async #destroyRetired(): Promise<void> {
    const below = this.#state.value.retiredBelow;
    if (
      below === null ||
      this.#roll.groups().some(({ names }) => epochsIn(names).some((epoch) => epoch < below))
    )
      return;
    const epochs = await this.#site.call("destroyStorageKeys", { below }, SITE_MS);
    if (isRefusal(epochs)) throw new Error(epochs.reason);
    this.#books.store.commit(() => {
      if (this.#state.value.retiredBelow === below) this.#state.update({ retiredBelow: null });
      if (epochs.length > 0) this.#books.ledger.record({ type: "storage_keys_destroyed", epochs });
    });
  }
}
