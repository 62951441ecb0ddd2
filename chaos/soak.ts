/** Steady load with no faults, and then none at all. */

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { progress } from "../cli/output.ts";
import { table } from "../cli/table.ts";
import { waitFor } from "../cli/waiting.ts";
import { RECORD_FILE } from "../hsm-bridge/record/import-record.ts";
import { underLoad } from "./campaign.ts";
import { databaseBytes } from "./database-size.ts";
import { isolateBytes } from "./inspector.ts";
import { callsIn } from "./probe/orders.ts";
import { residentBytes } from "./proc.ts";
import type { World } from "./world.ts";

const MIB = 1024 * 1024;

/** The last quarter may peak this much above the earlier ones. A small file grows by whole pages, hence the slack. */
const MOST_GROWTH = 1.1;
const SLACK_BYTES = 16 * 1024;

/** These are meant to grow: the journal within its retention, and the import record. */
const MAY_GROW = ["Journal", "import record"];

type Sample = Record<string, number>;

/** Gives the names of whatever did not level off. */
export async function soak(
  world: World,
  seed: string,
  minutes: number,
  inspectorPort: number,
): Promise<string[]> {
  const samples: Sample[] = [];
  await underLoad(world, seed, 100, async (clients) => {
    await world.apply({ capLamports: 1e12 });
    for (const end = Date.now() + minutes * 60_000; Date.now() < end; ) {
      await setTimeout(10_000);
      // Seldom, since it collects the garbage.
      const live = samples.length % 9 === 0 ? await isolateBytes(inspectorPort) : 0;
      samples.push({ "memory: live in the Worker": live, ...sampleOf(world) });
      progress(`${Math.ceil((end - Date.now()) / 60_000)} min to go, ${clients.keysIssued} keys`);
    }
  });
  progress();
  const peaks = Object.keys(samples.at(-1) ?? {}).map((name) => {
    const inQuarter = (i: number): Sample[] =>
      samples.slice((i * samples.length) / 4, ((i + 1) * samples.length) / 4);
    return {
      name,
      bytes: [0, 1, 2, 3].map((i) => Math.max(...inQuarter(i).map((sample) => sample[name] ?? 0))),
    };
  });
  console.log(
    table([
      ["PEAK MiB IN QUARTER", "1", "2", "3", "4"],
      ...peaks.map(({ name, bytes }) => [name, ...bytes.map((count) => (count / MIB).toFixed(2))]),
    ]),
  );
  return peaks
    .filter(
      ({ name, bytes }) =>
        !MAY_GROW.includes(name) &&
        Math.max(...bytes) > MOST_GROWTH * Math.max(...bytes.slice(0, -1)) + SLACK_BYTES,
    )
    .map(({ name }) => name);
}

/** Gives what the Worker did in that time, once the pools are full. The bridges stay connected, with their heartbeats. */
export async function idle(world: World, minutes: number): Promise<{ calls: number; rows: number }> {
  await world.apply({ storageKeySeconds: 86_400 });
  const activity = async (): Promise<{ calls: number; rows: number }> => {
    const meter = await world.probe();
    return { calls: callsIn(meter) + meter.messages, rows: meter.rows };
  };
  const during = async (forMs: number): Promise<{ calls: number; rows: number }> => {
    const before = await activity();
    await setTimeout(forMs);
    const after = await activity();
    return { calls: after.calls - before.calls, rows: after.rows - before.rows };
  };
  await waitFor("the pools to fill", 240_000, async () => (await during(35_000)).calls === 0);
  return during(minutes * 60_000);
}

function sampleOf({ dir, server, bridges }: World): Sample {
  const sample: Sample = {
    "memory: workerd": residentBytes(server.workerdPid ?? 0),
    "memory: TLS front": residentBytes(server.pid),
    "memory: bridges": [...bridges.values()].reduce((sum, { pid }) => sum + residentBytes(pid), 0),
  };
  for (const path of readdirSync(dir, { recursive: true, encoding: "utf8" }).filter((name) =>
    name.endsWith(".sqlite"),
  )) {
    const name =
      /keyhop-(\w+)\//.exec(path)?.[1] ?? (path.endsWith(RECORD_FILE) ? "import record" : "other files");
    sample[name] = (sample[name] ?? 0) + databaseBytes(join(dir, path));
  }
  return sample;
}
