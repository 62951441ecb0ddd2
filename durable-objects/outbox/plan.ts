import { type Ask, allot, mostFor, trimmed } from "../../core/keys/allotment.ts";
import type { KeySource } from "../../core/keys/key.ts";
import { SEARCH_MS } from "../../core/limits.ts";
import { pairOf } from "../../core/link/fair-shares.ts";
import { endOf, farEndOf, type LinkEnd, LOCAL_LINK, linkKey } from "../../core/link/link.ts";
import type { Leg } from "../../core/neighbour/protocol.ts";
import type { Network, Sae } from "../../core/network/network.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { hopOf, type Path } from "../../core/relay/path.ts";
import { type OutboxAddress, poolAt } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { dry } from "../key-pool/credit.ts";
import { routesOf } from "../routes/client.ts";
import { surveyPath } from "../transit/survey.ts";
import type { Setback } from "./relay.ts";

/** They travel in a header. */
const MOST_AVOIDED = 128;
/** However slow the first path was to fail, a second is tried. */
const LEAST_PATHS = 2;
/** Each relay that fails burns pads. */
const MOST_ATTEMPTS = 4;
/** What a survey gets when the search has run out of time. */
const LAST_SURVEY_MS = 350;

export interface PlannedLeg extends Leg {
  readonly end: LinkEnd;
}

/** How an outbox's next batch would travel. */
export interface Plan {
  readonly source: KeySource;
  /** One for each other node that has a target. */
  readonly paths: readonly Path[];
  /** None for random key, which nothing limits. Branches that share a link each have a part of its stock. */
  readonly legs: readonly PlannedLeg[];
}

/** Trims an ask to what every link of the plan can give, so that no pad is burned in vain. */
export function fitAsk(ask: Ask, plan: Plan): Ask | Refusal {
  let lengthBytes = mostFor(ask);
  for (const { end, stockBytes, overheadBytes } of plan.legs) {
    lengthBytes = Math.min(lengthBytes, allot(ask, stockBytes - overheadBytes));
    if (lengthBytes === 0) return dry(end.link);
  }
  return trimmed(ask, lengthBytes);
}

/** One refill's search for a way. It remembers the links that have let it down. */
export class Planner {
  readonly #env: Env;
  readonly #address: OutboxAddress;
  readonly #avoid = new Set<string>();
  readonly #failed: string[] = [];
  #firstSetback: Refusal | undefined;
  #network: Network;

  constructor(env: Env, network: Network, address: OutboxAddress) {
    this.#env = env;
    this.#network = network;
    this.#address = address;
  }

  /** No older than the revision that the last plan was made from. */
  get network(): Network {
    return this.#network;
  }

  /** Paths on which every link has `leastBytes` to give. A plan that `onlyLooks` keeps no key from others. */
  async plan(leastBytes: number, onlyLooks = false): Promise<Plan | Refusal> {
    const { master, targets } = this.#address;
    const claimedBytes = onlyLooks ? 0 : leastBytes;
    const destinations = new Map(
      targets.filter(({ node }) => node !== master.node).map((sae) => [sae.node, sae]),
    );
    if (destinations.size === 0) return this.#localPlan(claimedBytes);

    const deadline = Date.now() + SEARCH_MS;
    const branches: PlannedLeg[][] = [];
    const uses = new Map<string, number>();
    const shared = (leg: PlannedLeg, more = 0): PlannedLeg => ({
      ...leg,
      stockBytes: Math.floor(leg.stockBytes / ((uses.get(linkKey(leg.end.link)) ?? 0) + more)),
    });
    const lacks = (leg: PlannedLeg): boolean =>
      leastBytes > 0 && shared(leg, 1).stockBytes - leg.overheadBytes < leastBytes;
    for (const target of destinations.values()) {
      const legs = await this.#search(target, leastBytes, claimedBytes, lacks, deadline);
      if (isRefusal(legs)) return legs;
      for (const { end } of legs) uses.set(linkKey(end.link), (uses.get(linkKey(end.link)) ?? 0) + 1);
      branches.push(legs);
    }
    const paths = branches.map((legs) => legs.map(({ end }) => end));
    return { source: "qkd", paths, legs: branches.flat().map((leg) => shared(leg)) };
  }

  /** Plans and relays, and plans again for as long as another path may do better. */
  async persist(
    leastBytes: number,
    relay: (plan: Plan) => Promise<Setback | undefined>,
  ): Promise<Refusal | undefined> {
    for (let attempt = 1; ; attempt++) {
      const plan = await this.plan(leastBytes);
      const setback = isRefusal(plan) ? undefined : await relay(plan);
      if (!setback) return isRefusal(plan) ? plan : undefined;
      const { path, ...refusal } = setback;
      // A link that another pair got to first may still do, which the next survey shows.
      const mayRecover = path && (refusal.refused === "link_dry" || this.#steerClear(path, refusal));
      if (!mayRecover || attempt === MOST_ATTEMPTS) return refusal;
    }
  }

  /** Returns false if no other path could do better. */
  #steerClear(path: Path, setback: Refusal): boolean {
    if (setback.hop === undefined) return false;
    const sender = hopOf(path, Math.min(setback.hop, path.length - 1));
    this.#firstSetback ??= setback;
    this.#avoid.add(linkKey(sender.link));
    if (setback.refused === "unreachable" || setback.refused === "relay_refused")
      this.#failed.push(linkKey(sender.link));
    // A silent neighbour is as silent on its other links. From another node, the bridge may do better.
    const neighbour = setback.refused === "unreachable" && this.#network.neighbourAt(farEndOf(sender).node);
    for (const { link, node } of neighbour ? this.#network.borderWith(neighbour) : []) {
      this.#failed.push(linkKey(link));
      if (node === sender.node) this.#avoid.add(linkKey(link));
    }
    return true;
  }

  async #search(
    target: Sae,
    neededBytes: number,
    claimedBytes: number,
    lacks: (leg: PlannedLeg) => boolean,
    deadline: number,
  ): Promise<PlannedLeg[] | Refusal> {
    for (
      let tried = 0;
      (tried < LEAST_PATHS || Date.now() < deadline) && this.#avoid.size <= MOST_AVOIDED;
      tried++
    ) {
      const found = await routesOf(this.#env).path({
        revision: this.#network.revision,
        from: this.#address.master.node,
        target,
        neededBytes,
        avoid: [...this.#avoid],
        failed: this.#failed.splice(0),
      });
      if (isRefusal(found)) return this.#firstSetback ?? found;
      const { path, revision } = found;
      if (revision > this.#network.revision) this.#network = await currentNetwork(this.#env, revision);
      const timeoutMs = Math.max(LAST_SURVEY_MS, deadline - Date.now());
      const survey = { ...this.#address, path, hop: 0, neededBytes: claimedBytes, timeoutMs };
      const surveyed = await surveyPath(this.#env, this.#network, survey);
      if (isRefusal(surveyed)) {
        if (this.#steerClear(path, surveyed)) continue;
        return surveyed;
      }
      const legs = surveyed.map((leg, hop) => ({ ...leg, end: hopOf(path, hop) }));
      if (!legs.some(lacks)) return legs;
      for (const [hop, leg] of legs.entries())
        if (lacks(leg)) this.#steerClear(path, { ...dry(leg.end.link), hop });
    }
    return this.#firstSetback as Refusal;
  }

  async #localPlan(neededBytes: number): Promise<Plan | Refusal> {
    const { node } = this.#address.master;
    const folder = this.#network.linkAt(node, LOCAL_LINK);
    if (!folder) return { source: "random", paths: [], legs: [] };
    const end = endOf(folder, node);
    const supply = await poolAt(this.#env, end).supply(end, { pair: pairOf(this.#address), neededBytes });
    if (isRefusal(supply)) return supply;
    return {
      source: "local_folder",
      paths: [],
      legs: [{ ...supply, end, capacityBytes: folder.capacityBytes }],
    };
  }
}
