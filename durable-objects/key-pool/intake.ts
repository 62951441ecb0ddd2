import { MAX_BLOCK_BYTES, MAX_OPEN_BLOCKS } from "../../core/limits.ts";
import { ticketBytes } from "../../core/link/ticket.ts";
import { type Refusal, refuse } from "../../core/refusal.ts";
import type { Feed, Work } from "../../core/tunnel/protocol.ts";
import { tunnelAt } from "../addresses.ts";
import type { Cell } from "../storage/store.ts";
import type { Pool, Role } from "./pool.ts";

/** What the pool knows of its bridge. */
interface BridgeState {
  readonly recordId: string;
  readonly lastSerial: number;
  readonly capacityBytes: number;
  readonly fault: string | null;
  /** The role's work mark when the bridge last heard. */
  readonly told: string;
}

/** A pool's dealings with its bridge: each finding is taken once, and only as far as there is room. */
export class Intake {
  readonly #pool: Pool;
  readonly #role: Role;
  readonly #bridge: Cell<BridgeState | null>;

  constructor(pool: Pool, role: Role) {
    this.#pool = pool;
    this.#role = role;
    this.#bridge = pool.books.store.cell<BridgeState | null>("bridge", null);
  }

  get fault(): string | null {
    return this.#bridge.value?.fault ?? null;
  }

  lastSerial(recordId: string): number {
    return this.#bridge.value?.recordId === recordId ? this.#bridge.value.lastSerial : 0;
  }

  feed(capacityBytes: number, feed: Feed): Work | Refusal {
    const { books, listing, end } = this.#pool;
    this.#pool.noteFeed();
    let lastSerial = this.lastSerial(feed.recordId);
    const refusal = this.#check(
      capacityBytes,
      feed.items.filter(({ serial }) => serial > lastSerial),
    );
    if (refusal) return refusal;

    return books.store.commit(() => {
      for (const { serial, finding } of feed.items) {
        if (serial <= lastSerial) continue;
        lastSerial = serial;
        if (finding.kind === "set_aside")
          this.#pool.setAside(finding.cause, finding.lengthBytes, finding.origin);
        else this.#role.ingest(finding);
      }
      if (feed.fault !== this.fault)
        books.ledger.record({ type: "source_fault", link: end.link.name, fault: feed.fault });
      const work = this.#role.work(capacityBytes, feed);
      if (feed.listing && work.task === "match") {
        listing.set(feed.listing);
        work.listingId = feed.listing.id;
      }
      const told = this.#role.workMark(capacityBytes);
      this.#bridge.set({ recordId: feed.recordId, lastSerial, capacityBytes, fault: feed.fault, told });
      return work;
    });
  }

  /** Wakes the bridge if its work has changed. Nothing polls. */
  async wakeBridge(): Promise<void> {
    const bridge = this.#bridge.value;
    if (!bridge) return;
    const told = this.#role.workMark(bridge.capacityBytes);
    if (told === bridge.told) return;
    const { env, end } = this.#pool;
    await tunnelAt(env, end.node).wake(end.link.name);
    if (this.#bridge.value === bridge) this.#bridge.update({ told });
  }

  #check(capacityBytes: number, items: Feed["items"]): Refusal | undefined {
    const blocks = items.flatMap(({ finding }) => (finding.kind === "block" ? [finding] : []));
    if (blocks.length === 0) return undefined;
    if (blocks.some(({ ticket, bytes }) => ticketBytes(ticket) !== bytes.length)) {
      return refuse("bad_request", "a block is not as long as its ticket says");
    }
    const open = this.#pool.open.totals();
    const heldBytes = this.#pool.stock.totalBytes + open.lengthBytes;
    if (open.count + blocks.length > MAX_OPEN_BLOCKS || heldBytes >= capacityBytes + MAX_BLOCK_BYTES) {
      return refuse("overloaded", "the pool has no room for these blocks yet");
    }
    return undefined;
  }
}
