import type { Concern, DeploymentStatus, SaePath } from "../../core/admin/status.ts";
import { formatBits } from "../../core/units.ts";
import { type Child, h } from "../dom.ts";
import { displayName, type LinkState, linkFigures, linkStates } from "../link-state.ts";
import { type Choice, networkMap } from "../map/map.ts";
import { badge, card, choice, figures, note } from "../parts.ts";
import { api, at } from "../session.ts";
import type { Shell, View } from "../view.ts";
import { linkTable } from "./links.ts";

const CONCERNS_SHOWN = 4;

const pair = { master: "", slave: "" };
let path: SaePath | undefined;
let chosen: Choice | undefined;

export const networkView: View = {
  title: "Network",

  async load({ status }) {
    const { master, slave } = pair;
    const isKnown = (id: string): boolean => status.network.saes.some((sae) => sae.id === id);
    const found =
      isKnown(master) && isKnown(slave) && master !== slave
        ? await api<SaePath>(at`/admin/path?master=${master}&slave=${slave}`)
        : undefined;
    if (pair.master === master && pair.slave === slave) path = found;
  },

  render(shell) {
    const { status } = shell;
    const links = linkStates(status);
    const own = links.filter(({ pool }) => pool);
    const total = (field: "stock_bits" | "refill_bits_per_second"): number =>
      own.reduce((sum, { pool }) => sum + (pool?.[field] ?? 0), 0);
    const choose = (next: Choice): void => {
      chosen = next.kind === chosen?.kind && next.name === chosen.name ? undefined : next;
      shell.draw();
    };
    return [
      h(
        "section",
        { class: "card summary" },
        figures(
          [
            "Bridges connected",
            `${status.nodes.filter((node) => node.bridge_connected).length} of ${status.nodes.length}`,
          ],
          ["Links up", `${own.filter(({ tone }) => tone !== "fault").length} of ${own.length}`],
          ["Key in stock", formatBits(total("stock_bits"))],
          ["Refill", formatBits(total("refill_bits_per_second"), "/s")],
          ["SAEs", status.network.saes.length],
        ),
      ),
      status.concerns.length > 0 && concernList(status.concerns),
      card(
        "Map",
        [saeChoice(shell, "master", "Path from"), saeChoice(shell, "slave", "Path to")],
        path && pathLine(status, path),
        networkMap({ status, links, path, chosen, choose }),
        h(
          "div",
          { class: "chosen", "aria-live": "off" },
          details(status, links) ??
            note(
              "Choose a node or a link for its figures. A thicker link has more in stock; H is its entropy in bits per byte.",
            ),
        ),
      ),
    ];
  },
};

function concernList(concerns: readonly Concern[]): HTMLElement {
  const items = (some: readonly Concern[]): HTMLElement =>
    h(
      "ul",
      { class: "concerns" },
      some.map(({ severity, kind, name, text, fix }) =>
        h(
          "li",
          {},
          badge(severity, severity === "fault" ? "Fault" : "Warning"),
          h(
            "div",
            {},
            h("strong", {}, `${kind} ${name}`.trim()),
            `: ${text}`,
            note(["Fix: ", fix.split("`").map((part, i) => (i % 2 ? h("code", {}, part) : part))]),
          ),
        ),
      ),
    );
  const rest = concerns.slice(CONCERNS_SHOWN);
  return card(
    "Needs attention",
    null,
    items(concerns.slice(0, CONCERNS_SHOWN)),
    rest.length > 0 && h("details", {}, h("summary", {}, `${rest.length} more`), items(rest)),
  );
}

function saeChoice({ status, refresh }: Shell, side: keyof typeof pair, label: string): HTMLElement {
  const saes = status.network.saes.filter(({ via }) => side === "slave" || via.length === 0);
  return choice(
    label,
    [["", "Choose an SAE"], ...saes.map(({ id }) => [id, id] as const)],
    pair[side],
    (id) => {
      pair[side] = id;
      void refresh();
    },
  );
}

function pathLine(status: DeploymentStatus, { nodes, deliverable_keys, obstacle }: SaePath): HTMLElement {
  return h(
    "p",
    { class: "path" },
    h("strong", {}, nodes.map((node) => displayName(status, node)).join(" → ") || "No path"),
    " ",
    obstacle
      ? h("span", { class: "refusal" }, obstacle)
      : `can deliver ${deliverable_keys.toLocaleString()} keys now`,
  );
}

function details(status: DeploymentStatus, links: readonly LinkState[]): Child {
  const link = chosen?.kind === "link" && links.find(({ name }) => name === chosen?.name);
  if (link) return [h("h3", {}, h("a", { href: at`#links=${link.name}` }, link.name)), linkFigures(link)];
  if (chosen?.kind !== "node") return undefined;
  const { name } = chosen;
  const node = status.nodes.find((own) => own.node === name);
  const expiresAt = node?.bridge_certificate_expires_at;
  return [
    h("h3", {}, displayName(status, name)),
    figures(
      ["Name", name],
      [
        "Bridge",
        node
          ? badge(
              node.bridge_connected ? "good" : "quiet",
              node.bridge_connected ? "Connected" : "Not connected",
            )
          : "A neighbour's",
      ],
      ["Its certificate ends", expiresAt ? new Date(expiresAt).toLocaleDateString() : "–"],
      ["Custody", node ? { site: "The site's token", worker: "A Worker secret" }[node.custody.mode] : "–"],
      ["SAEs", status.network.saes.filter((sae) => sae.node === name).length],
    ),
    linkTable(
      status,
      links.filter(({ ends }) => ends.includes(name)),
    ),
  ];
}
