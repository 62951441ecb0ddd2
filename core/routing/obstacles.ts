/** A path is chosen at its source, so every deployment on it holds it to its own rules. */
import { farEndOf } from "../link/link.ts";
import type { Neighbour, Network } from "../network/network.ts";
import { matchesAny, sharingRefusal } from "../policy/sharing.ts";
import { quote, type Refusal, refuse } from "../refusal.ts";
import type { Parties } from "../relay/batch.ts";
import type { Errand } from "../relay/errand.ts";
import { hopOf, nodesOn, type Path } from "../relay/path.ts";

/** A batch's way, seen at one of its hops. */
export interface Passage extends Parties {
  readonly path: Path;
  readonly hop: number;
}

function noPath(hop: number, reason: string): Refusal {
  return { ...refuse("no_path", reason), hop };
}

function targetsAtEnd({ path, targets }: Passage): Parties["targets"] {
  const destination = nodesOn(path).at(-1);
  return targets.filter(({ node }) => node === destination);
}

/** Why one of this deployment's nodes will not send on this hop. */
export function departureObstacle(network: Network, passage: Passage): Refusal | undefined {
  const { path, hop } = passage;
  const sender = hopOf(path, hop);
  const [node, link] = [quote(sender.node), quote(sender.link.name)];
  if (!network.has(sender)) return noPath(hop, `${node} has no link ${link}`);
  if (network.linkAt(sender.node, sender.link.name)?.drained)
    return noPath(hop, `the link ${link} is drained`);
  if (hop > 0 && !network.file.nodes[sender.node]?.transit) return noPath(hop, `${node} allows no transit`);
  const neighbour = network.neighbourAt(farEndOf(sender).node);
  const unlisted = neighbour && targetsAtEnd(passage).find(({ id }) => !matchesAny(neighbour.saes, id));
  return unlisted && noPath(hop, `${node} sends no key for ${quote(unlisted.id)} over the link ${link}`);
}

/** Why this deployment will not take this hop from a neighbour. */
export function entryObstacle(network: Network, neighbour: Neighbour, passage: Passage): Refusal | undefined {
  const { path, hop, master, targets } = passage;
  const sender = path[hop];
  if (!sender || !neighbour.nodes.includes(sender.node) || !network.has(farEndOf(sender))) {
    return noPath(hop, `${quote(neighbour.name)} has no such link to this deployment`);
  }
  const { link, node } = farEndOf(sender);
  if (network.linkAt(node, link.name)?.drained) return noPath(hop, `the link ${quote(link.name)} is drained`);
  if (network.hosted(master.id) || network.hasNode(master.node) || !matchesAny(neighbour.saes, master.id)) {
    return noPath(hop, `${quote(node)} does not let ${quote(neighbour.name)} speak for ${quote(master.id)}`);
  }
  if (path[0]?.node !== master.node || targetsAtEnd(passage).length === 0) {
    return noPath(hop, "the path does not lead from the master to a target");
  }
  const absent = targets.find(
    (target) => network.hasNode(target.node) && network.hosted(target.id)?.node !== target.node,
  );
  if (absent) return refuse("no_path", `${quote(absent.node)} has no SAE ${quote(absent.id)}`);
  return sharingRefusal(
    network,
    [master, ...targets].map(({ id }) => id),
  );
}

/** A neighbour may send an errand only for an SAE on its list: the master, or the target that recalls. */
export function errandObstacle(
  network: Network,
  neighbour: Neighbour,
  { action, master, targets, target }: Errand,
): Refusal | undefined {
  const sender = action === "recall" ? targets.find(({ id }) => id === target) : master;
  const isTheirs =
    sender &&
    !network.hosted(sender.id) &&
    !network.hasNode(sender.node) &&
    matchesAny(neighbour.saes, sender.id);
  if (!isTheirs)
    return refuse("forbidden", `${quote(neighbour.name)} does not speak for ${quote(sender?.id ?? target)}`);
  // Otherwise it could make an object by naming it.
  const stranger = [master, ...targets].find(
    ({ id, node }) => network.hasNode(node) && network.hosted(id)?.node !== node,
  );
  return stranger && refuse("no_path", `${quote(stranger.node)} has no SAE ${quote(stranger.id)}`);
}
