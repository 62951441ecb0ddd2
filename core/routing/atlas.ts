import { MAX_HOPS } from "../limits.ts";
import { isLocal } from "../link/link.ts";
import type { HostedSae, Network, Sae } from "../network/network.ts";
import { quote, type Refusal, refuse } from "../refusal.ts";
import type { Path } from "../relay/path.ts";
import { believed, type Conflict, originOf, type Table } from "./adverts.ts";
import { dijkstra, type Edge, edgeFrom, findPath, type Graph } from "./graph.ts";
import { Region } from "./region.ts";

/** An SAE of another deployment. */
export interface RemoteSae extends HostedSae {
  /** The neighbours that advertise it. */
  readonly via: readonly string[];
  readonly mayShareWith: readonly string[] | null;
  /** Two deployments or nodes claim it, and neither is believed. */
  readonly disputed: boolean;
}

/** The network as far as it is known: one revision of the file, and the neighbours' latest tables. */
export class Atlas {
  readonly network: Network;
  readonly regions: readonly Region[];
  readonly remoteSaes = new Map<string, RemoteSae>();
  readonly #conflicts = new Map<string, Conflict>();
  readonly #ownEdges = new Map<string, Edge[]>();
  readonly #graphs = new Map<Region | undefined, Graph>();

  constructor(network: Network, ownId: string, tables: ReadonlyMap<string, Table>) {
    this.network = network;
    for (const [name, { transit }] of Object.entries(network.file.nodes)) {
      const links = network.linksAt(name).filter((link) => !isLocal(link));
      this.#ownEdges.set(
        name,
        links.map((link) => edgeFrom({ name, transit }, link)),
      );
    }
    const report = (conflict: Conflict): unknown => this.#conflicts.set(JSON.stringify(conflict), conflict);
    const senders = new Map([...tables].map(([name, { sender }]) => [name, sender]));
    this.regions = network.neighbours.map((neighbour) => {
      const table = tables.get(neighbour.name);
      return new Region(
        neighbour,
        table ? believed(network, ownId, neighbour, table, senders, report) : [],
        report,
      );
    });
    this.#weighClaims(report);
  }

  get conflicts(): Conflict[] {
    return [...this.#conflicts.values()];
  }

  /** Key between this deployment's own SAEs never leaves it, and key that has left never comes back. */
  path(from: string, target: Sae, cost: (edge: Edge) => number): Path | Refusal {
    const remote = this.remoteSaes.get(target.id);
    if (remote?.disputed) return disputed(remote);
    const regions = this.network.hasNode(target.node)
      ? [undefined]
      : this.regions.filter(({ neighbour }) => remote?.via.includes(neighbour.name));
    const graphs = regions.map((region) => this.#graph(region));
    const open = (edge: Edge): number => (isClosed(edge, from) ? Number.POSITIVE_INFINITY : cost(edge));
    const [best] = graphs
      .flatMap((graph) => findPath(graph, from, target.node, open) ?? [])
      .sort((a, b) => a.cost - b.cost);
    if (best) return best.path;
    const ignoringRules = graphs.map((graph) => dijkstra(graph, from, target.node, () => 1)).find(Boolean);
    return refuse(
      "no_path",
      `no path joins ${quote(from)} and ${quote(target.node)}: ${whyNot(ignoringRules, from)}`,
    );
  }

  #graph(region: Region | undefined): Graph {
    const known = this.#graphs.get(region);
    if (known) return known;
    const edgesAt = new Map<string, Edge[]>();
    const graph: Graph = (node) => {
      const edges = edgesAt.get(node) ?? this.#edgesFrom(node, region);
      edgesAt.set(node, edges);
      return edges;
    };
    this.#graphs.set(region, graph);
    return graph;
  }

  #edgesFrom(node: string, region: Region | undefined): Edge[] {
    const own = this.#ownEdges.get(node);
    if (!own) return region?.confirmed(region.edgesFrom(node)) ?? [];
    const border = own.filter(({ to }) => region?.neighbour.nodes.includes(to));
    return [...own.filter(({ to }) => this.network.hasNode(to)), ...(region?.confirmed(border) ?? [])];
  }

  #weighClaims(report: (conflict: Conflict) => void): void {
    const claims = this.regions.flatMap(({ neighbour, adverts }) =>
      adverts.flatMap((advert) =>
        advert.saes.map((sae) => ({ ...sae, origin: originOf(advert), via: neighbour.name })),
      ),
    );
    for (const [id, rivals] of Map.groupBy(claims, (claim) => claim.id)) {
      const { node, origin, mayShareWith, peer } = rivals[0] as (typeof claims)[number];
      const isDisputed = rivals.some((rival) => rival.node !== node || rival.origin !== origin);
      this.remoteSaes.set(id, {
        id,
        node,
        via: [...new Set(rivals.map(({ via }) => via))],
        mayShareWith,
        peer,
        disputed: isDisputed,
      });
      if (!isDisputed) continue;
      const places = rivals.slice(0, 4).map((rival) => `${quote(rival.node)} by way of ${quote(rival.via)}`);
      report({ kind: "sae", name: id, reason: `it is claimed at ${places.join(", and at ")}` });
    }
  }
}

export function disputed({ id }: Sae): Refusal {
  return refuse("disputed", `two deployments claim the SAE ${quote(id)}; \`keyhop network\` shows which`);
}

function isClosed(edge: Edge, source: string): boolean {
  return edge.drained || (!edge.transit && edge.from !== source);
}

function whyNot(shortest: readonly Edge[] | undefined, source: string): string {
  if (!shortest) return "no chain of known links does";
  if (shortest.length > MAX_HOPS) return `the shortest has more than ${MAX_HOPS} hops`;
  const closed = shortest.find((edge) => isClosed(edge, source));
  if (!closed) return "each has been tried";
  return closed.drained
    ? `the link ${quote(closed.link.name)} is drained`
    : `${quote(closed.from)} allows no transit`;
}
