/** `npm run bench [-- SUITE...]`. docs/performance.md has the method. */
import { availableParallelism } from "node:os";
import { Lifetime } from "../cli/lifetime.ts";
import { border } from "./border.ts";
import { delivery } from "./delivery.ts";
import { relay } from "./relay.ts";
import { routing } from "./routing.ts";
import { seal } from "./seal.ts";
import { signing } from "./signing.ts";

const SUITES = new Map([
  ["delivery", delivery],
  ["relay", relay],
  ["routing", routing],
  ["signing", signing],
  ["border", border],
  ["seal", seal],
]);

const chosen = process.argv.length > 2 ? process.argv.slice(2) : [...SUITES.keys()];
console.log(`Node ${process.version}, ${availableParallelism()} cores, all on loopback.`);
await Lifetime.run(async (lifetime) => {
  for (const name of chosen) {
    const suite = SUITES.get(name);
    if (!suite) throw new Error(`no suite is called ${name}; choose from: ${[...SUITES.keys()].join(", ")}`);
    await suite(lifetime);
    await lifetime.stop();
  }
});
