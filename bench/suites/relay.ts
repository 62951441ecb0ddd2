import { setTimeout } from "node:timers/promises";
import { HttpRefusal } from "../../cli/https-client.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { SWEEP_DELAY_MS } from "../../core/limits.ts";
import { chain, joined, timeKeys } from "../chains.ts";
import { quantile, ROUNDS } from "../load.ts";
import type { Report } from "../report.ts";
import { type Rig, startRig } from "../rig.ts";

const STEADY = { requests: 150, keys: 16, intervalMs: 40 };
const COLD_SAMPLES = 7;
const HEAVY_LINK_BYTES = 2_000_000;

export async function relay(lifetime: Lifetime, report: Report): Promise<void> {
  const [long, short, heavy] = [chain("a", 8, 2 + COLD_SAMPLES), chain("b", 1), chain("c", 3)];
  const rig = await startRig(lifetime, joined(long, short, heavy));
  await Promise.all([
    ...Object.keys({ ...long.links, ...short.links }).map((link) => rig.feed(link, 800_000)),
    ...Object.keys(heavy.links).map((link) => rig.feed(link, HEAVY_LINK_BYTES)),
  ]);
  await linkYield(rig, report);
  await steadyLatency(rig, report);
  await coldLatency(rig, report);
}

/** The two clients take turns, so that each bears the cost of its own refills. */
async function steadyLatency(rig: Rig, report: Report): Promise<void> {
  const clients = await Promise.all(
    [
      ["b0", "b1-0"],
      ["a0", "a8-0"],
    ].map(async ([node = "", slave = ""]) => ({
      node,
      slave,
      master: await rig.sae(`${node}-0`),
      rounds: [] as number[][],
      earlierRefills: 0,
    })),
  );
  for (let round = 0; round <= ROUNDS; round++) {
    for (const client of clients) {
      const latencies: number[] = [];
      for (let i = 0; i < STEADY.requests; i++) {
        const [latency] = await Promise.all([
          timeKeys(client.master, client.slave, STEADY.keys),
          setTimeout(STEADY.intervalMs),
        ]);
        latencies.push(latency);
      }
      await setTimeout(SWEEP_DELAY_MS + 500);
      if (round === 0) client.earlierRefills = await refillsAt(rig, client.node);
      else client.rounds.push(latencies);
    }
  }
  const rows = [["hops", "refills", "p50 ms", "mean ms", "p99 ms"]];
  const refills: number[] = [];
  for (const [i, { node, rounds, earlierRefills }] of clients.entries()) {
    const latencies = rounds.flat();
    refills.push((await refillsAt(rig, node)) - earlierRefills);
    const mean = latencies.reduce((sum, value) => sum + value) / latencies.length;
    rows.push([
      i ? "8" : "1",
      `${refills[i]}`,
      ...[quantile(latencies, 0.5), mean, quantile(latencies, 0.99)].map((ms) => ms.toFixed(1)),
    ]);
  }
  report.table(`A steady client: ${STEADY.keys} keys every ${STEADY.intervalMs} ms`, rows);
  const [near = [], far = []] = clients.map(({ rounds }) => rounds.map((round) => quantile(round, 0.5)));
  if (Math.min(...refills) < 10) throw new Error("the steady clients caused too few refills to judge by");
  report.judge(
    "A steady client: latency over 8 hops, to 1",
    far.map((ms, i) => ms / (near[i] ?? 0)),
    { atMost: 1.2 },
  );
}

async function refillsAt(rig: Rig, node: string): Promise<number> {
  let count = 0;
  for (let after = 0; ; ) {
    const page = await rig.admin.call(`/admin/journal?node=${node}&after=${after}&limit=1000`);
    const { lines } = page as { lines: { entry: { type: string } }[] };
    if (lines.length === 0) return count;
    count += lines.filter(({ entry }) => entry.type === "relay_sent").length;
    after += lines.length;
  }
}

/** Each request is a pair's first. */
async function coldLatency(rig: Rig, report: Report): Promise<void> {
  const master = await rig.sae("a0-1");
  const samples = new Map([1, 2, 4, 8].map((hops) => [hops, [] as number[]]));
  for (let i = 0; i <= COLD_SAMPLES; i++) {
    for (const [hops, latencies] of samples) {
      const latency = await timeKeys(master, `a${hops}-${i + 1}`);
      if (i > 0) latencies.push(latency);
    }
  }
  const medianAt = (hops: number): number => quantile(samples.get(hops) ?? [], 0.5);
  report.table("A cold request", [
    ["hops", "p50 ms"],
    ...[...samples.keys()].map((hops) => [`${hops}`, medianAt(hops).toFixed(1)]),
  ]);
  const steepest = Math.max(...[2, 4, 8].map((hops) => medianAt(hops) / medianAt(hops / 2)));
  report.judge("A cold request: most growth for twice the hops", [steepest], { atMost: 2 });
}

async function linkYield(rig: Rig, report: Report): Promise<void> {
  const master = await rig.sae("c0-0");
  let deliveredBytes = 0;
  const drain = async (): Promise<void> => {
    try {
      for (;;) {
        await timeKeys(master, "c3-0", 128);
        deliveredBytes += 128 * 32;
      }
    } catch (error) {
      if (!(error instanceof HttpRefusal && /too little key/.test(error.message))) throw error;
    }
  };
  await Promise.all(Array.from({ length: 16 }, drain));
  report.judge("Link bits that reach SAEs over 3 hops, %", [(100 * deliveredBytes) / HEAVY_LINK_BYTES], {
    atLeast: 98,
  });
}
