import { describe, expect, test } from "vitest";
import { FairShares } from "../../core/link/fair-shares.ts";
import { Network } from "../../core/network/network.ts";
import { networkFileSchema } from "../../core/network/schema.ts";
import { matchesAny } from "../../core/policy/sharing.ts";
import { nodesOn, pathSchema } from "../../core/relay/path.ts";
import { ownAdvert, passedOn } from "../../core/routing/adverts.ts";
import { Atlas } from "../../core/routing/atlas.ts";
import { edgeFrom, findPath } from "../../core/routing/graph.ts";
import { fc } from "../harness/seeded.ts";

test("a path is as cheap as any that Floyd and Warshall's method finds", () => {
  const links = fc.array(fc.tuple(fc.nat(7), fc.nat(7), fc.integer({ min: 1, max: 20 })), { maxLength: 16 });
  fc.assert(
    fc.property(links, (given) => {
      const best = Array.from({ length: 8 }, (_, i) =>
        Array.from({ length: 8 }, (_, j) => (i === j ? 0 : Infinity)),
      );
      for (const [a, b, weight] of given) best[a][b] = best[b][a] = Math.min(best[a][b], weight);
      for (const k of best.keys())
        for (const i of best.keys())
          for (const j of best.keys()) best[i][j] = Math.min(best[i][j], best[i][k] + best[k][j]);
      const all = given.map(([a, b, weight], i) => ({ name: `${i}`, ends: [`${a}`, `${b}`], weight }));
      const graph = (name) =>
        all.filter(({ ends }) => ends.includes(name)).map((link) => edgeFrom({ name }, link));
      const found = findPath(graph, "0", "7", ({ weight }) => weight);
      expect(found?.cost ?? Infinity).toBe(best[0][7]);
      if (found) expect(pathSchema.safeParse(found.path).success).toBe(true);
    }),
  );
});

test("a pattern matches as the regular expression does", () => {
  const text = (letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 6 });
  fc.assert(
    fc.property(text("ab*."), text("ab."), (pattern, id) => {
      const expression = new RegExp(`^${pattern.replaceAll(".", "\\.").replaceAll("*", ".*")}$`);
      expect(matchesAny([pattern], id)).toBe(expression.test(id));
    }),
    { numRuns: 2000 },
  );
});

test("a pair that asks for the impossible keeps from another no more than that one has had", () => {
  const shares = new FairShares();
  shares.keptFrom({ pair: "huge", neededBytes: 2 ** 20 }, 0);
  expect(shares.keptFrom({ pair: "modest", neededBytes: 32 }, 0)).toBe(0);
  shares.served("modest", 128, 0);
  expect(shares.keptFrom({ pair: "modest", neededBytes: 32 }, 0)).toBe(128);
});

describe("adverts", () => {
  /** A deployment of one node, with links to the nodes that `trusts` names. */
  const deployment = (node, trusts, saes = [node.toUpperCase()]) =>
    new Network(
      1,
      networkFileSchema.parse({
        nodes: { [node]: {} },
        saes: Object.fromEntries(saes.map((id) => [id, { node }])),
        links: Object.fromEntries(
          Object.keys(trusts).map((far) => [[node, far].sort().join(""), { ends: [node, far].sort() }]),
        ),
        neighbours: Object.fromEntries(
          Object.entries(trusts).map(([far, list]) => [far, { nodes: [far], saes: list }]),
        ),
      }),
    );
  const own = (network) => ownAdvert(network, network.nodes[0], () => 0);
  const table = (...adverts) => ({ sender: adverts[0].via[0], sequence: 1, adverts });
  const route = (atlas, id) => {
    const path = atlas.path("a", atlas.remoteSaes.get(id), ({ weight }) => weight);
    return path.refused ?? nodesOn(path).join("");
  };

  test("cannot take over a node, or draw key through a neighbour that may not speak for its SAE", () => {
    const here = deployment("a", { b: ["B"], c: ["C", "D"] });
    const hostile = own(deployment("b", { a: [], d: [] }));
    const forged = (network) => ({ ...own(network), via: [network.nodes[0], "b"] });
    const honest = [
      own(deployment("c", { a: [], d: [] })),
      { ...own(deployment("d", { c: [] })), via: ["d", "c"] },
    ];
    for (const advert of honest) for (const link of advert.links) link.weight = 1000;
    const claimsA = { ...own(deployment("a", { b: [] })), via: ["z", "b"] };
    const tables = new Map([
      ["b", table(hostile, forged(deployment("d", { b: [] })), claimsA)],
      ["c", table(...honest)],
    ]);
    const atlas = new Atlas(here, "a", tables);
    expect(route(atlas, "D")).toBe("acd");
    expect(atlas.remoteSaes.has("A")).toBe(false);
    expect(atlas.conflicts.map(({ kind, name }) => `${kind} ${name}`)).toEqual(["node a", "sae A"]);
  });

  test("spread round a ring, and do not circle once they are withdrawn", () => {
    const ring = { a: "bd", b: "ac", c: "bd", d: "ac" };
    const networkOf = (node, saes) =>
      deployment(node, Object.fromEntries([...ring[node]].map((far) => [far, ["*"]])), saes);
    const networks = Object.fromEntries(Object.keys(ring).map((node) => [node, networkOf(node)]));
    const tables = Object.fromEntries(Object.keys(ring).map((node) => [node, new Map()]));
    const atlasOf = (node) => new Atlas(networks[node], node, tables[node]);
    const settle = () => {
      for (const node of "abcd".repeat(4)) {
        const learned = atlasOf(node).regions.flatMap(({ adverts }) => adverts);
        for (const far of ring[node])
          tables[far].set(node, table(own(networks[node]), ...passedOn(learned, node)));
      }
    };
    settle();
    expect(atlasOf("a").remoteSaes.get("C")).toEqual({
      id: "C",
      mayShareWith: null,
      peer: null,
      node: "c",
      via: ["b", "d"],
      disputed: false,
    });
    expect(atlasOf("a").conflicts).toEqual([]);
    networks.c = networkOf("c", []);
    settle();
    expect([...atlasOf("a").remoteSaes.keys()].sort()).toEqual(["B", "D"]);
  });
});
