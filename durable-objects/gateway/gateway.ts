import { DurableObject } from "cloudflare:workers";
import { type Ack, inChunks, KEYS_PER_CALL, type Transfer, type Void } from "../../core/etsi020/model.ts";
import { problem } from "../../core/etsi020/problems.ts";
import { MAX_FOREIGN_STORAGE_BYTES, MAX_OPEN_TASKS, MAX_VOID_ALL_KEYS } from "../../core/limits.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import type { Parties } from "../../core/relay/batch.ts";
import type { Errand, Fate } from "../../core/relay/errand.ts";
import type { Sealer } from "../../core/sealing.ts";
import { within } from "../../core/turns.ts";
import { Kept } from "../custody/kept.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { type Books, openBooks } from "../storage/books.ts";
import { LEDGER_TABLE } from "../storage/ledger.ts";
import { SEALED_TASKS, TASKS_TABLE, Tasks } from "../storage/tasks.ts";
import { Acknowledgements } from "./acknowledgements.ts";
import { type Desk, type GatewayAddress, horizonOf, type Owed, type Task } from "./desk.ts";
import { Inbound } from "./inbound.ts";
import { Outbound } from "./outbound.ts";
import { type Direction, isAbout, type KeyRecord, RECORDS_TABLES, Records } from "./records.ts";
import { Voids } from "./voids.ts";

const MIGRATIONS = [`${LEDGER_TABLE} ${TASKS_TABLE} ${RECORDS_TABLES}`];
const RECALL_MS = 1000;

interface Parts {
  readonly desk: Desk;
  readonly inbound: Inbound;
  readonly outbound: Outbound;
  readonly voids: Voids;
  readonly acks: Acknowledgements;
}

/** One border with another vendor's network, over ETSI 020. A synchronous request gets its acknowledgements, and any other null. */
export class Gateway extends DurableObject<Env> {
  readonly #books: Books;
  readonly #parts: Kept<GatewayAddress, Parts>;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#books = openBooks(ctx, MIGRATIONS);
    this.#parts = new Kept<GatewayAddress, Parts>(ctx, env, this.#books, {
      keeper: (address) => ({ kind: "gateway", address }),
      tables: [SEALED_TASKS, { table: "digest_key", label: "'digest key'" }],
      build: (address, { sealer }) => assemble(env, this.#books, address, sealer),
      drop: () => this.#books.store.run("UPDATE tasks SET sealed = NULL; DELETE FROM digest_key"),
    });
  }

  // From the peer

  async receive(
    address: GatewayAddress,
    transfer: Transfer,
    parties: Parties,
    envoys: readonly string[],
  ): Promise<Ack[] | null | Refusal> {
    const parts = await this.#parts.at(address);
    const network = await currentNetwork(this.env);
    return this.#answer(parts, network, () => parts.inbound.accept(network, transfer, parties, envoys));
  }

  async holdsAny(address: GatewayAddress, ids: readonly string[]): Promise<boolean> {
    return (await this.#parts.at(address)).desk.records.in.find(ids.map((id) => id.toLowerCase())).size > 0;
  }

  async void(address: GatewayAddress, direction: Direction, request: Void): Promise<Ack[] | null | Refusal> {
    const parts = await this.#parts.at(address);
    const network = await currentNetwork(this.env);
    const records = parts.desk.records[direction];
    return this.#answer(parts, network, () => {
      const named = request.ids.map((id) => id.toLowerCase());
      const found = named.length > 0 ? records.find(named) : records.liveFor(request, MAX_VOID_ALL_KEYS + 1);
      if (found.size > MAX_VOID_ALL_KEYS)
        return refuse("overloaded", `they share over ${MAX_VOID_ALL_KEYS} keys; void them by ID`);
      // A void that has overtaken its keys still wins.
      if (direction === "in")
        records.add(
          named.map((id) => [id]),
          { state: "unknown", expiresAt: horizonOf(network) },
        );
      const meant = [...found.values()].filter((record) => isAbout(record, request));
      const after = this.#voidFromPeer(parts, network, direction, meant);
      const { initiator, targets, callback } = request;
      const ids = named.length > 0 ? request.ids : [...found.keys()];
      return inChunks(ids, KEYS_PER_CALL).map((some) => ({
        to: "void",
        direction,
        initiator,
        targets,
        callback,
        ids: some,
        after,
      }));
    });
  }

  async acknowledge(address: GatewayAddress, acks: readonly Ack[]): Promise<null | Refusal> {
    const parts = await this.#parts.at(address);
    const { records, tasks } = parts.desk;
    const network = await currentNetwork(this.env);
    let isAnyKnown = false;
    const recalls = this.#books.store.commit(() =>
      acks.flatMap((ack) => {
        const ids = ack.keys.map(({ id }) => id.toLowerCase());
        const sent = [...records.out.find(ids).values()].filter((record) => isAbout(record, ack));
        isAnyKnown ||=
          sent.length > 0 ||
          records.in
            .find(ids)
            .values()
            .some((record) => isAbout(record, ack));
        parts.outbound.take(ack);
        parts.voids.take(ack, network.peers.get(address.name)?.saes ?? []);
        // Our void overtook the keys, and the peer kept no note of it.
        if (ack.status === "relayed" && !this.#overload(parts)) {
          return parts.voids.begin(["void at peer"], "out", sent, horizonOf(network), ["voided"]);
        }
        // The peer takes back its "relayed".
        const lost =
          ack.status === "relayed" || ack.status === "failed to void"
            ? []
            : sent.filter(({ state }) => state === "relayed");
        return this.#voidFromPeer(parts, network, "out", lost);
      }),
    );
    // The peer may answer a void of ours with a call like this one, so the wait is short.
    await within(RECALL_MS, Promise.all(recalls.map((task) => tasks.run(task))), undefined);
    const isEmpty = acks.every(({ keys }) => keys.length === 0);
    return isAnyKnown || isEmpty
      ? null
      : problem("key_not_present", "no such key was sent to this peer for these SAEs");
  }

  // From this network

  async handOver(address: GatewayAddress, errand: Errand): Promise<Fate[] | Refusal> {
    const parts = await this.#parts.at(address);
    return this.#overload(parts) ?? parts.outbound.handOver(errand);
  }

  /** The master's side voids keys that were handed over. */
  voidAbroad(address: GatewayAddress, errand: Errand): Promise<Fate[] | Refusal> {
    return this.#voidFromHome(address, "out", errand);
  }

  /** A target's side voids keys that came from this peer. */
  recall(address: GatewayAddress, errand: Errand): Promise<Fate[] | Refusal> {
    return this.#voidFromHome(address, "in", errand);
  }

  attend(address: GatewayAddress): Promise<void> {
    return this.#parts.attend(address);
  }

  override alarm(): Promise<void> {
    return this.#books.alarm.ring("gateway sweep", async () => {
      await this.#parts.sweep(({ desk: { tasks, records } }) => {
        records.in.expire();
        this.#books.store.whenCommitted(() => tasks.runDue());
      });
    });
  }

  /** The request, and the duty to acknowledge it, are stored together or not at all. */
  async #answer(
    parts: Parts,
    network: Network,
    accept: () => Owed[] | Refusal,
  ): Promise<Ack[] | null | Refusal> {
    const { tasks, address } = parts.desk;
    const until = Date.now() + 1000 * (network.peers.get(address.name)?.retry_seconds ?? 0);
    const sends: number[] = [];
    const owed =
      this.#overload(parts) ??
      this.#books.store.commit(() => {
        const accepted = accept();
        for (const one of isRefusal(accepted) ? [] : accepted) {
          if (one.callback) sends.push(tasks.add({ kind: "acknowledge", owed: one }, { until }));
        }
        return accepted;
      });
    if (isRefusal(owed)) return owed;
    for (const task of sends) void tasks.run(task);
    if (sends.length > 0) return null;
    const acks = (await Promise.all(owed.map((one) => parts.acks.for(one)))).flat();
    parts.acks.noteHeard(acks);
    return acks;
  }

  #voidFromPeer(parts: Parts, network: Network, direction: Direction, found: readonly KeyRecord[]): number[] {
    if (direction === "out") {
      // Keys that are still being handed over have reached no SAE here, and now never will.
      const pending = parts.desk.records.out.move(
        found.map(({ id }) => id),
        ["pending"],
        "voided",
      );
      parts.outbound.abandon(pending);
    }
    const inUse = found.filter(({ state }) => direction === "in" || state !== "pending");
    return parts.voids.begin(["void at home"], direction, inUse, horizonOf(network));
  }

  async #voidFromHome(
    address: GatewayAddress,
    direction: Direction,
    { master, target, ids }: Errand,
  ): Promise<Fate[] | Refusal> {
    const { desk, voids, outbound } = await this.#parts.at(address);
    const network = await currentNetwork(this.env);
    const meant = [...desk.records[direction].find(ids).values()].filter((record) =>
      isAbout(record, { initiator: master.id, targets: [target] }),
    );
    const places =
      direction === "in" ? (["void at home", "void at peer"] as const) : (["void at peer"] as const);
    const tasks = this.#books.store.commit(() => voids.begin(places, direction, meant, horizonOf(network)));
    if (direction === "out") outbound.abandon(meant.map(({ id }) => id));
    for (const task of tasks) void desk.tasks.run(task);
    // For keys that came in, only the peer's own network knows whether the initiator has used them.
    if (direction === "in") return ids.map(() => ({ isDone: false }));
    return voids.outcome(ids, network.peers.get(address.name)?.timeout_ms ?? 0);
  }

  #overload({ desk }: Parts): Refusal | undefined {
    if (desk.tasks.count >= MAX_OPEN_TASKS)
      return refuse("overloaded", `${MAX_OPEN_TASKS} transfers and voids are unsettled`);
    const isFull = this.ctx.storage.sql.databaseSize > MAX_FOREIGN_STORAGE_BYTES;
    return isFull ? refuse("overloaded", "the records of this border are full until some expire") : undefined;
  }
}

function assemble(env: Env, books: Books, address: GatewayAddress, sealer: Sealer): Parts {
  const tasks = new Tasks<Task>(books, sealer, (task, attempt) => {
    if (task.kind === "deliver") return inbound.deliver(task.parcel, attempt);
    if (task.kind === "acknowledge") return acks.send(task.owed, attempt);
    return task.kind === "void at home" ? voids.atHome(task.lot) : voids.atPeer(task.lot, attempt);
  });
  const records = { in: new Records(books, sealer, "in"), out: new Records(books, sealer, "out") };
  const desk: Desk = {
    env,
    books,
    address,
    tasks,
    records,
    peer: async () => (await currentNetwork(env)).peers.get(address.name),
  };
  const voids: Voids = new Voids(desk);
  const inbound: Inbound = new Inbound(desk, voids);
  const acks: Acknowledgements = new Acknowledgements(desk, voids);
  return { desk, inbound, outbound: new Outbound(desk, voids), voids, acks };
}
