/** A bridge imports a key file of 1 GB into one pool, which then serves at full speed. */

import { randomBytes } from "node:crypto";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { isolateBytes } from "../../chaos/inspector.ts";
import { residentBytes } from "../../chaos/proc.ts";
import { Supervised } from "../../chaos/supervised.ts";
import { freePort } from "../../chaos/wire.ts";
import { makeKeyFolder, nodeFolder } from "../../cli/demo/layout.ts";
import { keysPath } from "../../cli/etsi014-client.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { LOCAL_LINK } from "../../core/link/link.ts";
import { redemptionOf } from "../client.ts";
import { load, ROUNDS, timed } from "../load.ts";
import type { Report } from "../report.ts";
import { startRig } from "../rig.ts";

const FILE_BYTES = 1e9;
const MB = 1e6;

export async function memory(lifetime: Lifetime, report: Report): Promise<void> {
  const inspectorPort = await freePort();
  const network = {
    nodes: { a: { local_source: "folder", local_capacity_bits: 2 ** 33 } },
    saes: { alice: { node: "a" }, anna: { node: "a" } },
  };
  const rig = await startRig(lifetime, network, { ownBridges: ["a"], inspectorPort });
  const path = join(makeKeyFolder(rig.dir, LOCAL_LINK, "a"), "large.cor");
  for (let written = 0; written < FILE_BYTES; written += 10 * MB) appendFileSync(path, randomBytes(10 * MB));

  const keyhop = fileURLToPath(new URL("../../bin/keyhop.js", import.meta.url));
  const bridge = new Supervised(
    [keyhop, "bridge", "--config", join(nodeFolder(rig.dir, "a"), "bridge.toml")],
    join(rig.dir, "bridge.log"),
  );
  lifetime.atEnd(() => bridge.kill());
  const importMs = await timed(async () => {
    await bridge.start("the tunnel is up");
    while (((await rig.admin.nodeStatus("a")).links[0]?.stock_bits ?? 0) < 8 * FILE_BYTES) {
      if (!bridge.isRunning) throw new Error("the bridge has stopped");
      await setTimeout(1000);
    }
  });
  const bridgeBytes = residentBytes(bridge.pid, "VmHWM");

  const [alice, anna] = [await rig.sae("alice"), await rig.sae("anna")];
  const heaps: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    await load(300, async () =>
      anna.send(
        keysPath("alice", "dec_keys"),
        redemptionOf(await alice.send(`${keysPath("anna", "enc_keys")}?number=1024`)),
      ),
    );
    heaps.push(await isolateBytes(inspectorPort));
  }
  report.table("Importing a key file of 1 GB", [
    ["seconds", "Mbit/s"],
    [(importMs / 1000).toFixed(0), ((8 * FILE_BYTES) / importMs / 1000).toFixed(1)],
  ]);
  report.judge(
    "All objects in one isolate, with a pool of 1 GB: MB",
    heaps.map((bytes) => bytes / MB),
    { atMost: 64 },
  );
  report.judge("A bridge that imports 1 GB: peak resident MB", [bridgeBytes / MB], { atMost: 200 });
}
