import { keysPath } from "../cli/etsi014-client.ts";
import type { LeanClient } from "./client.ts";
import { timed } from "./load.ts";

interface Chain {
  readonly nodes: Record<string, object>;
  readonly links: Record<string, object>;
  readonly saes: Record<string, object>;
}

/** Nodes `a0`, `a1`… in a row. Link `a1` ends at node `a1`, whose SAEs are `a1-0`, `a1-1`… */
export function chain(stem: string, hops: number, saesPerNode = 1): Chain {
  const nodes = Array.from({ length: hops + 1 }, (_, i) => `${stem}${i}`);
  const saesAt = (node: string): [string, object][] =>
    Array.from({ length: saesPerNode }, (_, i) => [`${node}-${i}`, { node }]);
  return {
    nodes: Object.fromEntries(nodes.map((node) => [node, {}])),
    // Every other link is crossed from its second end, which needs a grant.
    links: Object.fromEntries(
      nodes.slice(1).map((node, i) => [node, { ends: i % 2 ? [node, nodes[i]] : [nodes[i], node] }]),
    ),
    saes: Object.fromEntries(nodes.flatMap(saesAt)),
  };
}

export function joined(...chains: Chain[]): Chain {
  const all = (part: keyof Chain): Record<string, object> =>
    Object.assign({}, ...chains.map((one) => one[part]));
  return { nodes: all("nodes"), links: all("links"), saes: all("saes") };
}

export function timeKeys(master: LeanClient, slave: string, number = 1): Promise<number> {
  return timed(() => master.send(`${keysPath(slave, "enc_keys")}?number=${number}`));
}
