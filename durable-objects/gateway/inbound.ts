import { inChunks, KEYS_PER_CALL, type Transfer } from "../../core/etsi020/model.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import type { Parties } from "../../core/relay/batch.ts";
import { within } from "../../core/turns.ts";
import { logFault } from "../log.ts";
import type { Attempt } from "../storage/tasks.ts";
import { type Desk, horizonOf, type Owed } from "./desk.ts";
import { deliver, idsIn, type Parcel, pack, partiesOf } from "./parcel.ts";
import type { Voids } from "./voids.ts";

/** A delivery that restarts have held up for longer is given up. */
const DELIVER_MS = 60_000;
/** How long "failed" waits for the keys to be voided. The node or peer that failed them may not answer. */
const VOID_FIRST_MS = 1000;

/** Keys that the peer brings. */
export class Inbound {
  readonly #desk: Desk;
  readonly #voids: Voids;

  constructor(desk: Desk, voids: Voids) {
    this.#desk = desk;
    this.#voids = voids;
  }

  /** Called inside a transaction. Stores the keys that are new, and says what the peer is owed. */
  accept(
    network: Network,
    transfer: Transfer,
    parties: Parties,
    envoys: readonly string[],
  ): Owed[] | Refusal {
    const { books, records, tasks, address } = this.#desk;
    const { initiator, targets, callback, optional } = transfer;
    const digests = new Map(
      transfer.keys.map(({ id, base64 }) => [id.toLowerCase(), records.in.digestOf(base64, transfer)]),
    );
    const known = records.in.find([...digests.keys()]);
    // Not a 400, which would say that nothing is held under that ID.
    const clash = known.values().find(({ id, digest }) => digest !== null && digest !== digests.get(id));
    if (clash) return refuse("conflict", `the key ${clash.id} is known with another value or other SAEs`);

    const [repeats, fresh] = [true, false].map((isKnown) =>
      transfer.keys.filter(({ id }) => known.has(id.toLowerCase()) === isKnown),
    );
    const expiresAt = Date.now() + 1000 * network.delivery.key_lifetime_seconds;
    const request = { to: "transfer", direction: "in", initiator, targets, callback } as const;
    const spelling = new Map(transfer.keys.map(({ id }) => [id.toLowerCase(), id]));
    const owed: Owed[] = inChunks(repeats ?? [], KEYS_PER_CALL).map((keys) => {
      const pending = keys
        .map(({ id }) => known.get(id.toLowerCase()))
        .flatMap((record) => (record?.state === "pending" ? (record.task ?? []) : []));
      return { ...request, ids: keys.map(({ id }) => id), after: [...new Set(pending)] };
    });
    for (const { batch, key } of pack(parties, fresh ?? [], expiresAt)) {
      const parcel = { batch, envoys, optional };
      const task = tasks.add({ kind: "deliver", parcel }, { until: Date.now() + DELIVER_MS, secret: key });
      const ids = idsIn(parcel);
      records.in.add(
        ids.map((id) => [id, digests.get(id)]),
        { state: "pending", expiresAt: horizonOf(network), diesAt: expiresAt, parties, task },
      );
      books.ledger.record({
        type: "keys_received",
        peer: address.name,
        master: initiator,
        targets: [...targets],
        count: ids.length,
      });
      owed.push({
        ...request,
        ids: ids.map((id) => spelling.get(id) as string),
        after: [task],
        isBinding: true,
      });
    }
    return owed;
  }

  async deliver(parcel: Parcel, { secret, isLast }: Attempt): Promise<boolean> {
    const { env, books, records, address } = this.#desk;
    const ids = idsIn(parcel);
    const peer = await this.#desk.peer();
    const isWanted = records.in
      .find(ids)
      .values()
      .some(({ state }) => state === "pending");
    if (!isWanted) return true;
    const fates =
      peer && secret && !isLast
        ? await deliver(env, peer, parcel, secret).catch((error) => {
            logFault("delivery", error);
            return refuse("unreachable", "a node on the path did not answer");
          })
        : refuse("unreachable", "the keys could not be relayed in time");
    if (!isRefusal(fates)) {
      books.store.commit(() => records.in.settle(ids, fates, ["pending"], "relayed", "pending"));
      return true;
    }
    // Some targets may have the keys by now.
    const task = books.store.commit(() => {
      const { master } = partiesOf(parcel);
      books.ledger.record({
        type: "transfer_failed",
        peer: address.name,
        master: master.id,
        count: ids.length,
        reason: fates.reason,
      });
      const failed = records.in.move(ids, ["pending"], "voiding", { message: fates.reason });
      return this.#voids.owe(
        "void at home",
        { direction: "in", parties: partiesOf(parcel), ids: failed },
        parcel.batch.expiresAt,
      );
    });
    await within(VOID_FIRST_MS, Promise.all(task.map((id) => this.#desk.tasks.run(id))), undefined);
    return true;
  }
}
