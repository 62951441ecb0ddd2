/** One pair's warm latency, in a deployment that has ten times as much of one thing as its twin. */

import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { residentBytes, workerdsOf } from "../../chaos/proc.ts";
import { keysPath } from "../../cli/etsi014-client.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { SWEEP_DELAY_MS } from "../../core/limits.ts";
import { chain, timeKeys } from "../chains.ts";
import { type LeanClient, redemptionOf } from "../client.ts";
import { alternated, load, medianOf, type Sample } from "../load.ts";
import { type Report, ratios } from "../report.ts";
import { type Rig, startRig } from "../rig.ts";

const SAMPLES = 300;
const MIB = 1024 * 1024;

/** Each brings a deployment to a size, and gives how much it then has. */
const DIMENSIONS: Record<
  string,
  { small: number; file(size: number): object; grow(rig: Rig, size: number): Promise<unknown> }
> = {
  "SAE pairs (1,000)": {
    small: 100,
    file: (size) => chain("a", 1, Math.ceil(Math.sqrt(size))),
    async grow(rig, size) {
      const side = Math.ceil(Math.sqrt(size));
      await rig.feed("a1", 2 * MIB);
      const masters = await Promise.all(Array.from({ length: side }, (_, i) => rig.sae(`a0-${i}`)));
      await load(size, (i) => timeKeys(masters[i % side] as LeanClient, `a1-${Math.floor(i / side)}`), 4);
    },
  },
  "nodes (100)": {
    small: 10,
    file: (size) => chain("a", size - 1),
    grow: (rig, size) => load(size - 1, (i) => rig.feed(`a${i + 1}`, i === 0 ? MIB / 4 : MIB / 16), 8),
  },
  "stock (40 MiB)": {
    small: 4,
    file: () => ({ ...chain("a", 1), delivery: { pool_capacity_bits: 2 ** 29 } }),
    grow: (rig, size) => rig.feed("a1", size * MIB),
  },
  "journal (50,000 entries)": {
    small: 5000,
    file: () => chain("a", 1),
    async grow(rig, size) {
      await rig.feed("a1", 64 * size);
      const master = await rig.sae("a0-0");
      await load(size, () => timeKeys(master, "a1-0"));
    },
  },
};

export async function scale(lifetime: Lifetime, report: Report): Promise<void> {
  const rows = [["", "p50 ms", "at ten times", "workerd MiB", "at ten times", "storage MiB", "at ten times"]];
  for (const [name, { small, file, grow }] of Object.entries(DIMENSIONS)) {
    const start = async (
      size: number,
    ): Promise<{ measure(): Promise<Sample>; memory: number; storage: number }> => {
      const rig = await startRig(lifetime, file(size));
      await grow(rig, size);
      const [master, slave] = [await rig.sae("a0-0"), await rig.sae("a1-0")];
      const share = async (): Promise<unknown> =>
        slave.send(
          keysPath("a0-0", "dec_keys"),
          redemptionOf(await master.send(keysPath("a1-0", "enc_keys"))),
        );
      await setTimeout(2 * SWEEP_DELAY_MS);
      return {
        measure: () => load(SAMPLES, share, 1),
        memory: residentBytes(workerdsOf(process.pid).at(-1) ?? 0),
        storage: storedBytes(rig.dir),
      };
    };
    const [few, many] = [await start(small), await start(10 * small)];
    const rounds = await alternated({ few: few.measure, many: many.measure });
    const sizes = [few.memory, many.memory, few.storage, many.storage].map((bytes) =>
      (bytes / MIB).toFixed(0),
    );
    rows.push([
      name,
      ...[rounds.few, rounds.many].map((samples) => medianOf(samples).p50Ms.toFixed(2)),
      ...sizes,
    ]);
    report.judge(`Ten times the ${name}: warm latency`, ratios(rounds.many, rounds.few, "p50Ms"), {
      atMost: 1.2,
    });
    report.judge(
      `Ten times the ${name}: memory or storage`,
      [Math.max(many.memory / few.memory, many.storage / few.storage)],
      { atMost: 10 },
    );
    await lifetime.stop();
  }
  report.table("One key issued and redeemed, on one connection", rows);
}

/** With the write-ahead logs. */
function storedBytes(dir: string): number {
  const state = join(dir, "state");
  return readdirSync(state, { recursive: true, encoding: "utf8" }).reduce(
    (sum, path) => sum + (statSync(join(state, path), { throwIfNoEntry: false })?.size ?? 0),
    0,
  );
}
