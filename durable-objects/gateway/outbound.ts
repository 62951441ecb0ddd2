import { Backoff } from "../../core/backoff.ts";
import { merged } from "../../core/etsi020/extensions.ts";
import { type Ack, inChunks, type Transfer } from "../../core/etsi020/model.ts";
import { fromColumns } from "../../core/keys/key.ts";
import { MAX_BATCH_BYTES } from "../../core/limits.ts";
import type { Peer } from "../../core/network/network.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import { ERRAND_MS, type Errand, type Fate } from "../../core/relay/errand.ts";
import { within } from "../../core/turns.ts";
import { inboxAt } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import { type Desk, horizonOf } from "./desk.ts";
import { PeerLine, UNSUPPORTED } from "./peer-line.ts";
import type { Voids } from "./voids.ts";

const MOST_SENDS = 3;

/** One errand's keys, while their acknowledgements are awaited. After a restart they are voided instead. */
class Handover {
  readonly initiator: string;
  readonly targets: readonly string[];
  readonly keyCount: number;
  /** By key, the targets that have yet to be acknowledged. */
  readonly waiting: Map<string, Set<string>>;
  readonly fates = new Map<string, Fate>();
  readonly end = Promise.withResolvers<Refusal | undefined>();
  isOver = false;
  /** It counts even if it comes just after the last "relayed". */
  failure: Refusal | undefined;
  mayBeHeld = false;
  extensionBytes = 0;

  constructor(initiator: string, targets: readonly string[], ids: readonly string[]) {
    this.initiator = initiator;
    this.targets = targets;
    this.keyCount = ids.length;
    this.waiting = new Map(ids.map((id) => [id, new Set(targets)]));
  }

  finish(refusal?: Refusal): void {
    this.isOver = true;
    this.failure ??= refusal;
    this.end.resolve(refusal);
  }
}

/** Keys that go to the peer. */
export class Outbound {
  readonly #desk: Desk;
  readonly #voids: Voids;
  readonly #open = new Map<string, Handover>();

  constructor(desk: Desk, voids: Voids) {
    this.#desk = desk;
    this.#voids = voids;
  }

  /** Takes the keys from this node's inbox, and succeeds once the peer has said `relayed` for all. */
  async handOver(errand: Errand): Promise<Fate[] | Refusal> {
    const { env, books, records, tasks, address } = this.#desk;
    const { master, ids } = errand;
    const network = await currentNetwork(env);
    const peer = network.peers.get(address.name);
    const targets = errand.targets.map(({ id }) => id).filter((id) => peer?.saes.includes(id));
    if (!peer || targets.length === 0)
      return refuse("no_path", `the peer ${quote(address.name)} has no such SAE`);
    const known = records.out.find(ids);
    if (known.size > 0) {
      const isRepeat = ids.every(
        (id) => known.get(id)?.state === "relayed" && known.get(id)?.parties?.master.id === master.id,
      );
      return isRepeat
        ? ids.map((id) => ({ isDone: true, ...known.get(id)?.note }))
        : refuse("conflict", "these keys have been sent before");
    }

    // The records come first, since an acknowledgement may overtake the 202. So does the void, in case of a crash.
    const lot = { direction: "out", parties: { master, targets: errand.targets }, ids } as const;
    const voids = books.store.commit(() => {
      records.out.add(
        ids.map((id) => [id]),
        { state: "pending", expiresAt: horizonOf(network), parties: lot.parties },
      );
      return this.#voids.owe("void at peer", lot, horizonOf(network), ERRAND_MS);
    });
    const handover = new Handover(master.id, targets, ids);
    for (const id of ids) this.#open.set(id, handover);
    const unsent = await this.#send(peer, errand, targets, handover).finally(() => {
      handover.finish();
      for (const id of ids) this.#open.delete(id);
    });

    const refusal = unsent ?? handover.failure;
    const facts = { peer: peer.name, master: master.id, count: ids.length };
    const isWhole =
      !refusal &&
      records.out
        .find(ids)
        .values()
        .every(({ state }) => state === "pending");
    const fates = ids.map((id) => handover.fates.get(id) as Fate);
    const failure = refusal ?? this.#setback("voided a key");
    books.store.commit(() => {
      if (isWhole || !handover.mayBeHeld) for (const task of voids) tasks.cancel(task);
      if (isWhole) records.out.settle(ids, fates, ["pending"], "relayed", "pending");
      else records.out.move(ids, ["pending"], handover.mayBeHeld ? "voiding" : "voided");
      books.ledger.record(
        isWhole
          ? { type: "keys_handed_over", ...facts, targets }
          : { type: "transfer_failed", ...facts, reason: failure.reason },
      );
    });
    if (isWhole) return fates;
    for (const task of voids) void tasks.run(task);
    return failure;
  }

  /** Takes an acknowledgement of keys that are being handed over. */
  take({ initiator, targets, status, keys, extension: shared }: Ack): void {
    for (const { id: spelled, extension: own } of keys) {
      const id = spelled.toLowerCase();
      const handover = this.#open.get(id);
      if (handover?.initiator !== initiator || !targets.some((target) => handover.targets.includes(target)))
        continue;
      if (status !== "relayed") handover.finish(this.#setback(`answered "${status}"`));
      const waiting = handover.waiting.get(id);
      if (status !== "relayed" || !waiting) continue;
      const earlier = handover.fates.get(id);
      const fate = earlier
        ? { own: merged(earlier.own, own), shared: merged(earlier.shared, shared) }
        : { own, shared };
      handover.fates.set(id, { isDone: true, ...fate });
      handover.extensionBytes += (own?.length ?? 0) + (shared?.length ?? 0);
      if (handover.extensionBytes > 4 * MAX_BATCH_BYTES)
        handover.finish(this.#setback("gave these keys over 4 MiB of extensions"));
      for (const target of targets) waiting.delete(target);
      if (waiting.size === 0) handover.waiting.delete(id);
      if (handover.waiting.size === 0) handover.finish();
    }
  }

  /** These keys are being voided, so there is no use in waiting for them. */
  abandon(ids: readonly string[]): void {
    for (const id of ids) this.#open.get(id)?.finish(this.#setback("voided a key"));
  }

  async #send(
    peer: Peer,
    { master, ids, mandatory, optional }: Errand,
    targets: string[],
    handover: Handover,
  ): Promise<Refusal | undefined> {
    const { env } = this.#desk;
    const inbox = { master: master.id, node: peer.node };
    const taken = await Promise.all(targets.map((target) => inboxAt(env, inbox).redeem(inbox, target, ids)));
    const [keys] = taken;
    if (!keys || !("ids" in keys) || !taken.every((one) => "ids" in one))
      return refuse("relay_refused", "the border node does not hold the keys");
    const deadline = Date.now() + peer.timeout_ms;
    for (const some of inChunks(fromColumns(keys), peer.max_keys_per_request)) {
      const transfer = { initiator: master.id, targets, keys: some, mandatory, optional };
      this.#insist(new PeerLine(env, peer), transfer, handover, deadline).catch(() =>
        handover.finish(this.#setback("cannot be reached")),
      );
    }
    return within(
      peer.timeout_ms,
      handover.end.promise,
      this.#setback(`did not acknowledge within ${peer.timeout_ms} ms`),
    );
  }

  /** Sends the keys again after an error, or if their acknowledgements are overdue. */
  async #insist(line: PeerLine, transfer: Transfer, handover: Handover, deadline: number): Promise<void> {
    const retries = new Backoff(100, 1000);
    const patienceMs = (deadline - Date.now()) / MOST_SENDS;
    const isWanted = (): boolean =>
      !handover.isOver && transfer.keys.some(({ id }) => handover.waiting.has(id));
    for (let sends = 1; sends <= MOST_SENDS && isWanted(); sends++) {
      const mayHaveBeenHeld = handover.mayBeHeld;
      handover.mayBeHeld = true;
      const reply = await line.transfer(transfer, deadline - Date.now());
      if (reply.kind === "accepted") for (const ack of reply.acks) this.take(ack);
      else if (reply.kind === "refused" || reply.refusal === UNSUPPORTED || sends === MOST_SENDS) {
        const isOnlyCall = !mayHaveBeenHeld && transfer.keys.length === handover.keyCount;
        if (reply.kind === "refused" && isOnlyCall) handover.mayBeHeld = false;
        if (isWanted()) handover.finish(reply.refusal);
      }
      await within(
        reply.kind === "accepted" ? patienceMs : retries.nextMs(),
        handover.end.promise,
        undefined,
      );
    }
  }

  #setback(what: string): Refusal {
    return {
      ...refuse("relay_refused", `the peer ${quote(this.#desk.address.name)} ${what}`),
      cause: "peer",
    };
  }
}
