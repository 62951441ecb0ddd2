import { equalInConstantTime } from "../../core/bytes.ts";
import { type Ask, mostFor, type Supply } from "../../core/keys/allotment.ts";
import { MAX_OPEN_BLOCKS } from "../../core/limits.ts";
import { blockTag, usablePart } from "../../core/link/confirmation.ts";
import type { Claim } from "../../core/link/fair-shares.ts";
import { type Grant, grantTag } from "../../core/link/grant.ts";
import { farEndOf } from "../../core/link/link.ts";
import { TAG_KEY_BYTES } from "../../core/link/one-time-tag.ts";
import type { SyncReply, SyncRequest } from "../../core/link/sync.ts";
import { describeTicket, type SetAsideCause, ticketBytes } from "../../core/link/ticket.ts";
import { lowest, sizeOf, subtract } from "../../core/ranges.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import { HOP_OVERHEAD_BYTES } from "../../core/relay/message.ts";
import type { Finding, Work } from "../../core/tunnel/protocol.ts";
import { Turns } from "../../core/turns.ts";
import type { Cell } from "../storage/store.ts";
import { dry } from "./credit.ts";
import { farEnd } from "./far-end.ts";
import type { OpenBlock } from "./open-blocks.ts";
import type { Pool, Role } from "./pool.ts";

type Proof = NonNullable<SyncRequest["open"][number]["proof"]>;

/** The end that finds its copy of each block, and spends only what it has been granted. */
export class SecondEnd implements Role {
  readonly #pool: Pool;
  readonly #lastGrant: Cell<number>;
  readonly #spenders = new Turns();
  #farListingId: string | undefined;

  constructor(pool: Pool) {
    this.#pool = pool;
    this.#lastGrant = pool.books.store.cell("last grant", 0);
  }

  ingest(finding: Finding): void {
    if (finding.kind !== "copy" && finding.kind !== "no_copy") return;
    const open = this.#wanted().find(({ block }) => block === finding.block);
    if (!open) return;
    if (finding.kind === "no_copy") this.#fail(open, finding.cause);
    else {
      const tag = blockTag(this.#pool.end, open.block, finding.bytes, null);
      this.#pool.open.put({ ...open, tag, gaps: finding.gaps }, finding.bytes);
    }
  }

  work(): Work {
    const wanted = this.#wanted().map(({ block, ticket }) => ({ block, ticket }));
    return { task: "match", wanted, listingId: this.#pool.listing.value.id };
  }

  workMark(): string {
    const { farIncarnation, lastShared } = this.#pool.pairing.value;
    return `${farIncarnation} ${lastShared}`;
  }

  async settle(): Promise<void> {
    const { env, end, open, listing, books } = this.#pool;
    const owes = (): boolean =>
      this.#pool.isUnmet ||
      listing.value.id !== (this.#farListingId ?? "") ||
      open.all().some(({ tag, failure }) => tag || failure);
    if (!owes()) return;
    const answer = await (await farEnd(env, end)).nudge();
    if (isRefusal(answer)) throw new Error(answer.reason);
    if (owes()) books.alarm.soon();
  }

  sync(request: SyncRequest): SyncReply {
    const pool = this.#pool;
    pool.books.store.commit(() => this.#takeRequest(request));
    const listing = pool.listing.value;
    this.#farListingId = listing.id;
    return {
      incarnation: pool.pairing.value.incarnation,
      lastBlock: pool.pairing.value.lastShared,
      open: pool.open
        .all()
        .map(({ block, tag, gaps = [], failure }) => ({ block, proof: tag && { tag, gaps }, failure })),
      listing: listing.id === request.listingId ? undefined : listing,
    };
  }

  async supply(claim: Claim): Promise<Supply | Refusal> {
    const { env, end, stock } = this.#pool;
    const farBytes = await (await farEnd(env, end)).grantable(claim);
    if (isRefusal(farBytes)) return farBytes;
    // The far end's word counts only as far as this end holds the key too.
    const grantable = Math.max(TAG_KEY_BYTES, Math.min(farBytes, stock.totalBytes - stock.ownBytes));
    return { stockBytes: stock.ownBytes + grantable, overheadBytes: HOP_OVERHEAD_BYTES + TAG_KEY_BYTES };
  }

  withKeyFor<T>(pair: string, ask: Ask, spend: (lengthBytes: number) => T): Promise<T | Refusal> {
    const { env, end, stock } = this.#pool;
    const affordableBytes = (): number => Math.min(mostFor(ask), stock.ownBytes - HOP_OVERHEAD_BYTES);
    const enough = (): boolean => affordableBytes() >= Math.max(ask.neededBytes, ask.leastBytes);

    return this.#spenders.take(async () => {
      let refusal: Refusal | undefined;
      // The first answer may be an earlier grant that never arrived.
      for (
        let asked = 0;
        asked < 2 && (asked === 0 ? affordableBytes() < mostFor(ask) : !enough());
        asked++
      ) {
        const grant = await (await farEnd(env, end)).grant({
          pair,
          after: this.#lastGrant.value,
          heldBytes: stock.ownBytes,
          ask,
        });
        refusal = isRefusal(grant) ? grant : this.#takeGrant(grant);
        if (refusal) break;
      }
      return enough() ? spend(affordableBytes()) : (refusal ?? dry(end.link));
    });
  }

  #takeGrant({ number, ranges, tag }: Grant): Refusal | undefined {
    const { stock, books, end } = this.#pool;
    const link = end.link.name;
    if (sizeOf(ranges) <= TAG_KEY_BYTES || !stock.holdsTheirs(ranges)) {
      // It came so late that its bytes were burned. Its number is passed, so that a new one can follow.
      this.#lastGrant.set(number);
      return undefined;
    }
    const keyRanges = lowest(ranges, TAG_KEY_BYTES);
    const key = stock.peekTheirs(keyRanges) as Uint8Array;
    if (!equalInConstantTime(tag, grantTag(key, farEndOf(end), number, ranges))) {
      books.ledger.record({ type: "relay_refused", link, reason: "a grant's tag does not verify" });
      return refuse("relay_refused", `a grant on the link ${quote(link)} does not verify`);
    }
    books.store.commit(() => {
      stock.accept(keyRanges, subtract(ranges, keyRanges));
      this.#lastGrant.set(number);
      books.ledger.record({ type: "grant_received", link, number, ranges });
    });
    return undefined;
  }

  #takeRequest(request: SyncRequest): void {
    const { open, pairing } = this.#pool;
    this.#pool.meet(request.incarnation);
    const listed = new Map(request.open.map((entry) => [entry.block, entry]));
    for (const block of open.all()) {
      const entry = listed.get(block.block);
      if (entry?.proof && block.tag) this.#confirm(block, entry.proof);
      else if (!entry && block.block <= request.lastBlock) this.#forget(block);
    }
    const { lastShared } = pairing.value;
    if (request.lastBlock <= lastShared) return;
    for (const { block, ticket } of listed.values()) {
      const isNew = block > lastShared && block <= request.lastBlock;
      if (isNew && ticket && open.totals().count < MAX_OPEN_BLOCKS) open.put({ block, ticket });
    }
    pairing.update({ lastShared: request.lastBlock });
  }

  #confirm(open: OpenBlock, { tag, address }: Proof): void {
    const bytes = this.#pool.open.bytesOf(open.block);
    if (equalInConstantTime(tag, blockTag(farEndOf(this.#pool.end), open.block, bytes, address))) {
      this.#pool.stock.add(open.block, address, usablePart(bytes), "theirs");
      this.#pool.open.remove(open.block);
    } else this.#fail(open, "mismatch");
  }

  /** The first end has dropped the block: if this end had tagged it, because the tag did not verify. */
  #forget({ block, ticket, tag }: OpenBlock): void {
    if (tag) this.#pool.setAside("mismatch", ticketBytes(ticket), describeTicket(ticket));
    this.#pool.open.remove(block);
  }

  /** The bytes go at once. The row stays until the first end has heard. */
  #fail({ block, ticket }: OpenBlock, failure: SetAsideCause): void {
    this.#pool.open.put({ block, ticket, failure });
    this.#pool.setAside(failure, ticketBytes(ticket), describeTicket(ticket));
  }

  #wanted(): OpenBlock[] {
    return this.#pool.open.all().filter(({ tag, failure }) => !tag && !failure);
  }
}
