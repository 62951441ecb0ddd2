import { randomId } from "../../core/bytes.ts";
import { type Ask, allot, type Supply } from "../../core/keys/allotment.ts";
import { type Claim, FairShares } from "../../core/link/fair-shares.ts";
import type { LinkEnd } from "../../core/link/link.ts";
import { isFirstEnd } from "../../core/link/link.ts";
import type { OwnRecord, Standing } from "../../core/link/standing.ts";
import type { Listing, SetAsideCause } from "../../core/link/ticket.ts";
import type { Refusal } from "../../core/refusal.ts";
import { HOP_OVERHEAD_BYTES } from "../../core/relay/message.ts";
import type { Feed, Finding, Work } from "../../core/tunnel/protocol.ts";
import type { Vault } from "../custody/vault.ts";
import type { Env } from "../env.ts";
import type { Books } from "../storage/books.ts";
import type { Cell } from "../storage/store.ts";
import { Comparison } from "./comparison.ts";
import { OpenBlocks } from "./open-blocks.ts";
import { Stock } from "./stock.ts";

/** What differs between the first end of a link, the second, and a node's own folder. */
export interface Role {
  /** Takes in key from the bridge. Called inside a transaction. */
  ingest(finding: Exclude<Finding, { kind: "set_aside" }>): void;
  work(capacityBytes: number, bridge: Pick<Feed, "listingId">): Work;
  /** Changes when the bridge has reason to ask for work again. */
  workMark(capacityBytes: number): string;
  /** Does whatever this end owes the far end. Throws if that must be tried again. */
  settle(): Promise<void>;
  supply(claim: Claim): Promise<Supply | Refusal>;
  /**
   * Calls `spend` with a batch length for which this end owns the key and the hop's overhead.
   * Nothing can intervene between the decision and the call.
   */
  withKeyFor<T>(pair: string, ask: Ask, spend: (lengthBytes: number) => T): Promise<T | Refusal>;
}

/** Where this end stands with the far end. It starts afresh when either end loses its key. */
export interface Pairing {
  readonly incarnation: string;
  readonly farIncarnation: string | null;
  /** The last block that the second end knows of. */
  readonly lastShared: number;
  /** This end has dropped its key, and the far end has yet to hear. */
  readonly owesNews?: boolean;
}

export type SetAsideTotals = Partial<Record<SetAsideCause, number>>;

const NO_LISTING: Listing = { id: "", files: [] };

/** The state of one KeyPool, which its parts share. */
export class Pool {
  readonly env: Env;
  readonly end: LinkEnd;
  readonly books: Books;
  readonly vault: Vault;
  readonly comparison: Comparison;
  /** These only ever rise, so that no block number or address has two meanings. The second end has none. */
  readonly counters: Cell<{ lastBlock: number; nextAddress: number }>;
  readonly stock: Stock;
  readonly open: OpenBlocks;
  readonly pairing: Cell<Pairing>;
  readonly listing: Cell<Listing>;
  readonly setAsideBytes: Cell<SetAsideTotals>;
  /** In memory only: a pool stays awake while it is fought over. */
  readonly #shares = new FairShares();
  #isFed = false;

  constructor(env: Env, books: Books, end: LinkEnd, vault: Vault) {
    const { sealer } = vault;
    this.env = env;
    this.end = end;
    this.books = books;
    this.vault = vault;
    this.comparison = new Comparison(this);
    this.counters = books.store.cell("counters", { lastBlock: 0, nextAddress: 0 });
    this.stock = new Stock(books, sealer, end.link.name);
    this.open = new OpenBlocks(books.store, sealer);
    this.pairing = books.store.cell<Pairing>("pairing", {
      incarnation: "",
      farIncarnation: null,
      lastShared: 0,
    });
    this.listing = books.store.cell("listing", NO_LISTING);
    this.setAsideBytes = books.store.cell<SetAsideTotals>("set aside", {});
    if (!this.pairing.value.incarnation) this.pairing.update({ incarnation: randomId() });
  }

  /** This end's own bytes, less those that are kept for other pairs. */
  availableTo(claim: Claim): number {
    return Math.max(0, this.stock.ownBytes - this.#shares.keptFrom(claim, Date.now()));
  }

  /** The length of a pair's next batch, or 0. Besides this end's bytes it has `otherBytes`, less any tags. */
  allotTo(pair: string, ask: Ask, otherBytes: number): number {
    const lengthBytes = allot(ask, this.availableTo({ pair, neededBytes: 0 }) + otherBytes);
    if (lengthBytes > 0) this.#shares.served(pair, lengthBytes + HOP_OVERHEAD_BYTES, Date.now());
    return lengthBytes;
  }

  setAside(cause: SetAsideCause, lengthBytes: number, origin: string): void {
    this.setAsideBytes.update({ [cause]: (this.setAsideBytes.value[cause] ?? 0) + lengthBytes });
    this.books.ledger.record({ type: "key_set_aside", link: this.end.link.name, cause, lengthBytes, origin });
  }

  /** Its bridge feeds it, and the far end may still count on key that this end has lost. */
  get isUnmet(): boolean {
    return (
      this.pairing.value.farIncarnation === null && (this.#isFed || this.pairing.value.owesNews === true)
    );
  }

  get standing(): Standing {
    const { incarnation, farIncarnation, lastShared } = this.pairing.value;
    return { incarnation, farIncarnation, lastShared, seenUpTo: this.stock.marks.seenUpTo };
  }

  get ownRecord(): OwnRecord {
    const lastBlock = isFirstEnd(this.end) ? this.counters.value.lastBlock : this.pairing.value.lastShared;
    const hasKey = this.stock.totalBytes > 0 || this.open.all().some(({ address }) => address !== undefined);
    return { ...this.pairing.value, lastBlock, hasKey, spentUpTo: this.stock.marks.spentUpTo };
  }

  noteFeed(): void {
    this.#isFed = true;
  }

  /** Returns true if the far end has lost its key, in which case this end's copy is now burned. */
  meet(farIncarnation: string): boolean {
    const known = this.pairing.value.farIncarnation;
    if (known === farIncarnation) return false;
    if (known !== null) this.#burnAll("the far end has lost its copy");
    this.pairing.update({ farIncarnation });
    return known !== null;
  }

  /** Begins a new incarnation, at which the far end burns its copy too. */
  startAfresh(reason: string, owesNews: boolean): void {
    this.#burnAll(reason);
    this.#isFed = false;
    this.pairing.update({ incarnation: randomId(), farIncarnation: null, owesNews });
    this.listing.set(NO_LISTING);
  }

  #burnAll(reason: string): void {
    this.stock.burnAll(reason);
    this.open.clear();
    this.pairing.update({ lastShared: 0 });
  }
}
