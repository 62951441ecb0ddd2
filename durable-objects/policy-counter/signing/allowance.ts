import { PERIODS, WINDOW_MS } from "../../../core/policy/windows.ts";
import { type Refusal, refuse } from "../../../core/refusal.ts";
import type { Chain } from "../../../core/signing/addresses.ts";
import { listedAssets } from "../../../core/signing/caps.ts";
import { denial, type Intent, totalsOf } from "../../../core/signing/intent.ts";
import { dailyDenial } from "../../../core/signing/judge.ts";
import type { Policy } from "../../../core/signing/policy.ts";
import type { Receipt, RollingTotals } from "../rolling-totals.ts";

const SIGNATURES = "signatures";
const SPEND = "spend ";
/** Where a policy takes any denom, a client could otherwise make accounts without end. */
const MOST_ACCOUNTS = 1024;

/**
 * What a signing key has used of its rates and daily caps. Everything is counted, capped or not, so a cap
 * that is set later binds at once.
 */
export class Allowance {
  readonly #totals: RollingTotals;

  constructor(totals: RollingTotals) {
    this.#totals = totals;
  }

  signaturesWithin(windowMs: number): number {
    return Number(this.#totals.within(SIGNATURES, windowMs));
  }

  /** Over 24 hours. What was spent while no chain was pinned counts against every chain, and the reverse. */
  spent(asset: string, chainId: string): bigint {
    const accounts = chainId
      ? [accountOf(asset, chainId), accountOf(asset, "")]
      : this.#totals.accounts(`${SPEND}${asset} `);
    return accounts.reduce((sum, account) => sum + this.#totals.within(account, WINDOW_MS.day), 0n);
  }

  assets(): string[] {
    return [...new Set(this.#totals.accounts(SPEND).map((account) => account.split(" ")[1] as string))];
  }

  rateRefusal(policy: Policy): Refusal | undefined {
    const full = PERIODS.flatMap((period) => {
      const limit = policy[`max_signs_per_${period}`];
      const excess = limit === undefined ? 0 : this.signaturesWithin(WINDOW_MS[period]) + 1 - limit;
      return excess > 0
        ? [{ period, seconds: this.#totals.secondsToShed(SIGNATURES, WINDOW_MS[period], BigInt(excess)) }]
        : [];
    });
    const retryAfterSeconds = Math.max(...full.map(({ seconds }) => seconds));
    return (
      full[0] && { ...refuse("rate_limited", `rate limited (per_${full[0].period})`), retryAfterSeconds }
    );
  }

  dailyRefusal(chain: Chain, policy: Policy, intent: Intent): Refusal | undefined {
    const chainId = countedChain(policy, intent);
    const isNew = (asset: string): boolean =>
      this.#totals.within(accountOf(asset, chainId), WINDOW_MS.day) === 0n;
    const opensAccounts =
      listedAssets(chain, policy).length === 0 && [...totalsOf(intent.spends).keys()].some(isNew);
    if (opensAccounts && this.#totals.accounts(SPEND).length >= MOST_ACCOUNTS) {
      return denial("daily_cap", `daily cap exceeded: more than ${MOST_ACCOUNTS} denoms in a day`);
    }
    return dailyDenial(chain, policy, intent, (asset) => this.spent(asset, chainId));
  }

  /** Called inside a transaction, with no `await` since the checks. */
  charge(policy: Policy, intent: Intent): Receipt[] {
    const spends = [...totalsOf(intent.spends)].filter(([, amount]) => amount > 0n);
    return [
      this.#totals.charge(SIGNATURES, 1n),
      ...spends.map(([asset, amount]) =>
        this.#totals.charge(accountOf(asset, countedChain(policy, intent)), amount),
      ),
    ];
  }

  refund(receipts: readonly Receipt[]): void {
    for (const receipt of receipts) this.#totals.reduce(receipt, 0n);
  }
}

/** A client that may choose its chain must not get a fresh allowance by choosing another. */
function countedChain(policy: Policy, intent: Intent): string {
  return policy.chain_ids.length > 0 ? intent.chainId : "";
}

/** No asset holds a space. */
function accountOf(asset: string, chainId: string): string {
  return `${SPEND}${asset} on ${chainId}`;
}
