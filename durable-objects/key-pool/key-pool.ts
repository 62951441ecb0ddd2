import { DurableObject } from "cloudflare:workers";
import { type Ask, exactly, type Supply } from "../../core/keys/allotment.ts";
import type { Histogram } from "../../core/link/entropy.ts";
import type { Claim } from "../../core/link/fair-shares.ts";
import type { Grant, GrantRequest } from "../../core/link/grant.ts";
import { isFirstEnd, isLocal, type LinkEnd } from "../../core/link/link.ts";
import type { Standing } from "../../core/link/standing.ts";
import type { SyncReply, SyncRequest } from "../../core/link/sync.ts";
import type { Reading, Trend } from "../../core/link/trend.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import type { Batch, Payload } from "../../core/relay/batch.ts";
import type { RelayMessage } from "../../core/relay/message.ts";
import type { Path } from "../../core/relay/path.ts";
import type { Feed, Work } from "../../core/tunnel/protocol.ts";
import { Turns } from "../../core/turns.ts";
import { Kept } from "../custody/kept.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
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
  readonly #parts: Kept<LinkEnd, Parts>;
  readonly #settling = new Turns();
  readonly #spreading = new Turns();

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#books = openBooks(ctx, MIGRATIONS);
    this.#parts = new Kept<LinkEnd, Parts>(ctx, env, this.#books, {
      keeper: (address) => ({ kind: "pool", address }),
      tables: [
        { table: "blocks", label: "'block ' || start" },
        { table: "open_blocks", label: "'open block ' || block" },
      ],
      build: (end, vault) => assemble(new Pool(env, this.#books, end, vault)),
      drop: (end, reason) => this.#parts.unopened(end).pool.startAfresh(reason, true),
    });
  }

  // From the node's Tunnel

  lastSerial(end: LinkEnd, recordId: string): number {
    return this.#parts.unopened(end).intake.lastSerial(recordId);
  }

  async feed(end: LinkEnd, capacityBytes: number, feed: Feed): Promise<Work | Refusal> {
    const { intake, role } = await this.#parts.at(end);
    const work = intake.feed(capacityBytes, feed);
    // A first end without the far end's listing may have lost it, and the far end cannot know.
    if (role instanceof FirstEnd && feed.listingId === "" && feed.items.length === 0) role.nudge();
    this.#followUp();
    return work;
  }

  attend(end: LinkEnd): Promise<void> {
    return this.#parts.attend(end);
  }

  // From the far end

  async sync(end: LinkEnd, request: SyncRequest): Promise<SyncReply | Refusal> {
    const { role } = await this.#parts.at(end);
    if (!(role instanceof SecondEnd)) return WRONG_END;
    const reply = role.sync(request);
    this.#books.alarm.soon();
    this.#inBackground(this.#spreadNews());
    return reply;
  }

  standing(end: LinkEnd): Standing {
    return this.#parts.unopened(end).pool.standing;
  }

  async nudge(end: LinkEnd): Promise<null | Refusal> {
    const { role } = await this.#parts.at(end);
    if (!(role instanceof FirstEnd)) return WRONG_END;
    role.nudge();
    this.#books.alarm.soon();
    await this.#settle();
    this.#inBackground(this.#spreadNews());
    return null;
  }

  async grant(end: LinkEnd, request: GrantRequest): Promise<Grant | Refusal> {
    const { role, pool } = await this.#parts.at(end);
    return role instanceof FirstEnd ? ((await pool.comparison.pass()) ?? role.grant(request)) : WRONG_END;
  }

  async grantable(end: LinkEnd, claim: Claim): Promise<number> {
    return (await this.#parts.at(end)).pool.availableTo(claim);
  }

  /** The far end is another deployment's, and can be reached again. */
  async resume(end: LinkEnd): Promise<void> {
    await this.#parts.at(end);
    this.#followUp();
  }

  // From the node's outboxes and other pools, and from the carrier

  async supply(end: LinkEnd, claim: Claim): Promise<Supply | Refusal> {
    const { role, pool } = await this.#parts.at(end);
    return (await pool.comparison.pass()) ?? role.supply(claim);
  }

  async originate(
    end: LinkEnd,
    departure: Omit<Departure, "hop" | "key">,
  ): Promise<{ message: RelayMessage; key: Uint8Array } | Refusal> {
    const sent = await this.#spending((await this.#parts.at(end)).hops.send({ ...departure, hop: 0 }));
    return isRefusal(sent) ? sent : { message: sent.message, key: sent.key as Uint8Array };
  }

  async forward(
    end: LinkEnd,
    onward: { batch: Batch; path: Path; hop: number } & Payload,
  ): Promise<RelayMessage | Refusal> {
    const sent = await this.#spending(
      (await this.#parts.at(end)).hops.send({ ...onward, ask: exactly(onward.key.length) }),
    );
    return isRefusal(sent) ? sent : sent.message;
  }

  async drawLocal(end: LinkEnd, batch: Departure["batch"], ask: Ask): Promise<Uint8Array | Refusal> {
    return this.#spending((await this.#parts.at(end)).hops.drawLocal(batch, ask));
  }

  async receive(end: LinkEnd, message: RelayMessage): Promise<Arrival | Refusal> {
    return this.#spending((await this.#parts.at(end)).hops.receive(message));
  }

  async acknowledge(end: LinkEnd, address: number, onwardTag: Uint8Array): Promise<Uint8Array | Refusal> {
    return (await this.#parts.at(end)).hops.acknowledge(address, onwardTag);
  }

  async settle(end: LinkEnd, address: number, tag: Uint8Array): Promise<Refusal | undefined> {
    return (await this.#parts.at(end)).hops.settle(address, tag);
  }

  // For operators

  async report(end: LinkEnd): Promise<PoolReport> {
    const opened = await this.#parts.at(end).catch(() => undefined);
    const { pool, intake, history } = this.#parts.unopened(end);
    return {
      stockBytes: pool.stock.totalBytes,
      unconfirmedBytes: pool.open.totals().lengthBytes,
      trend: history.trend(),
      histogram: opened?.pool.stock.histogram() ?? [],
      setAsideBytes: pool.setAsideBytes.value,
      fault: intake.fault,
    };
  }

  history(end: LinkEnd): Reading[] {
    return this.#parts.unopened(end).history.readings();
  }

  retire(end: LinkEnd): void {
    const { pool } = this.#parts.unopened(end);
    this.#books.store.commit(() => pool.startAfresh("the link was removed", false));
  }

  override alarm(): Promise<void> {
    return this.#books.alarm.ring("pool sweep", async () => {
      const isOpen = await this.#parts.sweep(({ pool, history }) => {
        pool.stock.sweep();
        history.note();
      });
      if (isOpen) await this.#settle().finally(() => this.#spreadNews());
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
    return this.#settling.share(async () => (await this.#parts.at(this.#parts.address)).role.settle());
  }

  /** Tells the bridge and the Routes object of whatever is news to them. */
  #spreadNews(): Promise<void> {
    const { intake, gauge } = this.#parts.unopened(this.#parts.address);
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

function assemble(pool: Pool): Parts {
  const role = isLocal(pool.end.link)
    ? new LocalEnd(pool)
    : isFirstEnd(pool.end)
      ? new FirstEnd(pool)
      : new SecondEnd(pool);
  const history = new History(pool.books.store, pool.stock);
  return {
    pool,
    role,
    history,
    intake: new Intake(pool, role),
    hops: new Hops(pool, role),
    gauge: new Gauge(pool),
  };
}
