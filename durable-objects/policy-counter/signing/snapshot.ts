import { PERIODS, WINDOW_MS } from "../../../core/policy/windows.ts";
import { isRefusal } from "../../../core/refusal.ts";
import type { Chain } from "../../../core/signing/addresses.ts";
import { capsOf, listedAssets, SOL } from "../../../core/signing/caps.ts";
import type { AdminSnapshot } from "../../../core/signing/messages.ts";
import { type Policy, policySchema } from "../../../core/signing/policy.ts";
import { review } from "../../../core/signing/review.ts";
import type { Allowance } from "./allowance.ts";
import type { KeyState, LoadedKey } from "./key-state.ts";

type DailySpend = AdminSnapshot["runtime"]["daily_spend"];

export function snapshotOf(
  { entry, identity }: LoadedKey,
  state: KeyState,
  allowance: Allowance,
): Omit<AdminSnapshot, "in_flight"> {
  const policy = state.policyOf(entry);
  const known = isRefusal(identity) ? undefined : identity;
  const effective_enabled = state.isEnabled(entry);
  const remarks = review(entry.chain, policy);
  const counts = PERIODS.flatMap((period) => {
    const [limit, windowMs] = [policy[`max_signs_per_${period}`], WINDOW_MS[period]];
    if (limit === undefined) return [];
    return [
      [`per_${period}`, { limit, used: allowance.signaturesWithin(windowMs), window_secs: windowMs / 1000 }],
    ];
  });
  return {
    label: entry.label,
    chain: entry.chain,
    address: known?.address ?? null,
    object_id: entry.object_id ?? known?.objectId ?? 0,
    derivation_path: entry.derivation_path ?? null,
    effective_enabled,
    policy: withNulls(policy),
    uncapped: remarks.filter(({ kind }) => kind === "uncapped").map(({ text }) => text),
    runtime: {
      effective_enabled,
      enabled_override: state.switch,
      daily_spend: dailySpend(entry.chain, policy, allowance),
      sign_counts: Object.fromEntries(counts),
    },
    policy_source: state.overlay ? "config+overlay" : "config",
    baseline_policy: withNulls(entry.policy),
    overlay: state.overlay ?? undefined,
    held: state.held,
    remarks,
  };
}

function withNulls(policy: Policy): Record<string, unknown> {
  return Object.fromEntries(
    Object.keys(policySchema.shape).map((field) => [field, policy[field as keyof Policy] ?? null]),
  );
}

/** One entry for each cap. A client of openKMS reads the first "native", so the most spent denom leads. */
function dailySpend(chain: Chain, policy: Policy, allowance: Allowance): DailySpend {
  const day_unix = Math.floor(Date.now() / WINDOW_MS.day) * 86_400;
  const listed = listedAssets(chain, policy);
  const assets = listed.length > 0 ? listed : allowance.assets();
  const chainIds = chain === "cosmos" && policy.chain_ids.length > 0 ? policy.chain_ids : [undefined];
  const entries = (assets.length > 0 ? assets : [undefined]).flatMap((asset) => {
    const { daily } = capsOf(chain, policy, asset ?? "");
    if (daily === undefined) return [];
    return chainIds.map((chain_id) => ({
      ...(chain === "solana" ? { token: asset ?? SOL } : { token: SOL, denom: asset, chain_id }),
      day_unix,
      spent: `${asset === undefined ? 0 : allowance.spent(asset, chain_id ?? "")}`,
      cap: `${daily}`,
    }));
  });
  return chain === "solana" ? entries : entries.sort((a, b) => Number(BigInt(b.spent) - BigInt(a.spent)));
}
