import { equalInConstantTime } from "../../bytes.ts";
import { MAX_SIGN_DOC_BYTES, MAX_SIGN_DOC_PARTS } from "../../limits.ts";
import { quote } from "../../refusal.ts";
import { accountBytes, addressOf, canonicalAddress } from "../addresses.ts";
import { Malformed } from "../byte-reader.ts";
import { own } from "../caps.ts";
import { type Intent, type Rule, type Spend, totalsOf } from "../intent.ts";
import { capText, type SigningKey, type Transaction } from "../judge.ts";
import { listedRecipients, type MessageRule, type Policy } from "../policy.ts";
import { isPublicKey } from "../signature.ts";
import { type Effect, effectOf, type Payment } from "./messages.ts";
import { type Any, publicKey, type SignDoc, signDoc } from "./sign-doc.ts";

const SIGN_MODE_DIRECT = 1n;
const MAX_EXEC_DEPTH = 2;

/** The digest follows the key's configured style, so a transaction may name only the types that go with it. */
const KEY_TYPES = {
  cosmos: ["/cosmos.crypto.secp256k1.PubKey"],
  evm: [
    "/ethermint.crypto.v1.ethsecp256k1.PubKey",
    "/injective.crypto.v1beta1.ethsecp256k1.PubKey",
    "/cosmos.evm.crypto.v1.ethsecp256k1.PubKey",
  ],
};

/** Fills in what a SignDoc would do. Gives the reason if it is not one for this key to sign. */
export function readSignDoc(
  key: SigningKey,
  policy: Policy,
  { bytes, expectedChainId }: Transaction,
  intent: Intent,
  now: number,
): string | undefined {
  if (bytes.length > MAX_SIGN_DOC_BYTES)
    throw new Malformed(`a SignDoc is at most ${MAX_SIGN_DOC_BYTES} bytes`);
  const doc = signDoc(bytes);
  const { chainId, body } = doc;
  if (!/^[!-~]{1,50}$/.test(chainId)) return "chain_id must be 1 to 50 ASCII characters";
  if (chainId !== (expectedChainId ?? chainId)) return `chain_id is ${quote(chainId)}, not expected_chain_id`;
  if (body.messages.length === 0) return "the transaction has no message";
  const invalid = signerFault(key, doc);
  if (invalid) return invalid;

  intent.chainId = chainId;
  judgeOptions(policy, doc, intent, now);
  const reading = new Reading(key, policy, intent);
  for (const message of body.messages) {
    if (!reading.add(message, 0)) return `the sender of ${quote(message.typeUrl)} is not this key`;
  }
  reading.finish();
  return undefined;
}

function signerFault(key: SigningKey, { authInfo: { signers, fee } }: SignDoc): string | undefined {
  const [first] = signers;
  if (!first || signers.length > (fee.payer ? 2 : 1))
    return "the key must be the one signer, beside a fee payer";
  const types = KEY_TYPES[key.address_style === "evm" ? "evm" : "cosmos"];
  if (!types.includes(first.publicKey.typeUrl))
    return `the signer's public key must be a ${types.join(" or ")}`;
  const point = publicKey(first.publicKey.value).key;
  // Only an EVM address needs the point decompressed, which is slow, and throws for bytes that are not one.
  const isReadable = key.address_style !== "evm" || isPublicKey("cosmos", point);
  if (!isReadable || addressOf(key, point) !== key.address) return "the signer is not this key";
  const isDirect = signers.every(({ mode }) => !mode.isMulti && mode.single.mode === SIGN_MODE_DIRECT);
  return isDirect ? undefined : "the sign mode must be direct";
}

function judgeOptions(
  policy: Policy,
  { chainId, body, authInfo }: SignDoc,
  intent: Intent,
  now: number,
): void {
  const denyOption = (what: string): void => intent.deny("option_not_allowed", `option not allowed: ${what}`);
  if (policy.chain_ids.length > 0 && !policy.chain_ids.includes(chainId)) {
    intent.deny("chain_not_allowed", `chain not allowed: ${chainId}`);
  }
  const { amount, payer, granter } = authInfo.fee;
  for (const paid of amount) intent.spends.push({ kind: "fee", asset: paid.denom, amount: paid.amount });
  for (const other of [payer, granter].filter(Boolean)) {
    if (!isListed(policy.allowed_fee_payers, other))
      denyOption(`${quote(other)} is not in allowed_fee_payers`);
  }
  if (authInfo.hasTip) denyOption("a tip");
  if (body.unordered !== 0n && !policy.allow_unordered) denyOption("an unordered transaction");
  if (policy.require_timeout && body.timeoutHeight === 0n && body.timeoutTime.seconds === 0n) {
    denyOption("a transaction with no timeout");
  }
  // A timeout by height could be any time away.
  const { seconds } = body.timeoutTime;
  const most = policy.max_lifetime_secs;
  if (most !== undefined && (seconds === 0n || seconds > BigInt(Math.floor(now / 1000) + most))) {
    denyOption(`a transaction with no timeout_timestamp within ${most} s`);
  }
}

function isListed(addresses: readonly string[], address: string): boolean {
  return addresses.includes(canonicalAddress("cosmos", address) ?? "");
}

class Reading {
  readonly #account: Uint8Array;
  readonly #policy: Policy;
  readonly #intent: Intent;
  readonly #spendsByRule = new Map<MessageRule, Spend[]>();

  constructor(key: SigningKey, policy: Policy, intent: Intent) {
    this.#account = accountBytes(key.address) as Uint8Array;
    this.#policy = policy;
    this.#intent = intent;
  }

  /** Returns false if the message is another account's. What it runs for a granter is counted as the key's own. */
  add(message: Any, depth: number): boolean {
    const { typeUrl } = message;
    const intent = this.#intent;
    if (!/^[!-~]{1,256}$/.test(typeUrl)) throw new Malformed("a type URL is not valid");
    intent.calls.push(typeUrl);
    const effect = effectOf(message);
    if (intent.calls.length + intent.spends.length + (effect?.payments?.length ?? 0) > MAX_SIGN_DOC_PARTS) {
      throw new Malformed(`it has more than ${MAX_SIGN_DOC_PARTS} messages and coins`);
    }
    const rule = this.#ruleFor(typeUrl, effect);
    if (!rule || !(effect || rule.uncapped)) {
      const why = rule ? " (it is not one that Keyhop decodes)" : "";
      intent.deny("msg_not_allowed", `message type not allowed: ${typeUrl}${why}`);
    } else if (!effect || effect.call?.isOpaque) intent.uncapped.push(typeUrl);
    if (!effect) return true;

    for (const payment of effect.payments ?? []) this.#pay(rule, payment, effect);
    if (rule) this.#judgeTargets(rule, effect);
    if (effect.inner && depth === MAX_EXEC_DEPTH) {
      intent.deny(
        "msg_not_allowed",
        `message type not allowed: ${typeUrl} (nested over ${MAX_EXEC_DEPTH} deep)`,
      );
    } else for (const inner of effect.inner ?? []) this.add(inner, depth + 1);
    const isOwn = (sender: string): boolean =>
      equalInConstantTime(accountBytes(sender) ?? new Uint8Array(), this.#account);
    return effect.senders.length > 0 && effect.senders.every(isOwn);
  }

  /** A message's own caps bound the sum over all messages of its kind. */
  finish(): void {
    for (const [{ per_tx_cap, type_url }, spends] of this.#spendsByRule) {
      if (Object.keys(per_tx_cap).length === 0) continue;
      for (const [denom, total] of totalsOf(spends)) {
        const cap = own(per_tx_cap, denom);
        if (cap === undefined) {
          this.#intent.deny("asset_not_allowed", `denom not allowed: ${quote(denom)} in ${type_url}`);
        } else if (total > BigInt(cap)) {
          this.#intent.deny("per_tx_cap", capText("per-tx", "cosmos", denom, `amount=${total} cap=${cap}`));
        }
      }
    }
  }

  #ruleFor(typeUrl: string, effect: Effect | undefined): MessageRule | undefined {
    const rules = this.#policy.allowed_messages.filter(({ type_url }) => type_url === typeUrl);
    const call = effect?.call;
    const forContract = rules.filter((rule) => call && isListed(rule.allowed_contracts, call.contract));
    return (
      forContract.find((rule) => rule.allowed_methods.includes(call?.method ?? "")) ??
      forContract[0] ??
      rules[0]
    );
  }

  #pay(rule: MessageRule | undefined, { kind, denom, amount, recipient }: Payment, effect: Effect): void {
    const shown = recipient === undefined ? undefined : canonicalAddress("cosmos", recipient);
    if (recipient !== undefined && !shown) throw new Malformed(`${quote(recipient)} is not an address`);
    const spend: Spend = { kind: "transfer", asset: denom, amount, recipient: shown };
    this.#intent.spends.push(spend);
    if (!rule) return;
    this.#spendsByRule.set(rule, [...(this.#spendsByRule.get(rule) ?? []), spend]);
    if (!shown) return;
    // A message's own list of contracts stands for its recipients of funds.
    const isFunds = kind.endsWith(".funds");
    const ofRule = rule.allowed_recipients.length > 0 && !isFunds ? rule.allowed_recipients : undefined;
    const lists = [listedRecipients(this.#policy), ofRule].filter((list) => list !== undefined);
    if (lists.some((list) => !list.includes(shown)) || (effect.ibc && lists.length === 0)) {
      this.#intent.deny("recipient_not_allowed", `recipient not allowed: program=${kind} recipient=${shown}`);
    }
  }

  #judgeTargets(rule: MessageRule, { call, ibc, validators = [] }: Effect): void {
    const require = (holds: boolean, denied: Rule, text: string): void => {
      if (!holds) this.#intent.deny(denied, `${denied.replaceAll("_", " ")}: ${text}`);
    };
    for (const validator of validators) {
      require(isListed(rule.allowed_validators, validator), "validator_not_allowed", quote(validator));
    }
    if (call) {
      if (!canonicalAddress("cosmos", call.contract))
        throw new Malformed("a contract's address is not valid");
      require(isListed(rule.allowed_contracts, call.contract), "contract_not_allowed", call.contract);
      require(rule.allowed_methods.includes(call.method), "method_not_allowed", quote(call.method));
    }
    if (ibc) {
      const isPinned = ibc.port === "transfer" && rule.allowed_channels.includes(ibc.channel);
      require(isPinned, "channel_not_allowed", quote(`${ibc.port}/${ibc.channel}`));
      require(ibc.memo === "" || rule.allow_memo, "option_not_allowed", "a memo on an IBC transfer");
    }
  }
}
