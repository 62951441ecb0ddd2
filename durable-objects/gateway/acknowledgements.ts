import type { Ack, AckStatus } from "../../core/etsi020/model.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Attempt } from "../storage/tasks.ts";
import { type Desk, horizonOf, type Owed } from "./desk.ts";
import { PeerLine } from "./peer-line.ts";
import { isAbout, type KeyRecord } from "./records.ts";
import type { Voids } from "./voids.ts";

/** Tells the peer what has become of its keys and its voids. */
export class Acknowledgements {
  readonly #desk: Desk;
  readonly #voids: Voids;

  constructor(desk: Desk, voids: Voids) {
    this.#desk = desk;
    this.#voids = voids;
  }

  /** They are read from the records each time, so a late one tells of a void that came in between. */
  async for(owed: Owed): Promise<Ack[]> {
    const { records, tasks } = this.#desk;
    await Promise.all(owed.after.map((task) => tasks.run(task)));
    const found = records[owed.direction].find(owed.ids.map((id) => id.toLowerCase()));
    const keys = owed.ids.map((id) => {
      const record = found.get(id.toLowerCase());
      const status = statusOf(owed, record);
      const { own, shared, message } = record?.note ?? {};
      const isRelayed = status === "relayed";
      return {
        id,
        status,
        own: isRelayed ? own : undefined,
        shared: isRelayed ? shared : undefined,
        message: status === "failed" ? message : undefined,
      };
    });
    return [
      ...Map.groupBy(keys, ({ status, shared, message }) =>
        JSON.stringify([status, shared, message]),
      ).values(),
    ].map((group) => {
      const { status, shared: extension, message } = group[0] as (typeof keys)[number];
      const { initiator, targets } = owed;
      return {
        initiator,
        targets,
        status,
        extension,
        message,
        keys: group.map(({ id, own }) => ({ id, extension: own })),
      };
    });
  }

  /** The peer may now issue these keys, so they are not voided for want of an acknowledgement. */
  noteHeard(acks: readonly Ack[]): void {
    this.#desk.records.in.move(relayedIn(acks), ["relayed"], "acknowledged");
  }

  async send(owed: Owed, { number, isLast }: Attempt): Promise<boolean> {
    const { env, books, records, tasks } = this.#desk;
    const acks = await this.for(owed);
    const peer = await this.#desk.peer();
    const reply = peer && (await new PeerLine(env, peer).acknowledge(owed.callback as string, acks));
    if (reply?.kind === "accepted") {
      this.noteHeard(acks);
      return true;
    }
    const isRejected = reply?.kind === "refused" && reply.status === 400;
    // A 400 for a second try may only mean that the first one arrived.
    if (owed.isBinding && (isRejected ? number === 1 : isLast)) {
      const until = horizonOf(await currentNetwork(env));
      const unheard = [...records.in.find(relayedIn(acks)).values()].filter(
        ({ state }) => state === "relayed",
      );
      const voids = books.store.commit(() =>
        this.#voids.begin(["void at home", "void at peer"], "in", unheard, until),
      );
      for (const task of voids) await tasks.run(task);
    }
    return isRejected;
  }
}

function relayedIn(acks: readonly Ack[]): string[] {
  return acks.flatMap(({ status, keys }) =>
    status === "relayed" ? keys.map(({ id }) => id.toLowerCase()) : [],
  );
}

function statusOf(owed: Owed, record: KeyRecord | undefined): AckStatus {
  if (owed.to === "transfer")
    return (record?.state === "relayed" || record?.state === "acknowledged") && !record.hasExpired
      ? "relayed"
      : "failed";
  if (!record || !isAbout(record, owed)) return "key not present";
  return record.state === "voided" ? "voided" : "failed to void";
}
