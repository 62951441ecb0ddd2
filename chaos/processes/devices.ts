/** A simulated pair of devices, which notes all key that it gives out before it does so. */

import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { Lifetime } from "../../cli/lifetime.ts";
import { Authority } from "../../cli/pki.ts";
import { DEFAULT_SETTINGS, type SimulatedKey, SimulatedLink } from "../../cli/simulator/link.ts";
import { startSimulator } from "../../cli/simulator/simulator.ts";

const [dir = "", a, b] = process.argv.slice(2);

class RecordingLink extends SimulatedLink {
  override issue(...order: Parameters<SimulatedLink["issue"]>): SimulatedKey[] | undefined {
    const keys = super.issue(...order);
    // A file for each life, since a kill can cut a write short.
    if (keys)
      appendFileSync(
        join(dir, "evidence/sources", `device-${process.pid}`),
        Buffer.concat(keys.map(({ key }) => Buffer.from(key, "base64"))),
      );
    return keys;
  }
}

await Lifetime.run(async (lifetime) => {
  const link = new RecordingLink({
    ...DEFAULT_SETTINGS,
    bitsPerSecond: 2e6,
    keySize: 2048,
    maxKeysPerRequest: 128,
    capacityKeys: 2000,
  });
  await startSimulator(link, await Authority.in(join(dir, "devices"), "devices"), {
    a: Number(a),
    b: Number(b),
  });
  console.log("listening");
  await lifetime.untilStopped();
});
