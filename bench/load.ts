/** A closed loop of requests, and the statistics of it. */

import { setTimeout } from "node:timers/promises";

export const CONNECTIONS = 32;

export interface Sample {
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

export function quantile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))] ?? Number.NaN;
}

export async function timed(action: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await action();
  return performance.now() - startedAt;
}

/** Makes `count` requests, `connections` at a time. One that fails stops the run. */
export async function load(
  count: number,
  request: (i: number) => Promise<unknown>,
  connections = CONNECTIONS,
): Promise<Sample> {
  const latencies: number[] = [];
  let next = 0;
  const client = async (): Promise<void> => {
    for (let i = next++; i < count; i = next++) latencies.push(await timed(() => request(i)));
  };
  const totalMs = await timed(() => Promise.all(Array.from({ length: connections }, client)));
  return {
    perSecond: (1000 * count) / totalMs,
    p50Ms: quantile(latencies, 0.5),
    p99Ms: quantile(latencies, 0.99),
  };
}

export function medianOf(samples: readonly Sample[]): Sample {
  const median = (field: keyof Sample): number =>
    quantile(
      samples.map((sample) => sample[field]),
      0.5,
    );
  return { perSecond: median("perSecond"), p50Ms: median("p50Ms"), p99Ms: median("p99Ms") };
}

export const ROUNDS = 5;

/** Takes the measures in turn, round after round, so that all meet the same noise. The first round only warms up. */
export async function alternated<Name extends string, Result>(
  measures: Record<Name, () => Promise<Result>>,
  { rounds = ROUNDS, pauseMs = 0 } = {},
): Promise<Record<Name, Result[]>> {
  const names = Object.keys(measures) as Name[];
  const results = Object.fromEntries(names.map((name) => [name, [] as Result[]])) as Record<Name, Result[]>;
  for (let round = 0; round <= rounds; round++) {
    for (const name of names) {
      const result = await measures[name]();
      if (round > 0) results[name].push(result);
      await setTimeout(pauseMs);
    }
  }
  return results;
}
