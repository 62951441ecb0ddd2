/** Each way past a Cosmos policy that we know of. */
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { MsgExec, MsgGrant } from "cosmjs-types/cosmos/authz/v1beta1/tx";
import { MsgMultiSend } from "cosmjs-types/cosmos/bank/v1beta1/tx";
import { MsgSetWithdrawAddress } from "cosmjs-types/cosmos/distribution/v1beta1/tx";
import { MsgGrantAllowance } from "cosmjs-types/cosmos/feegrant/v1beta1/tx";
import { MsgDeposit } from "cosmjs-types/cosmos/gov/v1beta1/tx";
import { MsgBeginRedelegate, MsgDelegate } from "cosmjs-types/cosmos/staking/v1beta1/tx";
import { MsgExecuteContract, MsgInstantiateContract } from "cosmjs-types/cosmwasm/wasm/v1/tx";
import { MsgTransfer } from "cosmjs-types/ibc/applications/transfer/v1/tx";
import { expect, test } from "vitest";
import { addressOf } from "../../core/signing/addresses.ts";
import { checkPolicy } from "../../core/signing/check.ts";
import { judge } from "../../core/signing/judge.ts";
import { policySchema } from "../../core/signing/policy.ts";
import { review } from "../../core/signing/review.ts";
import { accountFrom, coin, packed, SEND, send, signDoc } from "../harness/cosmos.ts";
import { seededBytes } from "../harness/seeded.ts";

const KIND = { chain: "cosmos", address_style: "cosmos", default_hrp: "cosmos" };
const [publicKey, otherKey] = ["key", "other"].map((seed) => secp256k1.getPublicKey(seededBytes(seed, 32)));
const KEY = addressOf(KIND, publicKey);
const [FRIEND, THIEF, CONTRACT] = ["friend", "thief", "contract"].map((seed) => accountFrom(seed));
const pay = (amount, denom, to = FRIEND) => send(KEY, to, coin(amount, denom));
const only = ({ typeUrl }, fields) => ({ allowed_messages: [{ type_url: typeUrl, ...fields }] });
const execute = (json, fields) =>
  packed(MsgExecuteContract, { sender: KEY, contract: CONTRACT, msg: Buffer.from(json), ...fields });
const calling = (...allowed_methods) =>
  only(MsgExecuteContract, { allowed_contracts: [CONTRACT], allowed_methods, allowed_recipients: [FRIEND] });
const BASE = { per_tx_cap_lamports: "1000", allowed_messages: [{ type_url: SEND }] };

/** The code of the refusal; or, if it passes, what each denom is charged. */
function decide(messages, fields = {}, options = {}) {
  const transaction = {
    bytes: signDoc(options.publicKey ?? publicKey, messages, options),
    expectedChainId: options.expected,
  };
  const intent = judge({ ...KIND, address: KEY }, policySchema.parse({ ...BASE, ...fields }), transaction, 0);
  const refusal = intent.refused ? intent : intent.denial;
  if (refusal) return refusal.cause;
  const totals = { ...(intent.uncapped.length > 0 && { uncapped: intent.uncapped }) };
  for (const { asset, amount } of intent.spends) totals[asset] = (totals[asset] ?? 0) + Number(amount);
  return totals;
}

test("C1: a message's own cap, recipients, contracts and methods all bind, over the whole transaction", () => {
  const rule = only({ typeUrl: SEND }, { per_tx_cap: { uatom: "100" }, allowed_recipients: [FRIEND] });
  expect(decide([pay(60), pay(40, "uatom", FRIEND.toUpperCase())], rule)).toEqual({ uatom: 100 });
  expect(decide([pay(60), pay(41)], rule)).toBe("per_tx_cap");
  expect(decide([pay(1, "uatom", THIEF)], rule)).toBe("recipient_not_allowed");
  expect(decide([pay(1, "uatom", THIEF)], { allowed_recipients: [{ addresses: [FRIEND] }] })).toBe(
    "recipient_not_allowed",
  );
  expect(decide([execute('{"swap":{}}', { contract: THIEF })], calling("swap"))).toBe("contract_not_allowed");
  expect(decide([execute('{"drain":{}}')], calling("swap"))).toBe("method_not_allowed");
  expect(decide([pay(1)], { allowed_messages: [] })).toBe("msg_not_allowed");
});

test("C1: a limit that a type of message cannot keep does not load", () => {
  for (const [type, more] of [[MsgExec], [MsgBeginRedelegate], [MsgDeposit, { uncapped: true }]]) {
    const policy = policySchema.parse(only(type, { per_tx_cap: { uatom: "1" }, ...more }));
    expect([...checkPolicy("cosmos", policy)]).toMatchObject([
      { key: ["allowed_messages", 0, "per_tx_cap"] },
    ]);
  }
});

test("C2: each denom has its own cap, and one that is not listed is denied", () => {
  expect(decide([pay(1000), pay(1000, "uosmo")])).toEqual({ uatom: 1000, uosmo: 1000 });
  expect(decide([pay(1001, "uosmo")])).toBe("per_tx_cap");
  const listed = { allowed_denoms: [{ denom: "uatom", per_tx_cap: "5" }] };
  expect(decide([pay(6)], listed)).toBe("per_tx_cap");
  expect(decide([pay(1, "uosmo")], listed)).toBe("asset_not_allowed");
  expect(decide([pay(1, "constructor")], only({ typeUrl: SEND }, { per_tx_cap: { uatom: "5" } }))).toBe(
    "asset_not_allowed",
  );
});

test("C3: an amount is plain decimal digits below 2^256", () => {
  for (const amount of ["", " 5 ", "0x10", "-1", "+1", "010", "1e3", "1_0", "1.0", "٣", 2n ** 256n]) {
    expect(decide([pay(amount)]), `${amount}`).toBe("decode_failed");
  }
  expect(decide([pay(2n ** 256n - 1n)])).toBe("per_tx_cap");
});

test("C4: unknown fields, wrong wire types, repeated fields and extension options are refused at every level", () => {
  const withTail = (...tail) => [{ typeUrl: SEND, value: Uint8Array.of(...pay(1).value, ...tail) }];
  const secondRecipient = [0x12, THIEF.length, ...Buffer.from(THIEF)];
  for (const tail of [[0x20, 1], [0x18, 1], secondRecipient, [0x1a, 0x7f], [0x1a, 0x80, 0]]) {
    expect(decide(withTail(...tail)), `${tail}`).toBe("decode_failed");
  }
  expect(
    decide(
      [pay(1)],
      {},
      { auth: ({ signerInfos }) => signerInfos.push(...Array(256).fill({ sequence: 0n })) },
    ),
  ).toBe("decode_failed");
  for (const field of ["extensionOptions", "nonCriticalExtensionOptions"]) {
    expect(decide([pay(1)], {}, { body: { [field]: [{ typeUrl: "/x" }] } })).toBe("decode_failed");
  }
});

test("C5: fees are counted and capped, and tips, payers and granters are denied", () => {
  expect(decide([pay(900)], {}, { fee: [coin(100), coin(7, "uosmo")] })).toEqual({ uatom: 1000, uosmo: 7 });
  expect(decide([pay(901)], {}, { fee: [coin(100)] })).toBe("per_tx_cap");
  expect(
    decide([pay(1)], { allowed_denoms: [{ denom: "uatom", fee_cap: "99" }] }, { fee: [coin(100)] }),
  ).toBe("fee_cap");
  const onlyNested = {
    per_tx_cap_lamports: undefined,
    ...only({ typeUrl: SEND }, { per_tx_cap: { uatom: "99" } }),
  };
  expect(decide([pay(1)], onlyNested, { fee: [coin(100)] })).toBe("fee_cap");
  const tip = { auth: (info) => Object.assign(info, { tip: { amount: [coin(1)], tipper: KEY } }) };
  expect(decide([pay(1)], {}, tip)).toBe("option_not_allowed");
  for (const role of ["payer", "granter"]) {
    const options = { auth: ({ fee }) => Object.assign(fee, { [role]: FRIEND }) };
    expect(decide([pay(1)], {}, options)).toBe("option_not_allowed");
    expect(decide([pay(1)], { allowed_fee_payers: [FRIEND] }, options)).toEqual({ uatom: 1 });
  }
});

test("C6: the policy pins the chain, whatever the caller expects", () => {
  const pinned = { chain_ids: ["cosmoshub-4"] };
  expect(decide([pay(1)], pinned)).toEqual({ uatom: 1 });
  expect(decide([pay(1)], pinned, { chainId: "osmosis-1", expected: "osmosis-1" })).toBe("chain_not_allowed");
  expect(decide([pay(1)], pinned, { expected: "osmosis-1" })).toBe("validation_failed");
});

test("C7: every output of a multi-send counts, and IBC needs a pinned channel and receiver and no memo", () => {
  const outputs = (...to) =>
    packed(MsgMultiSend, {
      inputs: [{ address: KEY, coins: [coin(600 * to.length)] }],
      outputs: to.map((address) => ({ address, coins: [coin(600)] })),
    });
  const multi = only(MsgMultiSend, { allowed_recipients: [FRIEND] });
  expect(decide([outputs(FRIEND)], multi)).toEqual({ uatom: 600 });
  expect(decide([outputs(FRIEND, FRIEND)], multi)).toBe("per_tx_cap");
  expect(decide([outputs(THIEF)], multi)).toBe("recipient_not_allowed");

  const receiver = accountFrom("friend", "osmo");
  const ibc = (fields) => [
    packed(MsgTransfer, {
      sourcePort: "transfer",
      sourceChannel: "channel-1",
      token: coin(5),
      sender: KEY,
      receiver,
      timeoutTimestamp: 9n,
      ...fields,
    }),
  ];
  const rule = (fields) =>
    only(MsgTransfer, { allowed_channels: ["channel-1"], allowed_recipients: [receiver], ...fields });
  expect(decide(ibc(), rule())).toEqual({ uatom: 5 });
  expect(decide(ibc({ sourceChannel: "channel-2" }), rule())).toBe("channel_not_allowed");
  expect(decide(ibc({ receiver: FRIEND }), rule())).toBe("recipient_not_allowed");
  expect(decide(ibc(), rule({ allowed_recipients: [] }))).toBe("recipient_not_allowed");
  expect(decide(ibc({ memo: "{}" }), rule())).toBe("option_not_allowed");
  expect(decide(ibc({ memo: "{}" }), rule({ allow_memo: true }))).toEqual({ uatom: 5 });
});

test("C8: lasting access is denied though listed, and what MsgExec hides is judged too", () => {
  for (const type of [MsgGrant, MsgGrantAllowance, MsgSetWithdrawAddress]) {
    expect(decide([packed(type, {})], only(type))).toBe("msg_not_allowed");
  }
  const exec = (...msgs) => packed(MsgExec, { grantee: KEY, msgs });
  const both = { allowed_messages: [{ type_url: SEND }, { type_url: MsgExec.typeUrl }] };
  expect(decide([exec(pay(1))])).toBe("msg_not_allowed");
  expect(decide([exec(send(FRIEND, THIEF, coin(5)), exec(pay(2)))], both)).toEqual({ uatom: 7 });
  expect(decide([pay(500), exec(pay(501))], both)).toBe("per_tx_cap");
  expect(decide([exec(packed(MsgGrant, {}))], both)).toBe("msg_not_allowed");
  expect(decide([exec(exec(exec(pay(1))))], both)).toBe("msg_not_allowed");
});

test("C9: a contract call has one method, its funds and CW20 amounts count, and the rest is uncapped", () => {
  const cw20 = (amount, recipient = FRIEND) => execute(JSON.stringify({ transfer: { recipient, amount } }));
  expect(decide([execute('{"swap":{"a:":[{"b":1}]}}', { funds: [coin(9)] })], calling("swap"))).toEqual({
    uatom: 9,
    uncapped: [MsgExecuteContract.typeUrl],
  });
  expect(
    review("cosmos", policySchema.parse(calling("swap"))).filter(({ kind }) => kind === "uncapped"),
  ).toHaveLength(1);
  expect(decide([cw20("8")], calling("transfer"))).toEqual({ [`cw20:${CONTRACT}`]: 8 });
  expect(decide([cw20("1001")], calling("transfer"))).toBe("per_tx_cap");
  expect(decide([cw20("8", THIEF)], calling("transfer"))).toBe("recipient_not_allowed");
  const twice = `{"transfer":{"recipient":"${FRIEND}","amount":"9999","\\u0061mount":"1"}}`;
  for (const json of [
    "{}",
    '{"swap":{},"drain":{}}',
    '{"swap":{},"swap":{}}',
    twice,
    '["swap"]',
    "{",
    '{"transfer":{"amount":1}}',
  ]) {
    expect(decide([execute(json)], calling("swap", "transfer")), json).toBe("decode_failed");
  }
  expect(decide([execute('{"swap":{}}')], only(MsgExecuteContract))).toBe("contract_not_allowed");
  expect(decide([packed(MsgInstantiateContract, {})], only(MsgInstantiateContract))).toBe("msg_not_allowed");
});

test("C10: staking is decoded under a list of validators, and any other type needs an opt-in", () => {
  const [good, bad] = ["good", "bad"].map((seed) => accountFrom(seed, "cosmosvaloper"));
  const delegate = (validatorAddress) => [
    packed(MsgDelegate, { delegatorAddress: KEY, validatorAddress, amount: coin(3) }),
  ];
  const move = packed(MsgBeginRedelegate, {
    delegatorAddress: KEY,
    validatorSrcAddress: good,
    validatorDstAddress: bad,
    amount: coin(3),
  });
  expect(decide(delegate(good), only(MsgDelegate, { allowed_validators: [good] }))).toEqual({ uatom: 3 });
  expect(decide(delegate(bad), only(MsgDelegate, { allowed_validators: [good] }))).toBe(
    "validator_not_allowed",
  );
  expect(decide([move], only(MsgBeginRedelegate, { allowed_validators: [good] }))).toBe(
    "validator_not_allowed",
  );
  expect(decide([packed(MsgDeposit, {})], only(MsgDeposit))).toBe("msg_not_allowed");
  expect(decide([packed(MsgDeposit, {})], only(MsgDeposit, { uncapped: true }))).toEqual({
    uncapped: [MsgDeposit.typeUrl],
  });
});

test("C11: the mode, the sender, the signers and the key's type are checked, and a timeout can be required", () => {
  const invalid = [
    [[send(FRIEND, THIEF, coin(1))], {}],
    [[], {}],
    [[pay(1)], { publicKey: otherKey }],
    [[pay(1)], { keyType: "/ethermint.crypto.v1.ethsecp256k1.PubKey" }],
    [[pay(1)], { auth: ({ signerInfos }) => Object.assign(signerInfos[0].modeInfo.single, { mode: 127 }) }],
    [[pay(1)], { auth: ({ signerInfos }) => signerInfos.push(signerInfos[0]) }],
  ];
  for (const [messages, options] of invalid) expect(decide(messages, {}, options)).toBe("validation_failed");
  const expiringAt = (seconds) =>
    decide([pay(1)], { max_lifetime_secs: 60 }, { bodyTail: [0x2a, 2, 8, seconds] });
  expect([0, 60, 61].map(expiringAt)).toEqual(["option_not_allowed", { uatom: 1 }, "option_not_allowed"]);
  const unordered = { bodyTail: [0x20, 1] };
  expect(decide([pay(1)], {}, unordered)).toBe("option_not_allowed");
  expect(decide([pay(1)], { allow_unordered: true }, unordered)).toEqual({ uatom: 1 });
  expect(decide([pay(1)], { require_timeout: true })).toBe("option_not_allowed");
  expect(decide([pay(1)], { require_timeout: true }, { body: { timeoutHeight: 9n } })).toEqual({ uatom: 1 });
});
