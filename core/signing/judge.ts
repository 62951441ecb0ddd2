import { quote, type Refusal, refuse } from "../refusal.ts";
import type { Chain, KeyKind } from "./addresses.ts";
import { Malformed } from "./byte-reader.ts";
import { capsOf, isAllowedAsset, SOL } from "./caps.ts";
import { readSignDoc } from "./cosmos/read.ts";
import { denial, Intent, totalsOf } from "./intent.ts";
import type { Policy } from "./policy.ts";
import { readMessage } from "./solana/read.ts";

export interface Transaction {
  /** A Solana message, or a Cosmos SignDoc. */
  readonly bytes: Uint8Array;
  readonly expectedChainId?: string;
  /** The caller's word on Solana's lookup tables: only how long each is. Left out, it is not asked for. */
  readonly tableLengths?: Readonly<Record<string, number>>;
}

export interface SigningKey extends KeyKind {
  readonly address: string;
}

/** Decodes a transaction, and holds it to every rule that needs no counter. A refusal means it is not one. */
export function judge(
  key: SigningKey,
  policy: Policy,
  transaction: Transaction,
  now: number,
): Intent | Refusal {
  const intent = new Intent();
  try {
    const invalid = (key.chain === "solana" ? readMessage : readSignDoc)(
      key,
      policy,
      transaction,
      intent,
      now,
    );
    if (invalid)
      return { ...refuse("bad_request", `validation failed: ${invalid}`), cause: "validation_failed" };
  } catch (error) {
    if (error instanceof Malformed) return decodeFailure(error.message);
    throw error;
  }
  const fees = totalsOf(intent.spends.filter(({ kind }) => kind === "fee"));
  for (const [asset, total] of totalsOf(intent.spends)) {
    if (!isAllowedAsset(key.chain, policy, asset)) {
      intent.deny(
        "asset_not_allowed",
        `${key.chain === "solana" ? "mint" : "denom"} not allowed: ${quote(asset)}`,
      );
      continue;
    }
    const { perTx, fee } = capsOf(key.chain, policy, asset);
    const paid = fees.get(asset) ?? 0n;
    if (perTx !== undefined && total > perTx) {
      intent.deny("per_tx_cap", capText("per-tx", key.chain, asset, `amount=${total} cap=${perTx}`));
    }
    if (fee !== undefined && paid > fee) {
      intent.deny("fee_cap", capText("fee", key.chain, asset, `amount=${paid} cap=${fee}`));
    }
  }
  return intent;
}

export function dailyDenial(
  chain: Chain,
  policy: Policy,
  intent: Intent,
  spentOf: (asset: string) => bigint,
): Refusal | undefined {
  for (const [asset, amount] of totalsOf(intent.spends)) {
    const { daily } = capsOf(chain, policy, asset);
    const total = daily === undefined ? 0n : spentOf(asset) + amount;
    if (total > (daily ?? 0n))
      return denial("daily_cap", capText("daily", chain, asset, `today=${total} cap=${daily}`));
  }
  return undefined;
}

export function disabled(label: string): Refusal {
  return denial("key_disabled", `key ${JSON.stringify(label)} is disabled`);
}

export function decodeFailure(why: string): Refusal {
  return { ...refuse("bad_request", `decode failed: ${why}`), cause: "decode_failed" };
}

/** openKMS calls every denom "native", and its clients read these texts. */
export function capText(cap: string, chain: Chain, asset: string, figures: string): string {
  if (chain === "solana") return `${cap} cap exceeded: ${asset} ${figures}`;
  return `${cap} cap exceeded: ${SOL} ${figures} denom=${asset}`;
}
