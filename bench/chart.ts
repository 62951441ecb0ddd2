import type { Verdict } from "./report.ts";

const [ROW, LABELS, PLOT] = [22, 470, 340];
const [LEAST, MOST] = [0.25, 4];

/** Each figure as a multiple of its target, so that all fit one scale, on which right is better. */
export function chartOf(verdicts: readonly Verdict[]): string {
  const x = (margin: number): string =>
    (
      LABELS +
      (PLOT * Math.log(Math.min(MOST, Math.max(LEAST, margin)) / LEAST)) / Math.log(MOST / LEAST)
    ).toFixed(1);
  const bottom = 40 + ROW * verdicts.length;
  const ticks = [LEAST, 0.5, 1, 2, MOST].map(
    (margin) =>
      `<line x1="${x(margin)}" x2="${x(margin)}" y1="28" y2="${bottom}" stroke="${margin === 1 ? "#17232a" : "#dde3e6"}"/><text x="${x(margin)}" y="20" text-anchor="middle">${margin === 1 ? "target" : `${margin}×`}</text>`,
  );
  const rows = verdicts.map(({ measure, median, least, most, target, met }, i) => {
    const at = (value: number): string =>
      x("atLeast" in target ? value / target.atLeast : target.atMost / value);
    const [y, colour] = [44 + ROW * i, met ? "#0f6e66" : "#b3261e"];
    return `<text x="${LABELS - 14}" y="${y + 4}" text-anchor="end">${measure}</text><line x1="${at(least)}" x2="${at(most)}" y1="${y}" y2="${y}" stroke="${colour}" stroke-width="2"/><circle cx="${at(median)}" cy="${y}" r="4.5" fill="${colour}"/>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${LABELS + PLOT + 30}" height="${bottom + 10}" font-family="sans-serif" font-size="12" fill="#17232a">
<title>Each figure's median and spread, as a multiple of its target. Right is better.</title>
<rect width="100%" height="100%" fill="#fff"/>
${[...ticks, ...rows].join("\n")}
</svg>
`;
}
