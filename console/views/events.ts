import { h } from "../dom.ts";
import { catchUp, factList, happenings, ROUTINE } from "../event-feed.ts";
import { displayName } from "../link-state.ts";
import { badge, card, choice, clock, grid, note, search } from "../parts.ts";
import type { View } from "../view.ts";

const MOST_SHOWN = 200;
/** No name begins with a space. */
const ANY = " all";
const TROUBLE = /refused|failed|fault|abandoned|set_aside|disconnected|burned|dropped|held/;

const filters = { journal: ANY, type: ANY, text: "" };
let isPaused = false;

export const eventsView: View = {
  title: "Events",

  async load() {
    if (!isPaused) await catchUp();
  },

  render({ status, draw }) {
    const all = happenings();
    const placeOf = (journal: string): string => (journal ? displayName(status, journal) : "(deployment)");
    const set = (field: keyof typeof filters) => (value: string) => {
      filters[field] = value;
      draw();
    };
    const among = (
      field: "journal" | "type",
      label: string,
      name: (value: string) => string,
    ): HTMLElement => {
      const values = [...new Set([filters[field], ...all.map((one) => one[field])])]
        .filter((value) => value !== ANY)
        .sort();
      return choice(
        label,
        [
          [ANY, field === "type" ? "All but link traffic" : "All"],
          ...values.map((value) => [value, name(value)] as const),
        ],
        filters[field],
        set(field),
      );
    };
    const pause = (): void => {
      isPaused = !isPaused;
      draw();
    };
    const rows = all
      .filter(
        ({ journal, type }) =>
          [ANY, journal].includes(filters.journal) &&
          (filters.type === ANY ? !ROUTINE.test(type) : filters.type === type),
      )
      .filter(
        ({ type, facts }) =>
          !filters.text || JSON.stringify([type, facts]).toLowerCase().includes(filters.text.toLowerCase()),
      )
      .slice(0, MOST_SHOWN)
      .map(({ key, at, journal, type, facts }) => ({
        key,
        cells: [
          clock(at),
          placeOf(journal),
          badge(TROUBLE.test(type) ? "warning" : "quiet", type),
          factList(facts),
        ],
      }));
    return card(
      "Journal",
      [
        among("journal", "Node", placeOf),
        among("type", "Type", (type) => type),
        search("Text", filters.text, set("text")),
        h("button", { type: "button", onclick: pause }, isPaused ? "Resume" : "Pause"),
      ],
      h(
        "div",
        { class: "log" },
        grid(["Time", "Node", "Event", "Details"], rows, "No recent entry matches."),
      ),
      note([
        "This searches each journal's newest 200 entries, and those that have come since. For all of them, run ",
        h("code", {}, "keyhop audit export"),
        ".",
      ]),
    );
  },
};
