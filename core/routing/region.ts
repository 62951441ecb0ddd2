import type { Neighbour } from "../network/network.ts";
import { quote } from "../refusal.ts";
import { type Advert, type Conflict, originOf } from "./adverts.ts";
import { type Edge, edgeFrom } from "./graph.ts";

/**
 * All that lies behind one neighbour. Regions are never merged, so a neighbour cannot draw key towards
 * itself by advertising a short cut to an SAE that is not on its list.
 */
export class Region {
  readonly neighbour: Neighbour;
  readonly adverts: readonly Advert[];
  readonly #edges = new Map<string, Edge[]>();

  constructor(neighbour: Neighbour, adverts: readonly Advert[], report: (conflict: Conflict) => void) {
    this.neighbour = neighbour;
    this.adverts = adverts;
    const hosts = new Map<string, string>();
    const disputed = new Set<string>();
    for (const advert of adverts) {
      for (const { name } of advert.nodes) {
        if ((hosts.get(name) ?? originOf(advert)) !== originOf(advert)) disputed.add(name);
        hosts.set(name, originOf(advert));
      }
    }
    for (const name of disputed) {
      report({
        kind: "node",
        name,
        reason: `two deployments behind ${quote(neighbour.name)} have such a node`,
      });
    }
    for (const { nodes, links } of adverts) {
      const fresh = nodes.filter(({ name }) => !disputed.has(name) && !this.#edges.has(name));
      const byName = new Map(fresh.map((node) => [node.name, node]));
      for (const { name } of fresh) this.#edges.set(name, []);
      for (const link of links) {
        for (const end of link.ends) {
          const node = byName.get(end);
          if (node) this.#edges.get(end)?.push(edgeFrom(node, link));
        }
      }
    }
  }

  get nodes(): string[] {
    return [...this.#edges.keys()];
  }

  edgesFrom(node: string): readonly Edge[] {
    return this.#edges.get(node) ?? [];
  }

  /** A link counts only if both of its ends advertise it, and either may drain it. */
  confirmed(edges: readonly Edge[]): Edge[] {
    return edges.flatMap((edge) => {
      const back = this.edgesFrom(edge.to).find(({ key }) => key === edge.key);
      return back ? [{ ...edge, drained: edge.drained || back.drained }] : [];
    });
  }
}
