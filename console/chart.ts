import { h, svg } from "./dom.ts";
import { clock } from "./parts.ts";

const HEIGHT = 170;
const MARGIN = { left: 78, right: 12, top: 10, bottom: 24 };

export interface Series {
  readonly name: string;
  readonly points: readonly (readonly [time: number, value: number])[];
}

/** Lines over time, from zero up. */
export function chart(
  title: string,
  lines: readonly Series[],
  [from, to]: readonly [number, number],
  format: (value: number) => string,
): HTMLElement {
  const pageWidth = Math.min(1280, document.documentElement.clientWidth);
  const width = pageWidth < 700 ? pageWidth - 60 : (pageWidth - 116) / 2;
  const most = Math.max(2, ...lines.flatMap(({ points }) => points.map(([, value]) => value)));
  const unit = 10 ** Math.floor(Math.log10(most));
  const top = unit * ([1, 2, 4, 6, 8, 10].find((round) => round * unit >= most) ?? 10);
  const x = (time: number): number =>
    MARGIN.left + ((width - MARGIN.left - MARGIN.right) * (time - from)) / (to - from || 1);
  const y = (value: number): number =>
    HEIGHT - MARGIN.bottom - ((HEIGHT - MARGIN.top - MARGIN.bottom) * value) / top;
  const drawing = svg(
    "svg",
    { width, height: HEIGHT, role: "img", "aria-label": `${title}, at most ${format(most)}` },
    [0, top / 2, top].map((value) => [
      svg("line", { x1: x(from), x2: x(to), y1: y(value), y2: y(value) }),
      svg("text", { x: MARGIN.left - 8, y: y(value) + 4, "text-anchor": "end" }, format(value)),
    ]),
    svg("text", { x: x(from), y: HEIGHT - 4 }, clock(from)),
    svg("text", { x: x(to), y: HEIGHT - 4, "text-anchor": "end" }, "now"),
    lines.map(({ points }, i) =>
      svg("polyline", {
        class: `series-${i}`,
        points: points.map(([time, value]) => `${x(time)},${y(value)}`).join(" "),
      }),
    ),
  );
  const legend = lines.length > 1 && lines.map(({ name }, i) => h("span", { class: `series-${i}` }, name));
  return h("figure", { class: "chart" }, h("figcaption", {}, h("strong", {}, title), legend), drawing);
}
