import type { AdminSnapshot, Pairing, Pending } from "../../core/signing/messages.ts";
import { actionButton } from "../action.ts";
import { type Child, h } from "../dom.ts";
import { badge, card, clock, figures, grid, meter, note } from "../parts.ts";
import { api, at } from "../session.ts";
import type { Shell, View } from "../view.ts";

let [pending, pairings, keys]: [Pending[], Pairing[], AdminSnapshot[]] = [[], [], []];

export const signingView: View = {
  title: "Signing",

  async load() {
    [pending, pairings, keys] = await Promise.all([
      api<Pending[]>("/admin/pair/pending"),
      api<Pairing[]>("/admin/pair"),
      api<AdminSnapshot[]>("/admin/policy"),
    ]);
  },

  render(shell) {
    if (keys.length === 0) return card("Signing keys", null, note("The network file has no [[keys]]."));
    const rows = pending.map((request, i) => ({
      key: request.id || `${i}`,
      cells: requestCells(shell, request),
    }));
    return [
      card(
        "Pairing requests",
        null,
        grid(["Client", "Asks for", "Expires", "Decision"], rows, "No request waits."),
      ),
      keys.map((key) => keyCard(shell, key)),
    ];
  },
};

function requestCells(
  shell: Shell,
  { id, client_id, display_name, label, chain, pick, expires_at }: Pending,
): Child[] {
  const wish = label ?? `a free ${chain} key (${pick})`;
  const buttons = [
    actionButton(shell, {
      label: "Approve",
      question: `Pair ${client_id} with ${wish}?`,
      consequence: `Anyone can ask under any name. Check with its owner that their request is ${id}. It can then sign whatever the key's policy allows.`,
      perform: () => api(at`/admin/pair/${id}/approve`, "POST"),
    }),
    actionButton(shell, {
      label: "Reject",
      question: `Reject ${client_id}?`,
      consequence: "It may ask again.",
      perform: () => api(at`/admin/pair/${id}/reject`, "POST"),
    }),
  ];
  return [
    [client_id, display_name && note(display_name)],
    wish,
    clock(1000 * expires_at),
    h("div", { class: "buttons" }, buttons),
  ];
}

function keyCard(shell: Shell, key: AdminSnapshot): HTMLElement {
  const { label, runtime, overlay } = key;
  const isThrown = runtime.enabled_override === false;
  const holder = pairings.find((pairing) => pairing.label === label);
  const release =
    key.held &&
    actionButton(shell, {
      label: "Release",
      question: `Let ${label} sign again?`,
      consequence: `It is held, since ${key.held}. Its counters may lack what it signed lately: check the chain first.`,
      perform: () => api(at`/admin/keys/${label}/release`, "POST"),
    });
  const state = key.held
    ? badge("fault", "Held")
    : isThrown
      ? badge("fault", "Switched off")
      : key.effective_enabled
        ? badge("good", "Enabled")
        : badge("quiet", "Disabled by policy");
  const killSwitch = actionButton(shell, {
    label: isThrown ? "Lift kill switch" : "Throw kill switch",
    question: `${isThrown ? "Resume" : "Stop all"} signing with ${label}?`,
    consequence: isThrown
      ? "Its policy applies again at once."
      : "It takes effect at once, for signatures that are under way too.",
    isDangerous: !isThrown,
    perform: () => api(at`/admin/keys/${label}/${isThrown ? "enable" : "disable"}`, "POST"),
  });
  const revoke =
    holder &&
    actionButton(shell, {
      label: "Revoke pairing",
      question: `Revoke ${holder.client_id}?`,
      consequence: "Its token stops working at once.",
      isDangerous: true,
      perform: () => api(at`/admin/pair/${holder.id}`, "DELETE"),
    });
  return card(
    label,
    [state, release, killSwitch],
    figures(
      ["Chain", key.chain],
      ["Client", holder?.client_id ?? "Not paired"],
      ["Address", h("code", {}, key.address ?? "not seen yet")],
    ),
    h("div", { class: "caps" }, caps(key)),
    key.uncapped.map((text) => h("p", {}, badge("warning", "Uncapped"), " ", text)),
    overlay && [h("h3", {}, "Overlay"), h("pre", {}, JSON.stringify(overlay, null, 2))],
    h(
      "details",
      {},
      h("summary", {}, "Policy in force"),
      h(
        "pre",
        {},
        JSON.stringify(key.policy, (_, value) => (value?.length === 0 ? undefined : (value ?? undefined)), 2),
      ),
    ),
    h("div", { class: "buttons" }, overlayButtons(shell, key), revoke),
  );
}

function caps({ chain, runtime }: AdminSnapshot): Child {
  const spends = runtime.daily_spend.map(({ token, denom, chain_id, spent, cap }) => {
    const unit = denom ?? (token !== "native" ? token : chain === "solana" ? "lamports" : "any denom");
    return capMeter(
      `Spent in 24 hours, in ${unit}${chain_id ? ` on ${chain_id}` : ""}`,
      BigInt(spent),
      BigInt(cap ?? 0),
    );
  });
  const counts = Object.entries(runtime.sign_counts).map(([period, { used, limit }]) =>
    capMeter(`Signatures ${period.replace("_", " ")}`, BigInt(used), BigInt(limit)),
  );
  return [spends.length > 0 ? spends : note("It has no daily cap."), counts];
}

function capMeter(label: string, used: bigint, cap: bigint): HTMLElement {
  const share = Number(used) / Number(cap);
  return h(
    "div",
    {},
    note(label),
    `${used.toLocaleString()} of ${cap.toLocaleString()}`,
    meter(label, share, share >= 1 ? "fault" : share >= 0.9 ? "warning" : "good"),
  );
}

function overlayButtons(shell: Shell, { label, overlay }: AdminSnapshot): Child {
  const path = at`/admin/keys/${label}/policy`;
  return [
    actionButton(shell, {
      label: "Set overlay",
      question: `Set fields over the policy of ${label}?`,
      consequence:
        'They stand in for the network file\'s until the overlay is removed. Put amounts in quotes: {"daily_cap_lamports": "5000000"}',
      field: { label: "Fields, as JSON", value: JSON.stringify(overlay ?? {}, null, 2) },
      perform: async (typed) => api(path, "PATCH", JSON.parse(typed)),
    }),
    overlay &&
      actionButton(shell, {
        label: "Remove overlay",
        question: `Remove the overlay of ${label}?`,
        consequence: "The network file's policy applies again, which may be looser.",
        perform: () => api(path, "DELETE"),
      }),
  ];
}
