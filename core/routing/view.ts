import type { NetworkView } from "../admin/messages.ts";
import type { Atlas } from "./atlas.ts";
import { type Level, rateOf } from "./level.ts";

/** What an operator is shown of an atlas. `via` is empty for what is configured here. */
export function viewOf(
  atlas: Atlas,
  levels: ReadonlyMap<string, Level>,
  faultOf: (neighbour: string) => string | null,
  now: number,
): NetworkView {
  const { file, revision, neighbours } = atlas.network;
  const reachable = atlas.regions.filter(({ neighbour }) => faultOf(neighbour.name) === null);
  const remoteNodes = reachable.flatMap((region) => region.nodes.map((name) => ({ name, region })));
  const remoteEdges = remoteNodes.flatMap(({ name, region }) =>
    region.confirmed(region.edgesFrom(name)).map((edge) => ({ key: edge.key, edge, region })),
  );
  const viaOf = (found: readonly { region: Atlas["regions"][number] }[]): string[] => [
    ...new Set(found.map(({ region }) => region.neighbour.name)),
  ];
  return {
    revision,
    nodes: [
      ...Object.entries(file.nodes).map(([name, { display_name, transit }]) => ({
        name,
        display_name,
        transit,
        via: [],
      })),
      ...[...Map.groupBy(remoteNodes, ({ name }) => name)].map(([name, found]) => ({
        name,
        via: viaOf(found),
      })),
    ],
    links: [
      ...Object.entries(file.links).map(([name, { ends, weight, drained }]) => {
        const level = levels.get(name);
        const stock_bits = 8 * (level?.stockBytes ?? 0);
        const bits_per_second = level ? Math.round(8 * rateOf(level, now)) : 0;
        return { name, ends, weight, drained, via: [], stock_bits, bits_per_second };
      }),
      ...[...Map.groupBy(remoteEdges, ({ key }) => key).values()].flatMap((found) =>
        found.slice(0, 1).map(({ edge: { link, weight, drained } }) => ({
          name: link.name,
          ends: [...link.ends],
          weight,
          drained,
          via: viaOf(found),
        })),
      ),
    ],
    saes: [
      ...atlas.network.hostedIds
        .flatMap((id) => atlas.network.hosted(id) ?? [])
        .map(({ id, node, peer }) => ({ id, node, peer: peer?.name, via: [] })),
      ...[...atlas.remoteSaes.values()]
        .filter(({ disputed }) => !disputed)
        .map(({ id, node, peer, via }) => ({ id, node, peer: peer?.name, via: [...via] })),
    ],
    neighbours: neighbours.map(({ name }) => ({ name, fault: faultOf(name) })),
    conflicts: atlas.conflicts,
  };
}
