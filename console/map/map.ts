import type { DeploymentStatus, SaePath } from "../../core/admin/status.ts";
import { formatBits } from "../../core/units.ts";
import { h, svg } from "../dom.ts";
import { displayName, type LinkState } from "../link-state.ts";
import { type Layout, layOut, type Point } from "./layout.ts";

/** Beyond this many, links show their figures only when chosen. */
const MOST_LABELLED_LINKS = 16;
const LONGEST_LABEL = 14;

export interface Choice {
  readonly kind: "node" | "link";
  readonly name: string;
}

interface MapOptions {
  readonly status: DeploymentStatus;
  readonly links: readonly LinkState[];
  readonly path?: SaePath;
  readonly chosen?: Choice;
  choose(choice: Choice): void;
}

let placed: { shape: string; layout: Layout } | undefined;

export function networkMap(options: MapOptions): HTMLElement {
  const { status, links, path } = options;
  const names = [
    ...new Set([...status.network.nodes.map(({ name }) => name), ...links.flatMap(({ ends }) => ends)]),
  ];
  const pageWidth = Math.min(1280, document.documentElement.clientWidth) - (innerWidth < 700 ? 60 : 92);
  const shape = JSON.stringify([names, links.map(({ ends }) => ends), pageWidth]);
  if (placed?.shape !== shape)
    placed = {
      shape,
      layout: layOut(
        names,
        links.map(({ ends }) => ends),
        pageWidth,
      ),
    };
  const { points, width, height } = placed.layout;
  const pointOf = (name = ""): Point => points.get(name) ?? { x: 0, y: 0 };

  const taken = [...points.values()].map(({ x, y }) => ({ x, y: y + 10, halfWidth: 45 }));
  const claim = ({ x, y }: Point): boolean =>
    taken.every((box) => Math.abs(box.x - x) > box.halfWidth + 68 || Math.abs(box.y - y) > 38) &&
    taken.push({ x, y, halfWidth: 70 }) > 0;
  const parallel = new Map<string, number>();
  const edges = links.map((link) => {
    const ends = link.ends.toSorted();
    const earlier = parallel.get(`${ends}`) ?? 0;
    parallel.set(`${ends}`, earlier + 1);
    return edge(
      options,
      link,
      pointOf(ends[0]),
      pointOf(ends[1]),
      Math.ceil(earlier / 2) * (earlier % 2 ? 1 : -1),
      claim,
    );
  });
  const drawing = svg(
    "svg",
    { width, height, class: path?.nodes.length ? "has-path" : undefined },
    edges,
    names.map((name) => node(options, name, pointOf(name))),
  );
  return h("div", { class: "map", role: "group", "aria-label": "Map of nodes and links" }, drawing);
}

function chooser({ chosen, choose }: MapOptions, choice: Choice, label: string): Parameters<typeof svg>[1] {
  const onkeydown = (event: KeyboardEvent): void => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    choose(choice);
  };
  const isChosen = chosen?.kind === choice.kind && chosen.name === choice.name;
  return {
    role: "button",
    "aria-label": label,
    "aria-pressed": `${isChosen}`,
    "data-key": `${choice.kind} ${choice.name}`,
    onkeydown,
    onclick: () => choose(choice),
  };
}

/** Links between the same two nodes bow apart. `claim` says whether there is room for a label. */
function edge(
  options: MapOptions,
  { name, tone, verdict, pool }: LinkState,
  a: Point,
  b: Point,
  bow: number,
  claim: (middle: Point) => boolean,
): SVGElement {
  const swing = (48 * bow) / (Math.hypot(b.x - a.x, b.y - a.y) || 1);
  const middle = { x: (a.x + b.x) / 2 + swing * (a.y - b.y), y: (a.y + b.y) / 2 + swing * (b.x - a.x) };
  const d = `M${a.x} ${a.y}Q${2 * middle.x - (a.x + b.x) / 2} ${2 * middle.y - (a.y + b.y) / 2} ${b.x} ${b.y}`;
  const lines = pool
    ? [
        tone === "good" ? formatBits(pool.stock_bits) : `${verdict} · ${formatBits(pool.stock_bits)}`,
        `+${formatBits(pool.refill_bits_per_second, "/s")} · H ${pool.entropy.toFixed(2)}`,
      ]
    : [verdict];
  const isSmall = options.links.length <= MOST_LABELLED_LINKS;
  const hasRoom = isSmall && claim(middle);
  const isOnPath = options.path?.links.includes(name);
  return svg(
    "g",
    {
      ...chooser(options, { kind: "link", name }, `Link ${name}: ${verdict}`),
      class: `link ${tone}${isOnPath ? " on-path" : ""}`,
      tabindex: isSmall ? 0 : -1,
    },
    svg("title", {}, [name, ...lines].join("\n")),
    svg("path", { d, class: "halo" }),
    svg("path", { d, "stroke-width": 1.5 + Math.max(0, Math.log10((pool?.stock_bits ?? 0) + 1) - 4) * 0.7 }),
    hasRoom && [
      svg("rect", { x: middle.x - 70, y: middle.y - 19, width: 140, height: 38, rx: 8 }),
      lines.map((line, i) =>
        svg("text", { x: middle.x, y: middle.y - 3 + 15 * i, class: i > 0 && "second" }, line),
      ),
    ],
  );
}

function node(options: MapOptions, name: string, { x, y }: Point): SVGElement {
  const { status, path } = options;
  const concern = status.concerns.find((one) => one.kind === "node" && one.name === name);
  const tone = concern?.severity ?? (status.nodes.some((own) => own.node === name) ? "good" : "quiet");
  const label = displayName(status, name);
  const letters = [...label];
  return svg(
    "g",
    {
      ...chooser(options, { kind: "node", name }, `Node ${label}${concern ? `: ${concern.text}` : ""}`),
      class: `node ${tone}${path?.nodes.includes(name) ? " on-path" : ""}`,
      tabindex: 0,
      transform: `translate(${x} ${y})`,
    },
    svg("title", {}, label),
    svg("circle", { r: 16, class: "halo" }),
    svg("circle", { r: 9 }),
    concern && svg("text", { y: 4, class: "mark" }, "!"),
    svg(
      "text",
      { y: 26 },
      letters.length > LONGEST_LABEL
        ? `${letters.slice(0, LONGEST_LABEL - 6).join("")}…${letters.slice(-4).join("")}`
        : label,
    ),
  );
}
