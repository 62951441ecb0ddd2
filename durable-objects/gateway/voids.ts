import { type Ack, inChunks, KEYS_PER_CALL } from "../../core/etsi020/model.ts";
import { isRefusal } from "../../core/refusal.ts";
import type { Parties } from "../../core/relay/batch.ts";
import type { Fate } from "../../core/relay/errand.ts";
import { within } from "../../core/turns.ts";
import { sendErrand, voidAt } from "../transit/errands.ts";
import type { Desk, Lot } from "./desk.ts";
import { PeerLine } from "./peer-line.ts";
import { type Direction, isAbout, type KeyRecord, LIVE } from "./records.ts";

type Where = "void at home" | "void at peer";

/** Takes keys out of use: in this network when the peer asks, and at the peer when this network does. */
export class Voids {
  readonly #desk: Desk;
  /** Resolves at the peer's next word on a void. */
  #news = Promise.withResolvers<void>();

  constructor(desk: Desk) {
    this.#desk = desk;
  }

  /** Called inside a transaction. Gives the tasks that it adds. */
  owe(kind: Where, lot: Lot, until: number, delayMs?: number): number[] {
    return inChunks(lot.ids, KEYS_PER_CALL).map((ids) =>
      this.#desk.tasks.add({ kind, lot: { ...lot, ids } }, { until, delayMs }),
    );
  }

  /** Called inside a transaction. Marks those of the keys that are in use, and owes their voids. */
  begin(places: readonly Where[], direction: Direction, found: Iterable<KeyRecord>, until: number): number[] {
    const { records, books, address } = this.#desk;
    const live = [...found].filter(({ state }) => LIVE.includes(state));
    return [...Map.groupBy(live, ({ parties }) => parties as Parties)].flatMap(([parties, keys]) => {
      const ids = records[direction].move(
        keys.map(({ id }) => id),
        LIVE,
        "voiding",
      );
      books.ledger.record({
        type: "void_begun",
        peer: address.name,
        master: parties.master.id,
        count: ids.length,
      });
      return places.flatMap((kind) => this.owe(kind, { direction, parties, ids }, until));
    });
  }

  async atHome({ direction, parties, ids }: Lot): Promise<boolean> {
    const { env, books, records } = this.#desk;
    const theirs = (await this.#desk.peer())?.saes ?? [];
    const target = parties.targets.find(({ id }) => theirs.includes(id))?.id;
    if (direction === "out" && target === undefined) return true;
    const fates =
      direction === "in"
        ? await voidAt(env, parties, parties.targets, ids)
        : await sendErrand(env, { ...parties, action: "recall", target: target as string, ids });
    if (isRefusal(fates)) return false;
    books.store.commit(() => records[direction].settle(ids, fates, ["voiding"], "voided", "kept"));
    return true;
  }

  async atPeer({ direction, parties, ids }: Lot): Promise<boolean> {
    const { env, records } = this.#desk;
    const peer = await this.#desk.peer();
    if (!peer) return true;
    // After a crash in mid-handover, they are still pending.
    records[direction].move(ids, ["pending"], "voiding");
    const targets = parties.targets
      .map(({ id }) => id)
      .filter((id) => direction === "in" || peer.saes.includes(id));
    const reply = await new PeerLine(env, peer).void({ initiator: parties.master.id, targets, ids });
    if (reply.kind === "accepted") for (const ack of reply.acks) this.take(ack);
    // A 400 will not mend, and is how drafts say that they know no such key.
    return reply.kind === "accepted" || (reply.kind === "refused" && reply.status === 400);
  }

  /** Takes the peer's word on keys that it was asked to void. */
  take(ack: Ack): void {
    if (ack.status === "relayed") return;
    const isDone = ack.status === "voided" || ack.status === "key not present";
    for (const records of Object.values(this.#desk.records)) {
      const found = records.find(ack.keys.map(({ id }) => id.toLowerCase()));
      const ids = [...found.values()].filter((record) => isAbout(record, ack)).map(({ id }) => id);
      // One target that has the key outweighs another's "voided".
      records.move(
        ids,
        isDone ? ["voiding"] : ack.status === "failed" ? ["voiding"] : ["voiding", "voided"],
        isDone ? "voided" : "kept",
      );
    }
    this.#news.resolve();
    this.#news = Promise.withResolvers();
  }

  /** Waits for the peer's word. A key that this border never saw cannot be in use beyond it. */
  async outcome(direction: Direction, ids: readonly string[], timeoutMs: number): Promise<Fate[]> {
    for (const deadline = Date.now() + timeoutMs; ; ) {
      const found = this.#desk.records[direction].find(ids);
      const isOpen = found.values().some(({ state }) => state === "voiding");
      if (isOpen && (await within(Math.max(0, deadline - Date.now()), this.#news.promise, "late")) !== "late")
        continue;
      return ids.map((id) => ({ isDone: ["voided", "unknown"].includes(found.get(id)?.state ?? "voided") }));
    }
  }
}
