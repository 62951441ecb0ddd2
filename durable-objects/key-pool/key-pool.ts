import { DurableObject } from "cloudflare:workers";
import { type Ask, exactly, type Supply } from "../../core/keys/allotment.ts";
import type { Histogram } from "../../core/link/entropy.ts";
import type { Claim } from "../../core/link/fair-shares.ts";
import type { Grant, GrantRequest } from "../../core/link/grant.ts";
import { isFirstEnd, isLocal, type LinkEnd } from "../../core/link/link.ts";
import type { SyncReply, SyncRequest } from "../../core/link/sync.ts";
import type { Reading, Trend } from "../../core/link/trend.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import type { Batch, Payload } from "../../core/relay/batch.ts";
import type { RelayMessage } from "../../core/relay/message.ts";
import type { Path } from "../../core/relay/path.ts";
import type { Feed, Work } from "../../core/tunnel/protocol.ts";
import { Turns } from "../../core/turns.ts";
import { poolName } from "../addresses.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import { Addressed } from "../storage/addressed.ts";
import { type Books, openBooks } from "../storage/books.ts";
import { LEDGER_TABLE } from "../storage/ledger.ts";
import { FirstEnd } from "./first-end.ts";
import { Gauge } from "./gauge.ts";
import { HISTORY_TABLE, History } from "./history.ts";
import { type Arrival, type Departure, Hops } from "./hops.ts";
import { Intake } from "./intake.ts";
import { LocalEnd } from "./local-end.ts";
import { Pool, type Role, type SetAsideTotals } from "./pool.ts";
import { SecondEnd } from "./second-end.ts";

const MIGRATIONS = [
  `${LEDGER_TABLE} ${HISTORY_TABLE}
   -- Confirmed link key, by the address of its first byte. Spent bytes are zeros.
   CREATE TABLE blocks (start INTEGER PRIMARY KEY, length INTEGER NOT NULL, sealed BLOB NOT NULL);
   CREATE TABLE open_blocks (
     block INTEGER PRIMARY KEY, length INTEGER NOT NULL, json TEXT NOT NULL, tag BLOB, sealed BLOB
   );`,
];

const WRONG_END = refuse("bad_request", "that call is for the link's other end");

export interface PoolReport {
  readonly stockBytes: number;
  readonly unconfirmedBytes: number;
  readonly trend: Trend;
  readonly histogram: Histogram;
  readonly setAsideBytes: SetAsideTotals;
  readonly fault: string | null;
}

interface Parts {
  readonly pool: Pool;
  readonly role: Role;
  readonly intake: Intake;
  readonly hops: Hops;
  readonly gauge: Gauge;
  readonly history: History;
}

/** One end of a link. It alone knows which of its bytes are spent. */
export class KeyPool extends DurableObject<Env> {
  readonly #books: Books;
  readonly #parts: Addressed<LinkEnd, Parts>;
  readonly #settling = new Turns();
  readonly #spreading = new Turns();

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#books = openBooks(ctx, MIGRATIONS);
    this.#parts = new Addressed(this.#books.store, (end) => {
      const pool = new Pool(env, this.#books, end);
      const role = roleOf(pool);
      return {
        pool,
        role,
        intake: new Intake(pool, role),
        hops: new Hops(pool, role),
        gauge: new Gauge(pool),
        history: new History(this.#books.store, pool.stock),
      };
    });
  }

  // From the node's Tunnel

  lastSerial(end: LinkEnd, recordId: string): number {
    return this.#parts.at(end).intake.lastSerial(recordId);
  }

  feed(end: LinkEnd, capacityBytes: number, feed: Feed): Work | Refusal {
    const { intake, role } = this.#parts.at(end);
    const work = intake.feed(capacityBytes, feed);
    // A first end without the far end's listing may have lost it, and the far end cannot know.
    if (role instanceof FirstEnd && feed.listingId === "" && feed.items.length === 0) role.nudge();
    this.#followUp();
    return work;
  }

  // From the far end

  sync(end: LinkEnd, request: SyncRequest): SyncReply | Refusal {
    const { role } = this.#parts.at(end);
    if (!(role instanceof SecondEnd)) return WRONG_END;
    const reply = role.sync(request);
    this.#books.alarm.soon();
    this.#inBackground(this.#spreadNews());
    return reply;
  }

  async nudge(end: LinkEnd): Promise<null | Refusal> {
    const { role } = this.#parts.at(end);
    if (!(role instanceof FirstEnd)) return WRONG_END;
    role.nudge();
    this.#books.alarm.soon();
    await this.#settle();
    this.#inBackground(this.#spreadNews());
    return null;
  }

  grant(end: LinkEnd, request: GrantRequest): Grant | Refusal {
    const { role } = this.#parts.at(end);
    return role instanceof FirstEnd ? role.grant(request) : WRONG_END;
  }

  grantable(end: LinkEnd, claim: Claim): number {
    return this.#parts.at(end).pool.availableTo(claim);
  }

  /** The far end is another deployment's, and can be reached again. */
  resume(end: LinkEnd): void {
    this.#parts.at(end);
    this.#followUp();
  }

  // From the node's outboxes and other pools, and from the carrier

  supply(end: LinkEnd, claim: Claim): Promise<Supply | Refusal> {
    return this.#parts.at(end).role.supply(claim);
  }

  async originate(
    end: LinkEnd,
    departure: Omit<Departure, "hop" | "key">,
  ): Promise<{ message: RelayMessage; key: Uint8Array } | Refusal> {
    const sent = await this.#spending(this.#parts.at(end).hops.send({ ...departure, hop: 0 }));
    return isRefusal(sent) ? sent : { message: sent.message, key: sent.key as Uint8Array };
  }

  async forward(
    end: LinkEnd,
    onward: { batch: Batch; path: Path; hop: number } & Payload,
  ): Promise<RelayMessage | Refusal> {
    const sent = await this.#spending(
      this.#parts.at(end).hops.send({ ...onward, ask: exactly(onward.key.length) }),
    );
    return isRefusal(sent) ? sent : sent.message;
  }

  drawLocal(end: LinkEnd, batch: Departure["batch"], ask: Ask): Promise<Uint8Array | Refusal> {
    return this.#spending(this.#parts.at(end).hops.drawLocal(batch, ask));
  }

  receive(end: LinkEnd, message: RelayMessage): Promise<Arrival | Refusal> {
    return this.#spending(this.#parts.at(end).hops.receive(message));
  }

  acknowledge(end: LinkEnd, address: number, onwardTag: Uint8Array): Promise<Uint8Array | Refusal> {
    return this.#parts.at(end).hops.acknowledge(address, onwardTag);
  }

  settle(end: LinkEnd, address: number, tag: Uint8Array): Refusal | undefined {
    return this.#parts.at(end).hops.settle(address, tag);
  }

  // For operators

  report(end: LinkEnd): PoolReport {
    const { pool, intake, history } = this.#parts.at(end);
    return {
      stockBytes: pool.stock.totalBytes,
      unconfirmedBytes: pool.open.totals().lengthBytes,
      trend: history.trend(),
      histogram: pool.stock.histogram(),
      setAsideBytes: pool.setAsideBytes.value,
      fault: intake.fault,
    };
  }

  history(end: LinkEnd): Reading[] {
    return this.#parts.at(end).history.readings();
  }

  retire(end: LinkEnd): void {
    const { pool } = this.#parts.at(end);
    this.#books.store.commit(() => pool.retire());
  }

  override alarm(): Promise<void> {
    return this.#books.alarm.ring("pool sweep", async () => {
      const { pool, history } = this.#parts.resumed();
      await this.#books.ledger.sweep(this.env, pool.end.node, poolName(pool.end), () => {
        pool.stock.sweep();
        history.note();
      });
      await this.#settle().finally(() => this.#spreadNews());
    });
  }

  /** Spending makes room, which the bridge may be waiting for. */
  async #spending<T>(action: Promise<T>): Promise<T> {
    const result = await action;
    this.#inBackground(this.#spreadNews());
    return result;
  }

  /** Acts on a change now. If the object dies first, the alarm does. */
  #followUp(): void {
    this.#books.alarm.soon();
    this.#inBackground(this.#settle().then(() => this.#spreadNews()));
  }

  #settle(): Promise<void> {
    return this.#settling.share(() => this.#parts.resumed().role.settle());
  }

  /** Tells the bridge and the Routes object of whatever is news to them. */
  #spreadNews(): Promise<void> {
    const { intake, gauge } = this.#parts.resumed();
    return this.#spreading.share(async () => void (await Promise.all([intake.wakeBridge(), gauge.report()])));
  }

  #inBackground(task: Promise<void>): void {
    this.ctx.waitUntil(
      task.catch((error) => {
        logFault("pool follow-up", error);
        this.#books.alarm.soon();
      }),
    );
  }
}

function roleOf(pool: Pool): Role {
  if (isLocal(pool.end.link)) return new LocalEnd(pool);
  return isFirstEnd(pool.end) ? new FirstEnd(pool) : new SecondEnd(pool);
}
