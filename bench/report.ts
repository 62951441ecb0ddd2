/** What the suites find. Tables are printed as they come, and verdicts gathered for the end. */
import type { Narrator } from "../cli/output.ts";
import { table } from "../cli/table.ts";
import { medianOf, quantile, type Sample } from "./load.ts";

export type Bound = { atLeast: number } | { atMost: number };

export interface Verdict {
  readonly measure: string;
  readonly median: number;
  readonly least: number;
  readonly most: number;
  readonly target: Bound;
  readonly met: boolean;
}

export class Report {
  readonly tables: { title: string; rows: readonly (readonly string[])[] }[] = [];
  readonly verdicts: Verdict[] = [];
  readonly #say: Narrator;

  constructor(say: Narrator) {
    this.#say = say;
  }

  table(title: string, rows: readonly (readonly string[])[]): void {
    this.tables.push({ title, rows });
    this.#say(`\n${title}\n${table(rows)}`);
  }

  /** A table of loads, by their medians. */
  loads(title: string, rounds: Readonly<Record<string, readonly Sample[]>>): void {
    const rows = Object.entries(rounds).map(([name, samples]) => {
      const { perSecond, p50Ms, p99Ms } = medianOf(samples);
      return [name, perSecond.toFixed(0), p50Ms.toFixed(1), p99Ms.toFixed(1)];
    });
    this.table(title, [["", "requests/s", "p50 ms", "p99 ms"], ...rows]);
  }

  /** Judges the median of a figure that each round gave. */
  judge(measure: string, values: readonly number[], target: Bound): void {
    const median = quantile(values, 0.5);
    const met = "atLeast" in target ? median >= target.atLeast : median <= target.atMost;
    this.verdicts.push({
      measure,
      median,
      least: Math.min(...values),
      most: Math.max(...values),
      target,
      met,
    });
  }

  get summary(): string {
    const rows = this.verdicts.map(({ measure, median, least, most, target, met }) => [
      measure,
      figure(median),
      least < most ? `${figure(least)} to ${figure(most)}` : "",
      "atLeast" in target ? `at least ${target.atLeast}` : `at most ${target.atMost}`,
      met ? "met" : "MISSED",
    ]);
    if (rows.length === 0) return "No figure here has a target.";
    return table([["MEASURE", "MEDIAN", "SPREAD", "TARGET", "VERDICT"], ...rows]);
  }
}

export function figure(value: number): string {
  return value >= 1000 ? value.toFixed(0) : value.toPrecision(3);
}

/** Each round's figure, to its baseline's in the same round. */
export function ratios(
  samples: readonly Sample[],
  baseline: readonly Sample[],
  field: keyof Sample = "perSecond",
  scale = 1,
): number[] {
  return samples.map((sample, i) => (scale * sample[field]) / (baseline[i]?.[field] ?? Number.NaN));
}
