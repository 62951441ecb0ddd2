import type { DeploymentStatus, PoolStatus } from "../core/admin/status.ts";
import { formatBits, formatDuration } from "../core/units.ts";
import { type Child, h } from "./dom.ts";
import { badge, figures, note, type Tone } from "./parts.ts";

/** A link as operators think of it: one thing, with two ends. */
export interface LinkState {
  readonly name: string;
  readonly ends: readonly string[];
  readonly tone: Tone;
  readonly verdict: string;
  readonly reasons: readonly string[];
  /** Of the end here that has less. None for a neighbour's link. */
  readonly pool?: PoolStatus & { node: string };
}

export function displayName({ network }: DeploymentStatus, node: string): string {
  return network.nodes.find(({ name }) => name === node)?.display_name ?? node;
}

export function linkStates(status: DeploymentStatus): LinkState[] {
  const nodes = new Map(status.nodes.map((node) => [node.node, node]));
  return status.network.links.map(({ name, ends, drained, via }) => {
    const here = via.length > 0 ? [] : ends.flatMap((end) => nodes.get(end) ?? []);
    const pools = here.flatMap(({ node, links }) =>
      links.filter(({ link }) => link === name).map((pool) => ({ node, ...pool })),
    );
    const concerns = status.concerns.filter(
      (concern) => concern.kind === "link" && concern.name === name && here.length > 0,
    );
    const unattached = here.filter(({ bridge_connected }) => !bridge_connected);
    const cases: [boolean, Tone, string][] = [
      [here.length === 0, "quiet", "A neighbour's"],
      [unattached.length > 0 || pools.some(({ source_fault }) => source_fault), "fault", "Down"],
      [concerns.some(({ severity }) => severity === "fault"), "fault", "Empty"],
      [drained, "quiet", "Drained"],
      [concerns.length > 0, "warning", "Running dry"],
    ];
    const [, tone, verdict] = cases.find(([holds]) => holds) ?? [true, "good", "Up"];
    const reasons = [
      ...unattached.map(({ node }) => `the bridge at ${displayName(status, node)} is not connected`),
      ...concerns.map(({ text }) => text),
    ];
    return { name, ends, tone, verdict, reasons, pool: pools.sort((a, b) => a.stock_bits - b.stock_bits)[0] };
  });
}

export function runsDry({ stock_bits, dry_in_seconds }: PoolStatus): string {
  if (stock_bits === 0) return "It is dry";
  return dry_in_seconds === null ? "Not at this rate" : `In ${formatDuration(dry_in_seconds)}`;
}

export function linkFigures({ tone, verdict, reasons, pool }: LinkState): Child {
  const setAside = Object.entries(pool?.set_aside_bits ?? {}).map(
    ([cause, bits]) => `${formatBits(bits)} ${cause}`,
  );
  return [
    pool &&
      figures(
        ["State", badge(tone, verdict)],
        ["Stock", formatBits(pool.stock_bits)],
        ["Refill", formatBits(pool.refill_bits_per_second, "/s")],
        ["Use", formatBits(pool.use_bits_per_second, "/s")],
        ["Entropy", pool.stock_bits > 0 ? `${pool.entropy.toFixed(3)} of 8` : "–"],
        ["Runs dry", runsDry(pool)],
      ),
    !pool && note("A neighbour advertises this link, and keeps its figures."),
    reasons.map((reason) => h("p", { class: "refusal" }, reason)),
    setAside.length > 0 && note(`Set aside: ${setAside.join(", ")}`),
  ];
}
