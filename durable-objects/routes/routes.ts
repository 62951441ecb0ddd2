import { Buffer } from "node:buffer";
import { createDurable } from "itty-durable";
import type { NetworkView } from "../../core/admin/messages.ts";
import { randomId } from "../../core/bytes.ts";
import { SWEEP_DELAY_MS } from "../../core/limits.ts";
import type { Neighbour, Sae } from "../../core/network/network.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import type { Path } from "../../core/relay/path.ts";
import { type Advert, cutOff, ownAdvert, passedOn, type Table } from "../../core/routing/adverts.ts";
import { Atlas, type RemoteSae } from "../../core/routing/atlas.ts";
import type { Edge } from "../../core/routing/graph.ts";
import { costOf, type Level, prospectBytes } from "../../core/routing/level.ts";
import { viewOf } from "../../core/routing/view.ts";
import { poolAt } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import { Alarm } from "../storage/alarm.ts";
import { type RoutesCall, TABLE_PATH } from "./client.ts";
import {
  afterFailure,
  afterSuccess,
  type Contact,
  digestOf,
  exchange,
  isDue,
  NO_CONTACT,
  sizeRefusal,
} from "./contacts.ts";

const FORMAT = 1;
const TABLE_KEY = "table ";
/** So that the stored value stays under 2 MB. Further levels live in memory only. */
const MOST_STORED_LEVELS = 4096;
/** A link that has just failed, or looks too low, is still tried when there is nothing else. */
const LAST_RESORT_COST = 1e6;
const SHUN_MS = 30_000;
const PROMPTLY_MS = 20;

export interface PathQuery {
  readonly revision: number;
  readonly from: string;
  readonly target: Sae;
  readonly neededBytes: number;
  /** Keys of the links that this request cannot use. */
  readonly avoid: readonly string[];
  /** Those of them that have just failed, and that other requests should shun. */
  readonly failed: readonly string[];
}

type IttyState = DurableObjectState & {
  router: { post(path: string, handle: (request: Request) => Promise<Response>): unknown };
};

/**
 * Link levels, and what neighbours advertise. All of it is public, and only advice: a path is surveyed
 * before it is used. itty-durable stores the public fields, as one value.
 */
export class Routes extends createDurable() {
  format = FORMAT;
  deploymentId = "";
  sequence = 0;
  levels = new Map<string, Level>();
  contacts = new Map<string, Contact>();

  readonly #env: Env;
  readonly #storage: DurableObjectStorage;
  readonly #alarm: Alarm;
  readonly #tables = new Map<string, Table>();
  readonly #shunnedUntil = new Map<string, number>();
  #drawn: { atlas: Atlas; edition: string } | undefined;

  constructor(state: IttyState, env: Env) {
    super(state, {});
    this.#env = env;
    this.#storage = state.storage;
    this.#alarm = new Alarm(state);
    state.router.post(TABLE_PATH, async (request) => Response.json(await this.#trade(await request.json())));
  }

  override async onLoad(): Promise<void> {
    if (this.format > FORMAT)
      throw new Error(`this object's storage has format ${this.format}, which needs a later Keyhop`);
    for (const [key, table] of await this.#storage.list<Table>({ prefix: TABLE_KEY })) {
      this.#tables.set(key.slice(TABLE_KEY.length), table);
    }
    if (this.deploymentId) return;
    this.deploymentId = randomId();
    await this.persist();
  }

  override persist(): Promise<void> {
    const levels = new Map(this.levels.entries().take(MOST_STORED_LEVELS));
    return this.#storage.put("data", { ...this.getPersistable(), levels });
  }

  answer(call: RoutesCall, encodedArgs: string): unknown {
    return Reflect.apply(this[call], this, JSON.parse(Buffer.from(encodedArgs, "base64").toString()));
  }

  async path(query: PathQuery): Promise<{ revision: number; path: Path } | Refusal> {
    const { atlas } = await this.#draw(query.revision);
    const now = Date.now();
    for (const [key, until] of this.#shunnedUntil) if (until <= now) this.#shunnedUntil.delete(key);
    for (const key of query.failed) this.#shunnedUntil.set(key, now + SHUN_MS);
    const avoid = new Set(query.avoid);
    const down = new Set(
      atlas.network.neighbours.flatMap(({ name, nodes }) => (this.#contact(name).fault ? nodes : [])),
    );
    const cost = (edge: Edge): number => {
      if (avoid.has(edge.key)) return Number.POSITIVE_INFINITY;
      const level = edge.prospectBytes === undefined ? this.levels.get(edge.link.name) : undefined;
      const isLow = edge.prospectBytes === undefined && (level?.stockBytes ?? 0) < query.neededBytes;
      const isDoubtful = isLow || down.has(edge.to) || this.#shunnedUntil.has(edge.key);
      return (
        costOf(edge.weight, edge.prospectBytes ?? prospectBytes(level, now)) +
        (isDoubtful ? LAST_RESORT_COST : 0)
      );
    };
    const path = atlas.path(query.from, query.target, cost);
    return isRefusal(path) ? path : { revision: atlas.network.revision, path };
  }

  report(link: string, level: Level): null {
    this.levels.set(link, level);
    this.#alarm.soon();
    return null;
  }

  /** A call to this neighbour has failed. Its adverts are withdrawn if an exchange fails too. */
  doubt(neighbour: string): null {
    if (this.#contact(neighbour).fault === null) this.#callSoon(neighbour);
    return null;
  }

  /** The network file has changed, or a bridge has come or gone. */
  async refresh(revision: number): Promise<null> {
    for (const { name } of (await this.#draw(revision)).atlas.network.neighbours) this.#callSoon(name);
    this.#alarm.noLaterThan(Date.now() + PROMPTLY_MS);
    await this.persist();
    return null;
  }

  /** Leaves the SAEs out if the caller has this edition. */
  async remoteSaes(revision: number, knownEdition: string): Promise<{ edition: string; saes?: RemoteSae[] }> {
    const { atlas, edition } = await this.#draw(revision);
    return { edition, saes: edition === knownEdition ? undefined : [...atlas.remoteSaes.values()] };
  }

  async view(revision: number): Promise<NetworkView> {
    const faultOf = (name: string): string | null =>
      this.#contact(name).fault ?? (this.#tables.has(name) ? null : "it has not been heard from yet");
    return viewOf((await this.#draw(revision)).atlas, this.levels, faultOf, Date.now());
  }

  alarm(): Promise<void> {
    return this.#alarm.ring("routes", async () => {
      await this.loadFromStorage();
      const { atlas } = await this.#draw();
      const { neighbours, file } = atlas.network;
      for (const link of this.levels.keys()) if (!Object.hasOwn(file.links, link)) this.levels.delete(link);
      for (const name of [...this.#tables.keys(), ...this.contacts.keys()]) {
        if (!Object.hasOwn(file.neighbours, name)) this.#forget(name);
      }
      await Promise.all(neighbours.map((neighbour) => this.#advertise(atlas, neighbour)));
      await this.persist();
      for (const { dueAt } of this.contacts.values()) this.#alarm.noLaterThan(dueAt);
    });
  }

  async #draw(revision?: number): Promise<{ atlas: Atlas; edition: string }> {
    const network = await currentNetwork(this.#env, revision);
    if (this.#drawn?.atlas.network !== network) {
      this.#drawn = { atlas: new Atlas(network, this.deploymentId, this.#tables), edition: randomId() };
    }
    return this.#drawn;
  }

  #contact(neighbour: string): Contact {
    return this.contacts.get(neighbour) ?? NO_CONTACT;
  }

  #callSoon(neighbour: string): void {
    this.contacts.set(neighbour, { ...this.#contact(neighbour), dueAt: 0, failures: 0 });
    this.#alarm.noLaterThan(Date.now() + PROMPTLY_MS);
  }

  async #advertise(atlas: Atlas, neighbour: Neighbour): Promise<void> {
    const { name } = neighbour;
    const before = this.#contact(name);
    const adverts = this.#advertsFor(atlas, name);
    if (!isDue(before, adverts)) return;
    const sent = this.#tableOf(adverts);
    const answer = await exchange(this.#env, atlas.network, neighbour, sent);
    const after = isRefusal(answer) ? afterFailure(before, answer.reason) : afterSuccess(sent);
    // A call that was asked for meanwhile is still owed.
    this.contacts.set(name, this.#contact(name) === before ? after : { ...after, dueAt: 0 });
    if ((before.fault === null) !== (after.fault === null)) this.#alarm.noLaterThan(Date.now() + PROMPTLY_MS);
    if (isRefusal(answer)) return;
    this.#keep(name, answer);
    if (before.digest) return;
    for (const end of atlas.network.borderWith(neighbour)) {
      await poolAt(this.#env, end)
        .resume(end)
        .catch((error) => logFault("border pool", error));
    }
  }

  async #trade({ neighbour, table }: { neighbour: string; table: Table }): Promise<Table | Refusal> {
    if (table.sender === this.deploymentId)
      return refuse("bad_request", "a deployment is not its own neighbour");
    const tooLarge = sizeRefusal(table);
    if (tooLarge) return tooLarge;
    this.#keep(neighbour, table);
    if (this.#contact(neighbour).fault !== null) this.#callSoon(neighbour);
    return this.#tableOf(this.#advertsFor((await this.#draw()).atlas, neighbour));
  }

  #advertsFor({ network, regions }: Atlas, neighbour: string): Advert[] {
    const receiver = this.#tables.get(neighbour)?.sender ?? "";
    const learned = regions
      .filter((region) => region.neighbour.name !== neighbour)
      .flatMap((region) =>
        this.#contact(region.neighbour.name).fault ? region.adverts.map(cutOff) : region.adverts,
      )
      .filter(({ via }) => !via.includes(receiver));
    const own = ownAdvert(network, this.deploymentId, (link) =>
      prospectBytes(this.levels.get(link), Date.now()),
    );
    return [own, ...passedOn(learned, this.deploymentId)];
  }

  /** The clock keeps the sequence rising, even if its last value was never stored. */
  #tableOf(adverts: Advert[]): Table {
    this.sequence = Math.max(this.sequence + 1, Date.now());
    return { sender: this.deploymentId, sequence: this.sequence, adverts };
  }

  #keep(neighbour: string, table: Table): void {
    const known = this.#tables.get(neighbour);
    if (known?.sender === table.sender && known.sequence >= table.sequence) return;
    this.#tables.set(neighbour, table);
    if (known && digestOf(known.adverts) === digestOf(table.adverts)) return;
    void this.#storage.put(TABLE_KEY + neighbour, table);
    this.#drawn = undefined;
    this.#alarm.noLaterThan(Date.now() + SWEEP_DELAY_MS / 10);
  }

  #forget(neighbour: string): void {
    this.#tables.delete(neighbour);
    this.contacts.delete(neighbour);
    void this.#storage.delete(TABLE_KEY + neighbour);
  }
}
