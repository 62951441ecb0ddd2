import type { Supply } from "../../core/keys/allotment.ts";
import type { KeySource } from "../../core/keys/key.ts";
import { endOf, farEndOf, type LinkEnd, LOCAL_LINK } from "../../core/link/link.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { Path } from "../../core/relay/path.ts";
import { type OutboxAddress, poolAt } from "../addresses.ts";
import type { Env } from "../env.ts";

/** What one link on the way can give. */
export interface Leg extends Supply {
  readonly end: LinkEnd;
  readonly capacityBytes: number;
}

/** How an outbox's next batch would travel. */
export interface Plan {
  readonly source: KeySource;
  /** One for each other node that has a target. */
  readonly paths: readonly Path[];
  /** None for random key, which nothing limits. */
  readonly legs: readonly Leg[];
}

export async function planFor(
  env: Env,
  network: Network,
  { master, targets }: OutboxAddress,
): Promise<Plan | Refusal> {
  const otherNodes = [...new Set(targets.map(({ node }) => node))].filter((node) => node !== master.node);
  if (otherNodes.length === 0) return localPlan(env, network, master.node);

  const legs: Leg[] = [];
  for (const leg of await Promise.all(otherNodes.map((node) => bestLeg(env, network, master.node, node)))) {
    if (isRefusal(leg)) return leg;
    legs.push(leg);
  }
  return { source: "qkd", paths: legs.map(({ end }) => [end]), legs };
}

async function localPlan(env: Env, network: Network, node: string): Promise<Plan | Refusal> {
  const folder = network.linkAt(node, LOCAL_LINK);
  if (!folder) return { source: "random", paths: [], legs: [] };
  const leg = await legOf(env, endOf(folder, node), folder.capacityBytes);
  return isRefusal(leg) ? leg : { source: "local_folder", paths: [], legs: [leg] };
}

/** Of the links that join two nodes, the one with most key. */
async function bestLeg(env: Env, network: Network, from: string, to: string): Promise<Leg | Refusal> {
  const links = network.linksAt(from).filter((link) => farEndOf({ link, node: from }).node === to);
  const answers = await Promise.all(links.map((link) => legOf(env, endOf(link, from), link.capacityBytes)));
  const [best] = answers
    .filter((leg): leg is Leg => !isRefusal(leg))
    .sort((a, b) => b.stockBytes - a.stockBytes);
  return best ?? answers[0] ?? refuse("no_path", `no link joins ${quote(from)} and ${quote(to)}`);
}

async function legOf(env: Env, end: LinkEnd, capacityBytes: number): Promise<Leg | Refusal> {
  const supply = await poolAt(env, end).supply(end);
  return isRefusal(supply) ? supply : { ...supply, end, capacityBytes };
}
