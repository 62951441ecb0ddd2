import TinyQueue from "tinyqueue";
import { MAX_HOPS } from "../limits.ts";
import { endOf, type Link, linkKey } from "../link/link.ts";
import type { Path } from "../relay/path.ts";

/** One direction of a link. */
export interface Edge {
  readonly link: Link;
  readonly key: string;
  readonly from: string;
  readonly to: string;
  readonly weight: number;
  readonly drained: boolean;
  /** Whether `from` passes on other nodes' key. */
  readonly transit: boolean;
  /** As advertised. Left out for this deployment's links, whose pools report it. */
  readonly prospectBytes?: number;
}

export type Graph = (node: string) => readonly Edge[];

export interface FoundPath {
  readonly path: Path;
  readonly cost: number;
}

export function edgeFrom(
  { name, transit }: { name: string; transit: boolean },
  link: Link & Pick<Edge, "weight" | "drained" | "prospectBytes">,
): Edge {
  const { ends, weight, drained, prospectBytes } = link;
  const to = ends[ends[0] === name ? 1 : 0];
  return { link, key: linkKey(link), from: name, to, weight, drained, transit, prospectBytes };
}

/** The cheapest path of at most 64 hops, or else the shortest. An infinite cost bars an edge. */
export function findPath(
  graph: Graph,
  from: string,
  to: string,
  cost: (edge: Edge) => number,
): FoundPath | undefined {
  let edges = dijkstra(graph, from, to, cost);
  if (edges && edges.length > MAX_HOPS) {
    edges = dijkstra(graph, from, to, (edge) => (Number.isFinite(cost(edge)) ? 1 : Number.POSITIVE_INFINITY));
  }
  if (!edges || edges.length > MAX_HOPS) return undefined;
  return {
    path: edges.map((edge) => endOf(edge.link, edge.from)),
    cost: edges.reduce((sum, edge) => sum + cost(edge), 0),
  };
}

export function dijkstra(
  graph: Graph,
  from: string,
  to: string,
  cost: (edge: Edge) => number,
): Edge[] | undefined {
  type Reached = { node: string; cost: number; by?: Edge };
  const start: Reached = { node: from, cost: 0 };
  const best = new Map([[from, start]]);
  const queue = new TinyQueue([start], (a, b) => a.cost - b.cost);
  for (let here = queue.pop(); here && here.node !== to; here = queue.pop()) {
    if (best.get(here.node) !== here) continue;
    for (const edge of graph(here.node)) {
      const known = best.get(edge.to)?.cost ?? Number.POSITIVE_INFINITY;
      if (known <= here.cost) continue;
      const reached = { node: edge.to, cost: here.cost + cost(edge), by: edge };
      if (reached.cost >= known) continue;
      best.set(edge.to, reached);
      queue.push(reached);
    }
  }
  if (!best.has(to)) return undefined;
  const edges: Edge[] = [];
  for (let edge = best.get(to)?.by; edge; edge = best.get(edge.from)?.by) edges.unshift(edge);
  return edges;
}
