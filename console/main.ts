import type { Operator } from "../core/admin/operators.ts";
import type { DeploymentStatus } from "../core/admin/status.ts";
import { messageOf } from "../core/refusal.ts";
import { counted } from "../core/units.ts";
import { type Child, h, patch } from "./dom.ts";
import { badge, clock, note } from "./parts.ts";
import { api, hasToken, Refused, setToken } from "./session.ts";
import type { Shell, View } from "./view.ts";
import { apiView } from "./views/api.ts";
import { eventsView } from "./views/events.ts";
import { linksView } from "./views/links.ts";
import { networkView } from "./views/network.ts";
import { sealView } from "./views/seal.ts";
import { signingView } from "./views/signing.ts";

const REFRESH_MS = 2000;

const VIEWS = new Map<string, View>([
  ["network", networkView],
  ["links", linksView],
  ["signing", signingView],
  ["seal", sealView],
  ["events", eventsView],
  ["api", apiView],
]);

let operator: Operator | undefined;
let status: DeploymentStatus | undefined;
let trouble = "";
let timer: number | undefined;
const loaded = new Set<View>();

function place(): { name: string; view: View; argument: string } {
  const [[name, argument] = ["network", ""]] = new URLSearchParams(location.hash.slice(1));
  return { name: VIEWS.has(name) ? name : "network", view: VIEWS.get(name) ?? networkView, argument };
}

function shellOf(current: DeploymentStatus): Shell {
  return { status: current, mayChange: operator?.role === "full", argument: place().argument, draw, refresh };
}

/** A hidden tab asks for nothing, so that an idle network can sleep. */
async function refresh(): Promise<void> {
  try {
    if (hasToken() && !document.hidden) {
      const { view } = place();
      operator ??= await api<Operator>("/admin/me");
      status = await api<DeploymentStatus>("/admin/status");
      await view.load(shellOf(status));
      loaded.add(view);
      trouble = "";
    }
  } catch (error) {
    trouble = messageOf(error);
    if (error instanceof Refused && error.status === 401) {
      setToken(undefined);
      [operator, status] = [undefined, undefined];
    }
  }
  clearTimeout(timer);
  // Each refresh asks every pool, so a large network is asked less often.
  timer = window.setTimeout(refresh, Math.max(REFRESH_MS, 25 * (status?.network.links.length ?? 0)));
  draw();
}

function draw(): void {
  document.title = `${status ? `${place().view.title} · ` : ""}Keyhop`;
  patch(
    document.getElementById("app") as Element,
    h("div", { id: "app" }, status ? frame(status) : signIn()),
  );
}

function brand(): HTMLElement {
  return h(
    "div",
    { class: "brand" },
    h("img", { src: "/console/icon.svg", alt: "", width: 28, height: 28 }),
    "Keyhop",
  );
}

function signIn(): HTMLElement {
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    const field = (event.target as HTMLFormElement).querySelector("input") as HTMLInputElement;
    setToken(field.value.replace(/[^!-~]/g, ""));
    field.value = "";
    void refresh();
  };
  const form = h(
    "form",
    { class: "card", onsubmit },
    brand(),
    h("h1", {}, "Sign in"),
    h(
      "label",
      {},
      h("span", {}, "Operator's token"),
      h("input", { type: "password", required: true, autofocus: true, autocomplete: "off" }),
    ),
    h("p", { class: "refusal", role: "alert" }, trouble),
    h("button", { class: "primary" }, "Sign in"),
    note("The token stays in this tab, and goes only to this deployment."),
  );
  return h("main", { class: "entrance" }, hasToken() && !trouble ? note("Loading…") : form);
}

function frame(current: DeploymentStatus): Child {
  const { name: shown, view } = place();
  const faults = current.concerns.filter(({ severity }) => severity === "fault").length;
  const warnings = current.concerns.length - faults;
  const health = trouble
    ? badge("fault", "Not updating")
    : faults > 0
      ? badge("fault", counted(faults, "fault"))
      : warnings > 0
        ? badge("warning", counted(warnings, "warning"))
        : badge("good", "All is well");
  const signOut = (): void => {
    setToken(undefined);
    location.reload();
  };
  return [
    h(
      "header",
      { class: "top" },
      brand(),
      h(
        "nav",
        { "aria-label": "Views" },
        [...VIEWS].map(([name, { title }]) =>
          h("a", { href: `#${name}`, "aria-current": name === shown && "page" }, title),
        ),
      ),
      h("a", { href: "#network", class: "health", "aria-live": "polite" }, health),
      h("span", { class: "who" }, operator?.name, operator?.role === "read" && " (read-only)"),
      h("button", { type: "button", onclick: signOut }, "Sign out"),
    ),
    h(
      "main",
      { "data-key": shown },
      h("h1", {}, view.title),
      trouble &&
        h(
          "p",
          { class: "refusal", role: "alert" },
          `This is as it was at ${clock(current.time)}: ${trouble}.`,
        ),
      loaded.has(view) ? view.render(shellOf(current)) : note("Loading…"),
    ),
    h(
      "footer",
      {},
      `Keyhop ${current.version} · network revision ${current.network.revision} · updated ${clock(current.time)}`,
    ),
  ];
}

for (const event of ["hashchange", "visibilitychange"]) addEventListener(event, () => void refresh());
for (const event of ["hashchange", "resize"]) addEventListener(event, draw);
draw();
void refresh();
