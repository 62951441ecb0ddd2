import { table } from "../cli/table.ts";
import { quantile, type Sample } from "./load.ts";

export function printTable(title: string, rows: readonly (readonly string[])[]): void {
  console.log(`\n${title}\n${table(rows)}`);
}

export function columnsFor(unit: string): string[] {
  return ["", "requests/s", `${unit}/s`, "p50 ms", "p99 ms"];
}

/** Each figure, and in brackets its ratio to the floor's. */
export function besideFloor(name: string, sample: Sample, floor: Sample, itemsPerRequest = 1): string[] {
  const cell = (value: number, base: number, digits: number): string =>
    `${value.toFixed(digits)} (${(value / base).toFixed(2)})`;
  return [
    name,
    cell(sample.perSecond, floor.perSecond, 0),
    cell(sample.perSecond * itemsPerRequest, floor.perSecond, 0),
    cell(sample.p50Ms, floor.p50Ms, 1),
    cell(sample.p99Ms, floor.p99Ms, 1),
  ];
}

/** A target that is missed fails the run. */
export function judge(what: string, value: number, bound: { atLeast: number } | { atMost: number }): void {
  const met = "atLeast" in bound ? value >= bound.atLeast : value <= bound.atMost;
  const target = "atLeast" in bound ? `at least ${bound.atLeast}` : `at most ${bound.atMost}`;
  console.log(`${met ? "met   " : "MISSED"}  ${what}: ${value.toFixed(3)} (${target})`);
  if (!met) process.exitCode = 1;
}

/** Judges the median of a figure that each round gave. */
export function judgeRounds(
  what: string,
  values: readonly number[],
  bound: Parameters<typeof judge>[2],
): void {
  judge(
    `${what} (${Math.min(...values).toFixed(2)} to ${Math.max(...values).toFixed(2)})`,
    quantile(values, 0.5),
    bound,
  );
}
