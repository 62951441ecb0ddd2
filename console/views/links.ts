import type { DeploymentStatus, LinkHistory } from "../../core/admin/status.ts";
import { formatBits } from "../../core/units.ts";
import { chart, type Series } from "../chart.ts";
import { type Child, h } from "../dom.ts";
import { displayName, type LinkState, linkFigures, linkStates, runsDry } from "../link-state.ts";
import { badge, card, choice, grid, meter, note, search } from "../parts.ts";
import { api, at } from "../session.ts";
import type { Shell, View } from "../view.ts";

const SPANS = [
  ["600000", "10 minutes"],
  ["3600000", "1 hour"],
  ["86400000", "24 hours"],
] as const;
const MOST_STEPS = 60;

/** A pool notes its stock this often at most. */
const LEAST_STEP_MS = 10_000;

let spanMs = 3_600_000;
let filter = "";
let history: { link: string; readings: LinkHistory } | undefined;

function shownLink({ status, argument }: Shell): LinkState | undefined {
  const own = linkStates(status).filter(({ pool }) => pool);
  return own.find(({ name }) => name === argument) ?? own[0];
}

export const linksView: View = {
  title: "Links",

  async load(shell) {
    const link = shownLink(shell);
    history = link?.pool && {
      link: link.name,
      readings: await api(at`/admin/nodes/${link.pool.node}/links/${link.name}/history`),
    };
  },

  render(shell) {
    const link = shownLink(shell);
    const matches = linkStates(shell.status).filter(({ name, ends, verdict }) =>
      [name, verdict, ...ends.map((end) => displayName(shell.status, end))]
        .join(" ")
        .toLowerCase()
        .includes(filter.toLowerCase()),
    );
    const spans = choice("Period", SPANS, `${spanMs}`, (value) => {
      spanMs = Number(value);
      shell.draw();
    });
    const finder = search("Find", filter, (text) => {
      filter = text;
      shell.draw();
    });
    return [
      link &&
        card(link.name, spans, linkFigures(link), history?.link === link.name && charts(history.readings)),
      card("All links", finder, linkTable(shell.status, matches)),
    ];
  },
};

export function linkTable(status: DeploymentStatus, links: readonly LinkState[]): HTMLElement {
  const rows = links.map(({ name, ends, tone, verdict, pool }) => ({
    key: name,
    cells: [
      [
        pool ? h("a", { href: at`#links=${name}`, onclick: () => scrollTo(0, 0) }, name) : name,
        note(ends.map((end) => displayName(status, end)).join(" – ")),
      ],
      badge(tone, verdict),
      pool && [
        `${formatBits(pool.stock_bits)} of ${formatBits(pool.capacity_bits)}`,
        meter("Stock", pool.stock_bits / pool.capacity_bits, tone),
      ],
      pool && formatBits(pool.refill_bits_per_second, "/s"),
      pool && formatBits(pool.use_bits_per_second, "/s"),
      pool && pool.stock_bits > 0 && pool.entropy.toFixed(3),
      pool && runsDry(pool),
    ],
  }));
  return grid(
    ["Link", "State", "Stock", "Refill", "Use", "Entropy", "Runs dry"],
    rows,
    "There is no such link.",
  );
}

function charts(readings: LinkHistory): Child {
  const [first, last] = [readings[0], readings.at(-1)];
  if (!first || !last) return undefined;
  const from = Math.max(first.at, last.at - spanMs);
  const count = Math.min(MOST_STEPS, Math.floor((last.at - from) / LEAST_STEP_MS));
  if (count < 1) return note("Charts appear once the link has ten seconds of history.");
  // Readings over an hour old are ten minutes apart, which any longer period's steps exceed.
  const steps = Array.from({ length: count + 1 }, (_, i) => {
    const time = from + ((last.at - from) * i) / count;
    return { ...(readings.findLast((reading) => reading.at <= time) ?? first), at: time };
  });
  const rates = (amount: (reading: LinkHistory[number]) => number): Series["points"] =>
    steps.slice(1).flatMap((after, i) => {
      const before = steps[i] ?? after;
      const rate = (1000 * (amount(after) - amount(before))) / (after.at - before.at);
      return [
        [before.at, rate],
        [after.at, rate],
      ] as const;
    });
  const flows = [
    { name: "Refill", points: rates(({ confirmed_bits }) => confirmed_bits) },
    { name: "Use", points: rates(({ confirmed_bits, stock_bits }) => confirmed_bits - stock_bits) },
  ];
  return h(
    "div",
    { class: "charts" },
    chart(
      "Stock",
      [{ name: "Stock", points: steps.map((step) => [step.at, step.stock_bits]) }],
      [from, last.at],
      formatBits,
    ),
    chart("Rate", flows, [from, last.at], (bits) => formatBits(bits, "/s")),
  );
}
