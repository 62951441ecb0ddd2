import { concat, equalInConstantTime } from "../../core/bytes.ts";
import type { Ask } from "../../core/keys/allotment.ts";
import { pairOf } from "../../core/link/fair-shares.ts";
import { farEndOf } from "../../core/link/link.ts";
import { sizeOf } from "../../core/ranges.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import { type Batch, batchName, type Payload } from "../../core/relay/batch.ts";
import { addressOf, HOP_OVERHEAD_BYTES, type RelayMessage, unwrap, wrap } from "../../core/relay/message.ts";
import { hopOf, type Path } from "../../core/relay/path.ts";
import { departureObstacle } from "../../core/routing/obstacles.ts";
import { inboxAt, poolAt, poolName } from "../addresses.ts";
import { currentNetwork, latestNetwork } from "../directory/cache.ts";
import { askPool } from "../transit/pool-calls.ts";
import type { Pool, Role } from "./pool.ts";

/** Longer than any walk along a path may take. */
const WALK_MS = 30_000;

export interface Departure {
  readonly batch: Omit<Batch, "lengthBytes">;
  readonly path: Path;
  readonly hop: number;
  readonly ask: Ask;
  readonly idSecret: Uint8Array;
  /** Left out where the batch originates. */
  readonly key?: Uint8Array;
}

/** What the carrier gets from a node: the next hop's message, or the last hop's acknowledgement. */
export type Arrival = { next: RelayMessage } | { acknowledgement: Uint8Array };

interface Pending {
  readonly at: number;
  readonly acknowledgement: Uint8Array;
  /** At a node in between: the message that went on. */
  readonly onward?: { path: Path; hop: number; address: number };
}

/**
 * A pool's part in relays. Acknowledgements that are still to come live in memory only: if the
 * object restarts, those batches are abandoned and their pads stay burned.
 */
export class Hops {
  readonly #pool: Pool;
  readonly #role: Role;
  readonly #sent = new Map<number, Pending>();
  readonly #received = new Map<number, Pending>();

  constructor(pool: Pool, role: Role) {
    this.#pool = pool;
    this.#role = role;
  }

  /** Gives the key back only where the batch originates, and so only to its outbox. */
  async send(departure: Departure): Promise<{ message: RelayMessage; key?: Uint8Array } | Refusal> {
    const unsure = await this.#pool.comparison.pass();
    if (unsure) return unsure;
    const { path, hop, idSecret, key } = departure;
    return this.#role.withKeyFor(pairOf(departure.batch.series), departure.ask, (allottedBytes) => {
      // An allotment is rounded up, and a pad must fit its key.
      const lengthBytes = key?.length ?? allottedBytes;
      const { ranges, bytes } = this.#spend(departure.batch, lengthBytes + HOP_OVERHEAD_BYTES);
      const heading = { batch: { ...departure.batch, lengthBytes }, path, hop, ranges };
      const { message, payload, acknowledgement } = wrap(heading, bytes, idSecret, key);
      remember(this.#sent, addressOf(message), { acknowledgement });
      return { message, key: key ? undefined : payload.key };
    });
  }

  /** Key from a node's own folder, which crosses no link. */
  drawLocal(batch: Departure["batch"], ask: Ask): Promise<Uint8Array | Refusal> {
    return this.#role.withKeyFor(pairOf(batch.series), ask, (lengthBytes) =>
      concat([this.#spend(batch, lengthBytes).bytes]),
    );
  }

  async receive(message: RelayMessage): Promise<Arrival | Refusal> {
    const { stock, books, end } = this.#pool;
    const sender = message.path[message.hop];
    if (!sender || poolName(farEndOf(sender)) !== poolName(end))
      return this.#refuse("it is for another link");
    if (sizeOf(message.ranges) !== message.batch.lengthBytes + HOP_OVERHEAD_BYTES) {
      return this.#refuse("its ranges do not fit its length");
    }
    const linkBytes = stock.peekTheirs(message.ranges);
    if (!linkBytes) return this.#refuse("its pad is already spent, or is not the sender's");
    const crossing = unwrap(message, linkBytes);
    if (!crossing) return this.#refuse("its tag does not verify");

    books.store.commit(() => {
      stock.accept(message.ranges);
      const batch = batchName(message.batch.series.id, message.batch.number);
      books.ledger.record({ type: "relay_received", link: end.link.name, batch, ranges: message.ranges });
    });
    const { payload, acknowledgement } = crossing;
    if (message.hop + 1 < message.path.length) return this.#passOn(message, payload, acknowledgement);

    const address = { master: message.batch.series.master.id, node: end.node };
    return (
      (await inboxAt(this.#pool.env, address).deposit(address, message.batch, payload)) ?? { acknowledgement }
    );
  }

  /** At a node in between: trades the next hop's acknowledgement for this hop's. */
  async acknowledge(address: number, onwardTag: Uint8Array): Promise<Uint8Array | Refusal> {
    const pending = this.#received.get(address);
    if (!pending?.onward) return this.#refuse("an acknowledgement is for no message in flight");
    const outbound = hopOf(pending.onward.path, pending.onward.hop);
    const refusal = await poolAt(this.#pool.env, outbound).settle(
      outbound,
      pending.onward.address,
      onwardTag,
    );
    this.#received.delete(address);
    return refusal ?? pending.acknowledgement;
  }

  /** Checks the acknowledgement of a message that this end sent. There is one try. */
  settle(address: number, tag: Uint8Array): Refusal | undefined {
    const pending = this.#sent.get(address);
    this.#sent.delete(address);
    if (pending && equalInConstantTime(pending.acknowledgement, tag)) return undefined;
    return this.#refuse("its acknowledgement does not verify");
  }

  async #passOn(
    message: RelayMessage,
    payload: Payload,
    acknowledgement: Uint8Array,
  ): Promise<Arrival | Refusal> {
    const { env, end } = this.#pool;
    const { batch, path } = message;
    const hop = message.hop + 1;
    const outbound = hopOf(path, hop);
    if (outbound.node !== end.node) return this.#refuse("its path does not go on from this node");
    const passage = { ...batch.series, path, hop };
    // The path may come from a later revision than this object has seen.
    const obstacle =
      departureObstacle(await currentNetwork(env), passage) &&
      departureObstacle(await latestNetwork(env), passage);
    if (obstacle) return obstacle;
    const sent = await askPool(env, outbound, hop, (pool) =>
      pool.forward(outbound, { batch, path, hop, ...payload }),
    );
    if (isRefusal(sent)) return sent;
    remember(this.#received, addressOf(message), {
      acknowledgement,
      onward: { path, hop, address: addressOf(sent) },
    });
    return { next: sent };
  }

  #spend(batch: Departure["batch"], lengthBytes: number): ReturnType<Pool["stock"]["spend"]> {
    const { stock, books, end } = this.#pool;
    return books.store.commit(() => {
      const spent = stock.spend(lengthBytes);
      const name = batchName(batch.series.id, batch.number);
      books.ledger.record({ type: "relay_sent", link: end.link.name, batch: name, ranges: spent.ranges });
      return spent;
    });
  }

  #refuse(reason: string): Refusal {
    const link = this.#pool.end.link.name;
    this.#pool.books.ledger.record({ type: "relay_refused", link, reason });
    return refuse("relay_refused", `a message on the link ${quote(link)} was refused: ${reason}`);
  }
}

function remember(pending: Map<number, Pending>, address: number, entry: Omit<Pending, "at">): void {
  const now = Date.now();
  for (const [oldest, { at }] of pending) {
    if (now - at < WALK_MS) break;
    pending.delete(oldest);
  }
  pending.set(address, { ...entry, at: now });
}
