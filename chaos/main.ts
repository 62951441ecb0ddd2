/** `npm run chaos`. docs/assurance.md says what it does, and what it has found. */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { Lifetime } from "../cli/lifetime.ts";
import { progress } from "../cli/output.ts";
import { table } from "../cli/table.ts";
import { formatDuration } from "../core/units.ts";
import { campaign, exportJournal } from "./campaign.ts";
import { check } from "./checker/check.ts";
import { type Findings, RULES } from "./checker/evidence.ts";
import { PLANTS } from "./plants.ts";
import { idle, soak } from "./soak.ts";
import { freePort } from "./wire.ts";
import { type Variant, World } from "./world.ts";

const { values: flags } = parseArgs({
  options: {
    seed: { type: "string", default: "1" },
    faults: { type: "string", default: "40" },
    keys: { type: "string", default: "20000" },
    plant: { type: "string" },
    plants: { type: "boolean" },
    soak: { type: "string" },
    idle: { type: "string", default: "5" },
  },
});
const PLANTS_AT_ONCE = 3;
const RUNS_FOR_A_PLANT = 3;

/** The folder goes if `run` is content, and stays as evidence if not. */
async function inWorld(
  parent: Lifetime,
  variant: Variant,
  run: (world: World) => Promise<boolean>,
): Promise<void> {
  const [world, lifetime] = [new World(mkdtempSync(join(tmpdir(), "keyhop-chaos-"))), new Lifetime()];
  parent.atEnd(() => lifetime.stop());
  const isContent = await world
    .start(lifetime, variant)
    .then(() => run(world))
    .catch((error) => console.error(error))
    .finally(() => lifetime.stop());
  if (isContent) return rmSync(world.dir, { recursive: true, force: true });
  console.log(`FAILED. The evidence is in ${world.evidence}`);
  process.exitCode = 1;
}

async function judge(world: World): Promise<Findings> {
  let findings: Findings | undefined;
  await exportJournal(world, async () => {
    findings = await check(world.evidence);
    return findings.broken.every(({ rule }) => rule !== "not on the record");
  });
  progress();
  return findings as Findings;
}

function report({ counts, broken }: Findings): boolean {
  console.log(table(Object.entries(counts).map(([name, count]) => [name, `${count}`])));
  console.log(
    table(
      RULES.map((rule) => [
        rule,
        `${broken.find((one) => one.rule === rule)?.count ?? 0}`,
        broken.find((one) => one.rule === rule)?.example ?? "",
      ]),
    ),
  );
  return broken.length === 0;
}

/** A plant does harm only if a fault or a race falls at the right moment, so a run in which it did none is repeated. */
async function tryPlant(lifetime: Lifetime, plant: string): Promise<void> {
  const { what, rule } = PLANTS[plant] ?? {};
  if (!rule) throw new Error(`no plant is called ${plant}; choose from: ${Object.keys(PLANTS).join(", ")}`);
  for (let run = 1, isOver = false; !isOver; run++) {
    isOver = true;
    await inWorld(lifetime, { plant }, async (world) => {
      await campaign(world, { seed: flags.seed, faults: 5, keys: 5000, plant });
      const caught = (await judge(world)).broken.find((one) => one.rule === rule);
      isOver = caught !== undefined || run === RUNS_FOR_A_PLANT;
      const outcome = caught ? `caught ${caught.count} times` : isOver ? "MISSED" : "not seen";
      console.log(`${plant}, run ${run}: ${what}. "${rule}": ${outcome}`);
      return caught !== undefined || !isOver;
    });
  }
}

await Lifetime.run(async (lifetime) => {
  if (flags.plant || flags.plants) {
    const plants = (flags.plant ? [flags.plant] : Object.keys(PLANTS)).values();
    const tryEach = async (): Promise<void> => {
      for (const plant of plants) await tryPlant(lifetime, plant);
    };
    return void (await Promise.all(Array.from({ length: PLANTS_AT_ONCE }, tryEach)));
  }
  const inspectorPort = flags.soak ? await freePort() : undefined;
  await inWorld(lifetime, { inspectorPort }, async (world) => {
    if (inspectorPort) {
      const growing = await soak(world, flags.seed, Number(flags.soak), inspectorPort);
      const { calls, rows } = await idle(world, Number(flags.idle));
      console.log(
        `Still growing: ${growing.join(", ") || "nothing"}\nIdle for ${flags.idle} min: ${calls} calls to objects, ${rows} rows written`,
      );
      return report(await judge(world)) && growing.length + calls + rows === 0;
    }
    const startedAt = Date.now();
    const counts = await campaign(world, {
      seed: flags.seed,
      faults: Number(flags.faults),
      keys: Number(flags.keys),
    });
    const findings = await judge(world);
    console.log(
      `Seed ${flags.seed}, ${formatDuration((Date.now() - startedAt) / 1000)}\n${table(Object.entries(counts).map(([name, count]) => [name, `${count}`]))}\n`,
    );
    return report(findings);
  });
});
