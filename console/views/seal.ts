import type { SEAL_JOURNAL } from "../../core/journal/messages.ts";
import type { SealStatus } from "../../core/seal/messages.ts";
import { actionButton } from "../action.ts";
import { type Child, h } from "../dom.ts";
import { catchUp, factList, happenings } from "../event-feed.ts";
import { badge, card, clock, figures, grid, note } from "../parts.ts";
import { api } from "../session.ts";
import type { Shell, View } from "../view.ts";

const JOURNAL: typeof SEAL_JOURNAL = "(seal)";

let seal: SealStatus;

export const sealView: View = {
  title: "Seal",

  async load() {
    [seal] = await Promise.all([api<SealStatus>("/admin/seal"), catchUp(JOURNAL)]);
  },

  render(shell) {
    if (!seal.configured) return card("Key servers", null, note("The network file has no [seal]."));
    const { released = 0, ...refusals } = seal.outcomes;
    const servers = seal.services.map(({ object_id, client, enabled }) => ({
      key: object_id,
      cells: [
        h("code", {}, object_id),
        client ?? "Anyone",
        badge(enabled ? "good" : "fault", enabled ? "Serving" : "Switched off"),
        client !== undefined && killSwitch(shell, `client ${client}`, { client }),
      ],
    }));
    const packages = seal.switched_off.filter((scope) => scope.startsWith("package "));
    const requests = happenings()
      .filter(({ journal, type }) => journal === JOURNAL && type !== "seal_switched")
      .slice(0, 50)
      .map(({ key, at, type, facts: { error, ids, requestId: _, ...facts } }) => ({
        key,
        cells: [
          clock(at),
          type === "seal_released"
            ? badge("good", `Released ${Array.isArray(ids) ? ids.length : ""}`)
            : badge("warning", `${error}`),
          factList(facts),
        ],
      }));
    return [
      h(
        "section",
        { class: "card summary" },
        figures(
          ["Released", released.toLocaleString()],
          ...Object.entries(refusals).map(([error, count]): [string, string] => [
            `Refused: ${error}`,
            count.toLocaleString(),
          ]),
        ),
      ),
      card(
        "Key servers",
        killSwitch(shell, "server", {}),
        grid(["Object", "Client", "State", "Switch"], servers, "There is none."),
        packages.map((scope) =>
          h(
            "p",
            { "data-key": scope },
            badge("fault", "Switched off"),
            ` ${scope} `,
            killSwitch(shell, scope, { package_id: scope.slice("package ".length) }),
          ),
        ),
      ),
      card(
        "Latest requests",
        null,
        h("div", { class: "log" }, grid(["Time", "Outcome", "Details"], requests, "There has been none.")),
      ),
    ];
  },
};

function killSwitch(shell: Shell, scope: string, body: object): Child {
  const isThrown = seal.switched_off.includes(scope);
  return actionButton(shell, {
    label: isThrown ? "Lift kill switch" : "Throw kill switch",
    question: `${isThrown ? "Resume" : "Stop"} releasing keys for the ${scope}?`,
    consequence: "It takes effect at once. Keys that were released cannot be called back.",
    isDangerous: !isThrown,
    perform: () => api(`/admin/seal/${isThrown ? "enable" : "disable"}`, "POST", body),
  });
}
