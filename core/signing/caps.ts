import type { Chain } from "./addresses.ts";
import type { Policy } from "./policy.ts";

/** The asset that is SOL. Any other is a mint's address, or a denom. */
export const SOL = "native";

/** What is left out has no limit. */
export interface Caps {
  readonly perTx?: bigint;
  readonly daily?: bigint;
  readonly fee?: bigint;
}

/** The assets that a policy names. A Cosmos policy that names none takes any. */
export function listedAssets(chain: Chain, policy: Policy): string[] {
  if (chain === "solana") return [SOL, ...policy.allowed_mints.map(({ mint }) => mint)];
  const inMessages = policy.allowed_messages.flatMap(({ per_tx_cap }) => Object.keys(per_tx_cap));
  return [...new Set([...policy.allowed_denoms.map(({ denom }) => denom), ...inMessages])];
}

export function isAllowedAsset(chain: Chain, policy: Policy, asset: string): boolean {
  const listed = listedAssets(chain, policy);
  return listed.length === 0 || listed.includes(asset);
}

export function capsOf(chain: Chain, policy: Policy, asset: string): Caps {
  if (chain === "solana" && asset !== SOL) {
    const listed = policy.allowed_mints.find(({ mint }) => mint === asset);
    return { perTx: least(listed?.per_tx_cap), daily: least(listed?.daily_cap) };
  }
  const listed = chain === "cosmos" ? policy.allowed_denoms.find(({ denom }) => denom === asset) : undefined;
  const perTx = least(policy.per_tx_cap_lamports, listed?.per_tx_cap);
  const fee = least(policy.fee_cap_lamports, listed?.fee_cap);
  // Where only the messages are capped, a fee must not be the way round them.
  const ofMessages = policy.allowed_messages.map(({ per_tx_cap }) => own(per_tx_cap, asset));
  return {
    perTx,
    daily: least(policy.daily_cap_lamports, listed?.daily_cap),
    fee: fee ?? (chain === "cosmos" && perTx === undefined ? least(...ofMessages) : undefined),
  };
}

/** A denom may be called "constructor". */
export function own(caps: Readonly<Record<string, string>>, denom: string): string | undefined {
  return Object.hasOwn(caps, denom) ? caps[denom] : undefined;
}

function least(...amounts: (string | undefined)[]): bigint | undefined {
  const given = amounts.filter((amount) => amount !== undefined).map(BigInt);
  return given.length > 0 ? given.reduce((a, b) => (a < b ? a : b)) : undefined;
}
