import { type Refusal, refuse } from "../refusal.ts";

/** The rules that can deny a transaction whatever was signed before it. The first that does is reported. */
const RULES = [
  "chain_not_allowed",
  "per_tx_cap",
  "fee_cap",
  "program_not_allowed",
  "msg_not_allowed",
  "instruction_not_allowed",
  "option_not_allowed",
  "asset_not_allowed",
  "contract_not_allowed",
  "method_not_allowed",
  "validator_not_allowed",
  "channel_not_allowed",
  "lookup_table_not_pinned",
  "recipient_not_allowed",
] as const;

export type Rule = (typeof RULES)[number];

export interface Spend {
  readonly kind: "transfer" | "fee" | "rent";
  readonly asset: string;
  readonly amount: bigint;
  readonly recipient?: string;
}

export function denial(cause: Rule | "key_disabled" | "key_held" | "daily_cap", reason: string): Refusal {
  return { ...refuse("denied", reason), cause };
}

/** What a transaction would do, and what the policy says of it. Each chain's reader fills one in. */
export class Intent {
  /** Program IDs or type URLs, in order. */
  readonly calls: string[] = [];
  /** The calls whose effect no cap bounds, and that the operator opted in to. */
  readonly uncapped: string[] = [];
  readonly spends: Spend[] = [];
  readonly #denials = new Map<Rule, string>();
  /** A Solana message names none. */
  chainId = "";

  get denial(): Refusal | undefined {
    const rule = RULES.find((candidate) => this.#denials.has(candidate));
    return rule && denial(rule, this.#denials.get(rule) as string);
  }

  deny(rule: Rule, reason: string): void {
    if (!this.#denials.has(rule)) this.#denials.set(rule, reason);
  }
}

export function totalsOf(spends: readonly Spend[]): Map<string, bigint> {
  const totals = new Map<string, bigint>();
  for (const { asset, amount } of spends) totals.set(asset, (totals.get(asset) ?? 0n) + amount);
  return totals;
}

/** A spend as JSON can hold it. */
export type SpendRecord = Omit<Spend, "amount"> & { readonly amount: string };

export function recordsOf(spends: readonly Spend[]): SpendRecord[] {
  return spends.map((spend) => ({ ...spend, amount: `${spend.amount}` }));
}
