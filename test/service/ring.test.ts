import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { startLab } from "../harness/lab.ts";

test("under steady load, links are drained, removed and run dry, and only the last cut is felt", async () => {
  const routes = ["b", "c", "d"];
  const linksBy = (via, weight) => [`a${via}`, `${via}z`].map((name) => [name, { ends: [...name], weight }]);
  const lab = await startLab({
    nodes: { a: {}, b: {}, c: {}, d: {}, z: {} },
    links: Object.fromEntries([
      ...routes.flatMap((via, i) => linksBy(via, 10 ** i)),
      ["az", { ends: ["a", "z"], weight: 0.01 }],
    ]),
    saes: { alice: { node: "a" }, zoe: { node: "z" } },
  });
  const bridges = await Promise.all(
    Object.keys(lab.network.nodes).map((node) => lab.startFolderBridge(node)),
  );
  for (const link of Object.keys(lab.network.links))
    lab.feed(link, "key.cor", randomBytes(link === "az" ? 4096 : 160_000));
  for (const [link, { ends }] of Object.entries(lab.network.links))
    await lab.untilStocked(link, ends, link === "az" ? 4000 : 159_000);
  // What is in the pools needs no bridge.
  await Promise.all(bridges.map((bridge) => bridge.stop()));

  let running = true;
  const clients = Promise.all(
    Array.from({ length: 4 }, async (_, i) => {
      const [master, slave] = i % 2 ? ["alice", "zoe"] : ["zoe", "alice"];
      while (running) {
        const keys = await lab.issue(master, slave, { number: 8 });
        expect((await lab.sae(slave).dec(master, keys)).body.keys).toEqual(keys);
      }
    }),
  );
  const untilUsed = (link) =>
    Promise.race([clients, expect.poll(() => lab.stockBytes(link[0], link)).toBeLessThan(155_000)]);
  await untilUsed("bz");
  await lab.add({ links: { bz: { ends: ["b", "z"], drained: true } } });
  await untilUsed("cz");
  const { cz: _, ...links } = lab.network.links;
  await lab.apply({ ...lab.network, links });
  await untilUsed("dz");
  running = false;
  await clients;

  await lab.add({ nodes: { d: { transit: false } } });
  const refused = await lab.sae("alice").enc("zoe", { number: 1024, size: 2048 });
  expect(refused).toMatchObject({
    status: 503,
    body: { message: expect.stringContaining('"az" has too little key') },
  });
});
