/** What an operator should know of a policy that loads: each limit left open, and each rule that can never pass. */
import * as z from "zod";
import type { Chain } from "./addresses.ts";
import { capsOf, listedAssets, SOL } from "./caps.ts";
import { EXECUTE_CONTRACT, IBC_TRANSFER, isDecoded, STAKING } from "./cosmos/messages.ts";
import { CW20_METHODS } from "./cosmos/wasm.ts";
import { listedRecipients, type MessageRule, type Policy } from "./policy.ts";
import { DECODERS } from "./solana/instructions.ts";
import { LAMPORTS_PER_SIGNATURE, TOKEN_PROGRAMS } from "./solana/programs.ts";

export const remarkSchema = z.object({ kind: z.enum(["open", "uncapped", "never"]), text: z.string() });
export type Remark = z.infer<typeof remarkSchema>;

const open = (text: string): Remark => ({ kind: "open", text });
const uncapped = (text: string): Remark => ({ kind: "uncapped", text });
const never = (text: string): Remark => ({ kind: "never", text });

const ONLY_FOR = {
  solana: ["allowed_programs", "allowed_mints", "pinned_lookup_tables"],
  cosmos: ["allowed_messages", "allowed_denoms", "chain_ids", "allowed_fee_payers"],
} as const;

export function review(chain: Chain, policy: Policy): Remark[] {
  return [...ofBoth(chain, policy), ...(chain === "solana" ? ofSolana(policy) : ofCosmos(policy))];
}

function* ofBoth(chain: Chain, policy: Policy): Iterable<Remark> {
  if (!policy.enabled) yield never("enabled is not true, so nothing is signed");
  for (const field of ["max_signs_per_minute", "max_signs_per_hour", "max_signs_per_day"] as const) {
    if (policy[field] === undefined) yield open(`${field} is not set`);
  }
  const assets = listedAssets(chain, policy);
  for (const asset of assets.length > 0 ? assets : ["any denom"]) {
    const { perTx, daily, fee } = capsOf(chain, policy, asset);
    const isMint = chain === "solana" && asset !== SOL;
    const [name, suffix] = isMint ? [asset, ""] : [asset === SOL ? "SOL" : asset, "_lamports"];
    if (perTx === undefined) yield open(`${name} has no cap for one transaction (per_tx_cap${suffix})`);
    if (daily === undefined) yield open(`${name} has no daily cap (daily_cap${suffix})`);
    if (!isMint && fee === undefined)
      yield open(`fees in ${name} have no cap of their own (fee_cap_lamports)`);
    const least = chain === "solana" && !isMint ? LAMPORTS_PER_SIGNATURE : 1n;
    if ([perTx, daily].some((cap) => cap !== undefined && cap < least)) {
      yield never(`a cap on ${name} is below ${least}, the least that can be spent`);
    }
  }
  const recipients = listedRecipients(policy);
  if (recipients?.length === 0) yield never("allowed_recipients lists no address, so no transfer passes");
  if (!recipients && chain === "solana") yield open("any recipient passes (allowed_recipients)");
  for (const field of ONLY_FOR[chain === "solana" ? "cosmos" : "solana"]) {
    if (policy[field].length > 0) yield never(`${field} has no effect on a ${chain} key`);
  }
}

function* ofSolana({ allowed_programs, allowed_mints }: Policy): Iterable<Remark> {
  if (allowed_programs.length === 0) yield never("allowed_programs is empty, so nothing is signed");
  for (const { id, uncapped_instructions } of allowed_programs) {
    for (const prefix of uncapped_instructions) {
      yield uncapped(`${id}: ${prefix ? `instructions that begin ${prefix}` : "every instruction"}`);
    }
    if (uncapped_instructions.length === 0 && !DECODERS.has(id)) {
      yield never(`${id} is not a program that Keyhop decodes; opt in with uncapped_instructions`);
    }
  }
  const hasTokenProgram = allowed_programs.some(({ id }) => TOKEN_PROGRAMS.includes(id));
  if (hasTokenProgram && allowed_mints.length === 0) yield never("no token moves without allowed_mints");
  if (!hasTokenProgram && allowed_mints.length > 0) yield never("allowed_mints needs a token program listed");
}

function* ofCosmos(policy: Policy): Iterable<Remark> {
  if (policy.allowed_messages.length === 0) yield never("allowed_messages is empty, so nothing is signed");
  if (policy.chain_ids.length === 0) yield open("any chain passes, under one shared count (chain_ids)");
  if (listedAssets("cosmos", policy).length === 0) yield open("any denom passes (allowed_denoms)");
  for (const rule of policy.allowed_messages) {
    for (const { kind, text } of ofMessage(rule, listedRecipients(policy) !== undefined)) {
      yield { kind, text: `${rule.type_url}: ${text}` };
    }
  }
}

function* ofMessage(rule: MessageRule, hasRecipients: boolean): Iterable<Remark> {
  const { type_url, allowed_contracts, allowed_methods } = rule;
  const anyRecipient = !hasRecipients && rule.allowed_recipients.length === 0;
  if (!isDecoded(type_url)) {
    yield rule.uncapped
      ? uncapped("it is not decoded")
      : never("it is not decoded; opt in with uncapped = true");
  } else if (type_url === EXECUTE_CONTRACT) {
    if (allowed_contracts.length === 0 || allowed_methods.length === 0) {
      yield never("it needs allowed_contracts and allowed_methods");
    }
    for (const method of allowed_methods) {
      if (!CW20_METHODS.has(method)) yield uncapped(`all that the method ${method} does, beyond its funds`);
      else if (anyRecipient) yield open(`any recipient of ${method} passes (allowed_recipients)`);
    }
  } else if (type_url === IBC_TRANSFER) {
    if (rule.allowed_channels.length === 0 || anyRecipient) {
      yield never("it needs allowed_channels and allowed_recipients");
    }
    if (rule.allow_memo) yield open("a memo passes, and can send the funds on (allow_memo)");
  } else if (type_url.startsWith(STAKING)) {
    if (rule.allowed_validators.length === 0) yield never("it needs allowed_validators");
  } else if (type_url.startsWith("/cosmos.bank.") && anyRecipient) {
    yield open("any recipient passes (allowed_recipients)");
  }
}
