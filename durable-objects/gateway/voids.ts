import { type Ack, inChunks, KEYS_PER_CALL } from "../../core/etsi020/model.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import type { Parties } from "../../core/relay/batch.ts";
import type { Fate } from "../../core/relay/errand.ts";
import { within } from "../../core/turns.ts";
import type { Attempt } from "../storage/tasks.ts";
import { sendErrand, voidAt } from "../transit/errands.ts";
import type { Desk, Lot } from "./desk.ts";
import { PeerLine } from "./peer-line.ts";
import { type Direction, isAbout, type KeyRecord, LIVE, type Records } from "./records.ts";

const UNACKNOWLEDGED_VOIDS = 6;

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
    const { tasks, records } = this.#desk;
    return inChunks(lot.ids, KEYS_PER_CALL).map((ids) => {
      const task = tasks.add({ kind, lot: { ...lot, ids } }, { until, delayMs });
      if (kind === "void at home") records[lot.direction].assign(ids, task);
      return task;
    });
  }

  /** Called inside a transaction. Marks those of the keys that are in use, and gives every task that voids one. */
  begin(
    places: readonly Where[],
    direction: Direction,
    found: readonly KeyRecord[],
    until: number,
    from = LIVE,
  ): number[] {
    const { records, books, address } = this.#desk;
    const idsOf = (keys: readonly KeyRecord[]): string[] => keys.map(({ id }) => id);
    // Its inbox no longer knows whether it was redeemed.
    records[direction].move(idsOf(found.filter(({ hasExpired }) => hasExpired)), from, "kept");
    const live = found.filter(({ state, hasExpired }) => from.includes(state) && !hasExpired);
    const fresh = [...Map.groupBy(live, ({ parties }) => parties as Parties)].flatMap(([parties, keys]) => {
      const ids = records[direction].move(idsOf(keys), from, "voiding", {});
      books.ledger.record({
        type: "void_begun",
        peer: address.name,
        master: parties.master.id,
        count: ids.length,
      });
      return places.flatMap((kind) => this.owe(kind, { direction, parties, ids }, until));
    });
    return [
      ...new Set([
        ...found.flatMap(({ state, task }) => (state === "voiding" ? (task ?? []) : [])),
        ...fresh,
      ]),
    ];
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

  async atPeer({ direction, parties, ids }: Lot, { number }: Attempt): Promise<boolean> {
    const { env, records } = this.#desk;
    const peer = await this.#desk.peer();
    if (!peer) return true;
    // After a crash in mid-handover, they are still pending.
    if (direction === "out") records.out.move(ids, ["pending"], "voiding");
    const unsettled = (): string[] =>
      [...records.out.find(ids).values()].flatMap(({ id, state }) => (state === "voiding" ? [id] : []));
    const targets = parties.targets
      .map(({ id }) => id)
      .filter((id) => direction === "in" || peer.saes.includes(id));
    let isTaken = true;
    for (const some of inChunks(direction === "in" ? ids : unsettled(), peer.max_keys_per_request)) {
      const reply = await new PeerLine(env, peer).void({ initiator: parties.master.id, targets, ids: some });
      if (reply.kind === "accepted") for (const ack of reply.acks) this.take(ack, peer.saes);
      // A 400 will not mend, and is how drafts say that they know no such key.
      else if (reply.kind !== "refused" || reply.status !== 400) isTaken = false;
      else if (direction === "out") this.#settle(some, ["voiding"], "kept");
    }
    // A peer that takes voids and never acknowledges them is not asked for ever.
    if (isTaken && direction === "out" && number >= UNACKNOWLEDGED_VOIDS)
      this.#settle(ids, ["voiding"], "kept");
    return isTaken && (direction === "in" || unsettled().length === 0);
  }

  /** Takes the peer's word on keys that it was sent. A key is voided once it has said so for each of its targets. */
  take(ack: Ack, peerSaes: readonly string[]): void {
    const { out } = this.#desk.records;
    const found = [...out.find(ack.keys.map(({ id }) => id.toLowerCase())).values()].filter((record) =>
      isAbout(record, ack),
    );
    if (ack.status === "relayed") return;
    if (ack.status === "failed to void")
      this.#settle(
        found.map(({ id }) => id),
        ["voiding", "voided"],
        "kept",
      );
    // Drafts say "failed" for that. It may also be late news of the hand-over, which is as well taken for the worse.
    else if (ack.status === "failed")
      this.#settle(
        found.map(({ id }) => id),
        ["voiding"],
        "kept",
      );
    else {
      for (const { id, parties, note } of found.filter(({ state }) => state === "voiding")) {
        const voidedFor = [...new Set([...(note.voidedFor ?? []), ...ack.targets])].filter((target) =>
          peerSaes.includes(target),
        );
        const isWhole = parties?.targets.every(
          (target) => voidedFor.includes(target.id) || !peerSaes.includes(target.id),
        );
        this.#settle([id], ["voiding"], isWhole ? "voided" : "voiding", { voidedFor });
      }
    }
  }

  /** Waits for the peer's word on keys that were sent to it. One that this border never saw cannot be in use beyond it. */
  async outcome(ids: readonly string[], timeoutMs: number): Promise<Fate[] | Refusal> {
    for (const deadline = Date.now() + timeoutMs; ; ) {
      const found = this.#desk.records.out.find(ids);
      if (!found.values().some(({ state }) => state === "voiding")) {
        return ids.map((id) => ({ isDone: (found.get(id)?.state ?? "voided") === "voided" }));
      }
      if ((await within(Math.max(0, deadline - Date.now()), this.#news.promise, "late")) === "late") {
        return { ...refuse("unreachable", "the peer has not yet acknowledged the void"), cause: "peer" };
      }
    }
  }

  #settle(...move: Parameters<Records["move"]>): void {
    this.#desk.records.out.move(...move);
    this.#news.resolve();
    this.#news = Promise.withResolvers();
  }
}
