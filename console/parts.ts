/** The few pieces that every view is made of. */
import { type Child, h, svg, valueIn } from "./dom.ts";

export type Tone = "good" | "warning" | "fault" | "quiet";

export function badge(tone: Tone, text: string): HTMLElement {
  return h("span", { class: `badge ${tone}` }, text);
}

export function card(title: string, aside: Child, ...body: Child[]): HTMLElement {
  return h(
    "section",
    { class: "card", "data-key": title },
    h("header", {}, h("h2", {}, title), h("div", { class: "aside" }, aside)),
    body,
  );
}

export function note(text: Child): HTMLElement {
  return h("p", { class: "note" }, text);
}

export function figures(...pairs: [label: string, value: Child][]): HTMLElement {
  return h(
    "dl",
    { class: "figures" },
    pairs.map(([label, value]) => h("div", {}, h("dt", {}, label), h("dd", {}, value))),
  );
}

/** On a phone, each row becomes a block whose cells carry their headings. */
export function grid(
  headings: readonly string[],
  rows: readonly { key: string; cells: Child[] }[],
  ifEmpty: string,
): HTMLElement {
  if (rows.length === 0) return note(ifEmpty);
  return h(
    "table",
    {},
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        headings.map((heading) => h("th", { scope: "col" }, heading)),
      ),
    ),
    h(
      "tbody",
      {},
      rows.map(({ key, cells }) =>
        h(
          "tr",
          { "data-key": key },
          cells.map((cell, i) => h("td", { "data-label": headings[i] }, h("div", {}, cell))),
        ),
      ),
    ),
  );
}

export function meter(label: string, share: number, tone: Tone = "good"): SVGElement {
  const percent = Math.round(100 * Math.min(1, share || 0));
  return svg(
    "svg",
    { class: `meter ${tone}`, role: "meter", "aria-label": label, "aria-valuenow": percent },
    svg("rect", { class: "track", width: "100%", height: "100%" }),
    svg("rect", { width: `${share > 0 ? Math.max(1, percent) : 0}%`, height: "100%" }),
  );
}

export function choice(
  label: string,
  options: readonly (readonly [value: string, text: string])[],
  chosen: string,
  choose: (value: string) => void,
): HTMLElement {
  const items = options.map(([value, text]) =>
    h("option", { value, selected: value === chosen, "data-key": value }, text),
  );
  return h(
    "label",
    {},
    h("span", {}, label),
    h("select", { "aria-label": label, onchange: (event: Event) => choose(valueIn(event)) }, items),
  );
}

export function search(label: string, typed: string, type: (text: string) => void): HTMLElement {
  return h(
    "label",
    {},
    h("span", {}, label),
    h("input", { type: "search", value: typed, oninput: (event: Event) => type(valueIn(event)) }),
  );
}

export function clock(time: number): string {
  const isToday = new Date(time).toDateString() === new Date().toDateString();
  return new Date(time).toLocaleString(undefined, {
    timeStyle: "medium",
    hour12: false,
    dateStyle: isToday ? undefined : "medium",
  });
}
