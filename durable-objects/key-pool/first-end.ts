import { equalInConstantTime } from "../../core/bytes.ts";
import type { Ask, Supply } from "../../core/keys/allotment.ts";
import { blockTag, MIN_BLOCK_BYTES, usablePart, withoutGaps } from "../../core/link/confirmation.ts";
import type { Claim } from "../../core/link/fair-shares.ts";
import { type Grant, type GrantRequest, grantTag } from "../../core/link/grant.ts";
import { farEndOf } from "../../core/link/link.ts";
import { TAG_KEY_BYTES } from "../../core/link/one-time-tag.ts";
import type { SyncReply, SyncRequest } from "../../core/link/sync.ts";
import { describeTicket, type SetAsideCause, ticketBytes } from "../../core/link/ticket.ts";
import { type Ranges, sizeOf, union } from "../../core/ranges.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { HOP_OVERHEAD_BYTES } from "../../core/relay/message.ts";
import type { Feed, Finding, Work } from "../../core/tunnel/protocol.ts";
import type { Cell } from "../storage/store.ts";
import { drawWork, dry } from "./credit.ts";
import { farEnd } from "./far-end.ts";
import type { OpenBlock } from "./open-blocks.ts";
import type { Pool, Role } from "./pool.ts";

type StoredGrant = { number: number; ranges: Ranges; tag: number[] };
type Copy = SyncReply["open"][number];

/** The end that draws key, numbers its blocks, owns them at first, and leads their confirmation. */
export class FirstEnd implements Role {
  readonly #pool: Pool;
  readonly #lastGrant: Cell<StoredGrant | null>;
  #nudged = false;

  constructor(pool: Pool) {
    this.#pool = pool;
    this.#lastGrant = pool.books.store.cell<StoredGrant | null>("last grant", null);
  }

  ingest(finding: Finding): void {
    if (finding.kind !== "block") return;
    const block = this.#pool.counters.value.lastBlock + 1;
    this.#pool.counters.update({ lastBlock: block });
    this.#pool.open.put({ block, ticket: finding.ticket }, finding.bytes);
  }

  work(capacityBytes: number, bridge: Pick<Feed, "listingId">): Work {
    const listing = this.#pool.listing.value;
    return {
      ...drawWork(this.#pool, capacityBytes),
      listing: listing.id === bridge.listingId ? undefined : listing,
    };
  }

  workMark(capacityBytes: number): string {
    return `${drawWork(this.#pool, capacityBytes).creditBytes > 0} ${this.#pool.listing.value.id}`;
  }

  async supply(claim: Claim): Promise<Supply> {
    return { stockBytes: this.#pool.availableTo(claim), overheadBytes: HOP_OVERHEAD_BYTES };
  }

  async withKeyFor<T>(pair: string, ask: Ask, spend: (lengthBytes: number) => T): Promise<T | Refusal> {
    const lengthBytes = this.#pool.allotTo(pair, ask, -HOP_OVERHEAD_BYTES);
    return lengthBytes > 0 ? spend(lengthBytes) : dry(this.#pool.end.link);
  }

  /** Grants just what the second end lacks for one batch, so that no key is stranded there. */
  grant({ after, heldBytes, ask, pair }: GrantRequest): Grant | Refusal {
    const { stock, books, end } = this.#pool;
    const last = this.#lastGrant.value;
    if (last && last.number > after) return { ...last, tag: Uint8Array.from(last.tag) };

    const lengthBytes = this.#pool.allotTo(pair, ask, heldBytes - TAG_KEY_BYTES - HOP_OVERHEAD_BYTES);
    const lackingBytes = lengthBytes + HOP_OVERHEAD_BYTES - heldBytes;
    if (lengthBytes === 0 || lackingBytes <= 0) return dry(end.link);

    return books.store.commit(() => {
      const number = after + 1;
      const key = stock.spend(TAG_KEY_BYTES);
      const ranges = union(key.ranges, stock.giveAway(lackingBytes));
      const tag = grantTag(key.bytes, end, number, ranges);
      this.#lastGrant.set({ number, ranges, tag: [...tag] });
      books.ledger.record({ type: "grant_sent", link: end.link.name, number, ranges });
      return { number, ranges, tag };
    });
  }

  /** The second end has something to say, and says it in its answer to the next sync. */
  nudge(): void {
    this.#nudged = true;
  }

  async settle(): Promise<void> {
    const { env, end, books } = this.#pool;
    for (let changed = false; ; ) {
      const request = this.#syncRequest();
      const owed = this.#pool.isUnmet || request.open.some(({ ticket, proof }) => ticket || proof);
      if (!owed && !changed && !this.#nudged) return;
      const comparing = this.#pool.comparison.pass();
      if (comparing) {
        const refusal = await comparing;
        if (refusal) throw new Error(refusal.reason);
        continue;
      }
      this.#nudged = false;
      const reply = await (await farEnd(env, end)).sync(request);
      if (isRefusal(reply)) throw new Error(reply.reason);
      if (reply.lastBlock < request.lastBlock) throw new Error("the far end did not take the new blocks");
      changed = books.store.commit(() => this.#takeReply(request, reply));
    }
  }

  #syncRequest(): SyncRequest {
    const { incarnation, lastShared } = this.#pool.pairing.value;
    return {
      incarnation,
      lastBlock: this.#pool.counters.value.lastBlock,
      listingId: this.#pool.listing.value.id,
      open: this.#pool.open.all().map(({ block, ticket, tag, address }) => ({
        block,
        ticket: block > lastShared ? ticket : undefined,
        proof: tag && address !== undefined ? { tag, address } : undefined,
      })),
    };
  }

  /** Returns true if the second end must hear of a change. */
  #takeReply(request: SyncRequest, reply: SyncReply): boolean {
    const { pairing, listing, open } = this.#pool;
    if (request.incarnation !== pairing.value.incarnation) return false;
    if (this.#pool.meet(reply.incarnation)) return true;
    if (pairing.value.lastShared !== request.lastBlock) pairing.update({ lastShared: request.lastBlock });
    if (reply.listing) listing.set(reply.listing);

    const copies = new Map(reply.open.map((copy) => [copy.block, copy]));
    const outcomes = open
      .all()
      .filter(({ block }) => block <= request.lastBlock)
      .map((block) => this.#advance(block, copies.get(block.block)));
    return outcomes.includes("changed");
  }

  #advance(open: OpenBlock, copy: Copy | undefined): "changed" | "settled" | "waiting" {
    if (copy?.failure) return this.#drop(open, copy.failure);
    if (open.address !== undefined) {
      // The second end closes a block that our tag has confirmed. To keep it open is to fail it.
      if (copy) return this.#drop(open, "mismatch");
      this.#pool.stock.add(open.block, open.address, usablePart(this.#pool.open.bytesOf(open.block)), "mine");
      this.#pool.open.remove(open.block);
      return "settled";
    }
    if (!copy) return this.#drop(open, "unavailable");
    return copy.proof ? this.#prove(open, copy.proof) : "waiting";
  }

  /** Checks the second end's tag, and only then makes this end's. */
  #prove(open: OpenBlock, { tag, gaps }: NonNullable<Copy["proof"]>): "changed" {
    const { end } = this.#pool;
    const bytes = withoutGaps(this.#pool.open.bytesOf(open.block), gaps);
    if (
      bytes.length < MIN_BLOCK_BYTES ||
      !equalInConstantTime(tag, blockTag(farEndOf(end), open.block, bytes, null))
    ) {
      return this.#drop(open, "mismatch");
    }
    if (gaps.length > 0)
      this.#pool.setAside("unavailable", sizeOf(gaps), `part of ${describeTicket(open.ticket)}`);
    const address = this.#pool.counters.value.nextAddress;
    this.#pool.counters.update({ nextAddress: address + usablePart(bytes).length });
    this.#pool.open.put({ ...open, address, tag: blockTag(end, open.block, bytes, address) }, bytes);
    return "changed";
  }

  #drop({ block, ticket }: OpenBlock, cause: SetAsideCause): "changed" {
    this.#pool.open.remove(block);
    this.#pool.setAside(cause, ticketBytes(ticket), describeTicket(ticket));
    return "changed";
  }
}
