/** `npm run bench -- [SUITE...] [--json] [--chart FILE]`. docs/performance.md has the method. */

import { writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { Lifetime } from "../cli/lifetime.ts";
import { narrator, show } from "../cli/output.ts";
import { chartOf } from "./chart.ts";
import { Report } from "./report.ts";
import { border } from "./suites/border.ts";
import { cost } from "./suites/cost.ts";
import { delivery } from "./suites/delivery.ts";
import { front } from "./suites/front.ts";
import { memory } from "./suites/memory.ts";
import { relay } from "./suites/relay.ts";
import { routing } from "./suites/routing.ts";
import { scale } from "./suites/scale.ts";
import { seal } from "./suites/seal.ts";
import { signing } from "./suites/signing.ts";
import { startup } from "./suites/startup.ts";

const SUITES = new Map(
  Object.entries({ delivery, relay, signing, scale, memory, startup, front, routing, border, seal, cost }),
);

const { values: flags, positionals } = parseArgs({
  options: { json: { type: "boolean" }, chart: { type: "string" } },
  allowPositionals: true,
});
const unknown = positionals.find((name) => !SUITES.has(name));
if (unknown) throw new Error(`no suite is called ${unknown}; choose from: ${[...SUITES.keys()].join(", ")}`);

const machine = `Node ${process.version}, ${availableParallelism()} cores, all on loopback`;
const report = new Report(narrator(flags));
await Lifetime.run(async (lifetime) => {
  for (const name of positionals.length > 0 ? positionals : SUITES.keys()) {
    await SUITES.get(name)?.(lifetime, report);
    await lifetime.stop();
  }
  const { verdicts, tables } = report;
  show(flags, { machine, verdicts, tables }, () => `\n${machine}\n${report.summary}`);
  if (flags.chart) writeFileSync(flags.chart, chartOf(verdicts));
  if (!verdicts.every(({ met }) => met)) process.exitCode = 1;
});
