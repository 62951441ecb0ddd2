import type { Lifetime } from "../../cli/lifetime.ts";
import { Network } from "../../core/network/network.ts";
import { type NetworkFile, networkFileSchema } from "../../core/network/schema.ts";
import { Atlas } from "../../core/routing/atlas.ts";
import { costOf } from "../../core/routing/level.ts";
import { chain, timeKeys } from "../chains.ts";
import { quantile, timed } from "../load.ts";
import type { Report } from "../report.ts";
import { startRig } from "../rig.ts";

const HOPS = 4;
const SAMPLES = 15;

/** A cold request on one path: alone, and as part of a large graph. */
export async function routing(lifetime: Lifetime, report: Report): Promise<void> {
  const path = chain("a", HOPS, SAMPLES + 2);
  const rigs = [await startRig(lifetime, path), await startRig(lifetime, path)] as const;
  for (const rig of rigs) {
    await Promise.all(Object.keys(path.links).map((link) => rig.feed(link, 100_000)));
    await rig.stopBridges();
  }
  const large = grown(networkFileSchema.parse((await rigs[1].admin.config()).network), 1000, 5000);
  await rigs[1].admin.apply({ network: large });

  const runs = await Promise.all(
    rigs.map(async (rig) => ({ master: await rig.sae("a0-0"), latencies: [] as number[] })),
  );
  const atlas = new Atlas(new Network(1, large), "", new Map());
  const searches: number[] = [];
  for (let i = 0; i < SAMPLES + 2; i++) {
    for (const { master, latencies } of runs) latencies.push(await timeKeys(master, `a${HOPS}-${i}`));
    // Only the path has key, which cuts the search short. This is one that must visit every node.
    searches.push(
      await timed(async () => atlas.path("a0", { id: "", node: "far" }, ({ weight }) => costOf(weight, 1e6))),
    );
  }
  const [alone = 0, inGraph = 0, search = 0] = [...runs.map(({ latencies }) => latencies), searches].map(
    (all) => quantile(all.slice(2), 0.5),
  );
  report.table(`A cold request over ${HOPS} hops`, [
    ["", "p50 ms"],
    ["the path alone", alone.toFixed(1)],
    ["in 1,000 nodes and 5,000 links", inGraph.toFixed(1)],
    ["a search of that whole graph, in Node", search.toFixed(1)],
  ]);
  report.judge("A cold request among 1,000 nodes, to the path alone", [(inGraph + search) / alone], {
    atMost: 2,
  });
}

/** Adds nodes and links in a fixed, scattered pattern. The node "far" costs more to reach than any other. */
function grown(file: NetworkFile, nodeCount: number, linkCount: number): NetworkFile {
  const nodes = Object.keys(file.nodes);
  while (nodes.length < nodeCount - 1) nodes.push(`n${nodes.length}`);
  const links: Record<string, object> = { ...file.links, far: { ends: ["far", nodes.at(-1)], weight: 1000 } };
  for (let i = Object.keys(links).length; i < linkCount; i++) {
    const from = i % nodes.length;
    const step = 1 + ((i * 7919) % (nodes.length - 1));
    links[`l${i}`] = { ends: [nodes[from], nodes[(from + step) % nodes.length]] };
  }
  const blank = Object.fromEntries([...nodes, "far"].map((node) => [node, {}]));
  return networkFileSchema.parse({ ...file, nodes: { ...blank, ...file.nodes }, links });
}
