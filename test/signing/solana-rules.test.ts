/** Each way past a Solana policy that we know of. */
import {
  getSetComputeUnitLimitInstruction as unitLimit,
  getSetComputeUnitPriceInstruction as unitPrice,
} from "@solana-program/compute-budget";
import * as system from "@solana-program/system";
import * as spl from "@solana-program/token";
import { expect, test } from "vitest";
import { judge } from "../../core/signing/judge.ts";
import { policySchema } from "../../core/signing/policy.ts";
import { review } from "../../core/signing/review.ts";
import { associatedAccount } from "../../core/signing/solana/associated-account.ts";
import {
  ASSOCIATED_TOKEN,
  COMPUTE_BUDGET,
  PRECOMPILES,
  SYSTEM,
  TOKEN,
  TOKEN_2022,
} from "../../core/signing/solana/programs.ts";
import { addressFrom, compile, ownAccount, signerAt, transfer } from "../harness/solana.ts";

const [KEY, FRIEND, THIEF, MINT, OTHER_MINT, TABLE, SWAP] = [
  "key",
  "friend",
  "thief",
  "mint",
  "other",
  "table",
  "swap",
].map(addressFrom);
const me = signerAt(KEY);
const programs = (...ids) => ids.map((id) => ({ id }));
const BASE = {
  per_tx_cap_lamports: "10000000",
  allowed_programs: programs(
    SYSTEM,
    COMPUTE_BUDGET,
    TOKEN,
    TOKEN_2022,
    ASSOCIATED_TOKEN,
    PRECOMPILES[0],
    SWAP,
  ),
  allowed_mints: [{ mint: MINT, per_tx_cap: "100" }],
  allowed_recipients: [{ addresses: [FRIEND] }],
};

/** The code of the refusal; or, if it passes, what each asset is charged. */
function decide(message, fields = {}, claims = {}) {
  const bytes = Array.isArray(message) ? compile(KEY, message) : message;
  const intent = judge({ chain: "solana", address: KEY }, policySchema.parse({ ...BASE, ...fields }), {
    bytes,
    ...claims,
  });
  const refusal = intent.refused ? intent : intent.denial;
  if (refusal) return refusal.cause;
  const totals = { ...(intent.uncapped.length > 0 && { uncapped: intent.uncapped }) };
  for (const { asset, amount } of intent.spends) totals[asset] = (totals[asset] ?? 0) + Number(amount);
  return totals;
}

const raw = (programAddress, data, accounts = [KEY, THIEF, THIEF]) => ({
  programAddress,
  data: Uint8Array.from(data),
  accounts: accounts.map((address) => ({ address, role: address === KEY ? 3 : 1 })),
});
const systemCall = (tag) => raw(SYSTEM, [tag, ...Array(51).fill(0)]);
const tokens = async (owner, amount, { mint = MINT, program = TOKEN, ...more } = {}) =>
  spl.getTransferCheckedInstruction(
    {
      source: await ownAccount(KEY, mint, program),
      mint,
      destination: await ownAccount(owner, mint, program),
      authority: me,
      amount,
      decimals: 0,
      ...more,
    },
    { programAddress: program },
  );

test("a transfer is charged with its fee, up to the cap exactly, and only to a listed recipient", () => {
  expect(decide([transfer(KEY, FRIEND, 9_995_000)])).toEqual({ native: 10_000_000 });
  expect(decide([transfer(KEY, FRIEND, 9_995_000), transfer(KEY, FRIEND, 1)])).toBe("per_tx_cap");
  expect(decide([transfer(KEY, THIEF, 1)])).toBe("recipient_not_allowed");
  expect(decide([transfer(KEY, FRIEND, 1)], { allowed_programs: [] })).toBe("program_not_allowed");
  expect(decide([transfer(KEY, FRIEND, 1)], { allowed_recipients: [{ addresses: [] }] })).toBe(
    "recipient_not_allowed",
  );
  expect(decide(compile(FRIEND, [transfer(FRIEND, KEY, 1)]))).toBe("validation_failed");
});

test("S1: a known instruction with a byte or an account too many is denied, even under an opt-in", () => {
  const good = transfer(KEY, FRIEND, 1);
  const optIn = { allowed_programs: [{ id: SYSTEM, uncapped_instructions: [""] }] };
  for (const change of [
    { data: Uint8Array.of(...good.data, 0) },
    { accounts: [...good.accounts, good.accounts[1]] },
  ]) {
    expect(decide([{ ...good, ...change }], optIn)).toBe("instruction_not_allowed");
  }
});

test("S2: an account from a lookup table is counted, and believed only if the operator pinned the table", () => {
  const viaTable = (amount) =>
    compile(KEY, [transfer(KEY, FRIEND, amount)], { version: 0, tables: { [TABLE]: [THIEF, FRIEND] } });
  const pinned = (...addresses) => ({ pinned_lookup_tables: [{ key: TABLE, addresses }] });
  expect(decide(viaTable(1), {}, { tableLengths: { [TABLE]: 2 } })).toBe("lookup_table_not_pinned");
  expect(decide(viaTable(1), {}, { tableLengths: { [TABLE]: 1 } })).toBe("validation_failed");
  expect(decide(viaTable(1), pinned(THIEF, FRIEND))).toEqual({ native: 5001 });
  expect(decide(viaTable(1), pinned(FRIEND, THIEF))).toBe("recipient_not_allowed");
  expect(decide(viaTable(10_000_000), { allowed_recipients: [] })).toBe("per_tx_cap");
});

test("S2: every table's writable entries come before any read-only one", async () => {
  const [source, to] = [await ownAccount(KEY, MINT, TOKEN), await ownAccount(FRIEND, MINT, TOKEN)];
  const tables = { [addressFrom(1)]: [MINT, source], [addressFrom(2)]: [to] };
  const pinned_lookup_tables = Object.entries(tables).map(([key, addresses]) => ({ key, addresses }));
  const message = compile(KEY, [await tokens(FRIEND, 7)], { version: 0, tables });
  expect(decide(message, { pinned_lookup_tables })).toEqual({ native: 5000, [MINT]: 7 });
});

test("S3: creating an account is denied", () => {
  const create = system.getCreateAccountInstruction({
    payer: me,
    newAccount: signerAt(THIEF),
    lamports: 1,
    space: 0,
    programAddress: SYSTEM,
  });
  for (const call of [create, systemCall(3), systemCall(13)])
    expect(decide([call])).toBe("instruction_not_allowed");
});

test.each([
  ["S4: transfers with a seed, and withdrawals from a nonce, are denied", [11, 5]],
  ["S5: assigning, allocating and taking over a nonce are denied", [1, 8, 9, 10, 6, 7]],
  ["S6: a durable nonce is denied", [4]],
])("%s", (_, tags) => {
  for (const tag of tags)
    expect(decide([systemCall(tag), transfer(KEY, FRIEND, 1)])).toBe("instruction_not_allowed");
});

test("S7: fees are counted and capped", () => {
  const pay = transfer(KEY, FRIEND, 0);
  const [limit, price] = [unitLimit({ units: 1001 }), unitPrice({ microLamports: 1500 })];
  expect(decide([limit, price, pay])).toEqual({ native: 5002 });
  expect(decide([price, pay])).toEqual({ native: 5600 });
  expect(decide([unitLimit({ units: 2 ** 32 - 1 }), price])).toEqual({ native: 7100 });
  expect(decide([raw(PRECOMPILES[0], [3, 0], []), pay])).toEqual({ native: 20_000 });
  expect(decide([unitLimit({ units: 1_400_000 }), unitPrice({ microLamports: 5e9 })])).toBe("per_tx_cap");
  expect(decide([price, pay], { fee_cap_lamports: "5599" })).toBe("fee_cap");
  expect(decide([price, unitPrice({ microLamports: 1 }), pay])).toBe("instruction_not_allowed");
  expect(decide([])).toBe("instruction_not_allowed");
  expect(decide(compile(FRIEND, [price, transfer(KEY, FRIEND, 9)]))).toEqual({ native: 9 });
});

test("S8: tokens are capped by mint, and go only to a listed owner's own account", async () => {
  expect(decide([await tokens(FRIEND, 100)])).toEqual({ native: 5000, [MINT]: 100 });
  expect(decide([await tokens(FRIEND, 100), await tokens(FRIEND, 1)])).toBe("per_tx_cap");
  expect(decide([await tokens(THIEF, 1)])).toBe("recipient_not_allowed");
  expect(decide([await tokens(FRIEND, 1, { mint: OTHER_MINT })])).toBe("asset_not_allowed");
  expect(
    decide([spl.getTransferInstruction({ source: THIEF, destination: FRIEND, authority: me, amount: 1 })]),
  ).toBe("instruction_not_allowed");
  for (const owner of Array.from({ length: 40 }, (_, i) => addressFrom(i))) {
    expect(associatedAccount(owner, TOKEN, MINT)).toBe(await ownAccount(owner, MINT, TOKEN));
  }
});

test("S9: approvals, authorities, burns and batches are denied, and an account closes only to the key", async () => {
  for (const tag of [4, 13, 6, 8, 15, 7, 14, 10, 38, 45, 255]) {
    expect(decide([raw(TOKEN, [tag, ...Array(9).fill(1)])])).toBe("instruction_not_allowed");
  }
  const close = (destination) => spl.getCloseAccountInstruction({ account: THIEF, destination, owner: me });
  expect(decide([close(KEY)])).toEqual({ native: 5000 });
  expect(decide([spl.getSyncNativeInstruction({ account: THIEF })])).toEqual({ native: 5000 });
  expect(decide([close(FRIEND)])).toBe("instruction_not_allowed");
  expect(decide([await tokens(FRIEND, 1, { authority: THIEF, multiSigners: [me] })])).toBe(
    "instruction_not_allowed",
  );
});

test("S10: Token-2022 has the same rules, is listed by itself, and its extensions are denied", async () => {
  const program = TOKEN_2022;
  expect(decide([await tokens(FRIEND, 5, { program })])).toEqual({ native: 5000, [MINT]: 5 });
  expect(decide([await tokens(FRIEND, 101, { program })])).toBe("per_tx_cap");
  expect(decide([await tokens(FRIEND, 5, { program })], { allowed_programs: programs(TOKEN) })).toBe(
    "program_not_allowed",
  );
  for (const tag of [26, 27, 29]) expect(decide([raw(program, [tag, 1, 0])])).toBe("instruction_not_allowed");
});

test("S11: rent for a token account is counted, and its owner must be the key or a listed recipient", async () => {
  const create = (owner, tokenProgram = TOKEN) =>
    spl.getCreateAssociatedTokenIdempotentInstructionAsync({ payer: me, owner, mint: MINT, tokenProgram });
  expect(decide([await create(FRIEND)])).toEqual({ native: 2_044_280 });
  expect(decide([{ ...(await create(KEY)), data: new Uint8Array() }])).toEqual({ native: 2_044_280 });
  expect(decide([await create(THIEF)])).toBe("recipient_not_allowed");
  expect(decide([await create(FRIEND, SWAP)])).toBe("instruction_not_allowed");
});

test("S12: another program passes only by an opt-in to its instruction, and is shown as uncapped", () => {
  const optIn = { allowed_programs: [{ id: SWAP, uncapped_instructions: ["E517"] }] };
  expect(decide([raw(SWAP, [0xe5, 0x17, 9])])).toBe("instruction_not_allowed");
  expect(decide([raw(SWAP, [0xe5, 0x17, 9])], optIn)).toEqual({ native: 5000, uncapped: [SWAP] });
  expect(decide([raw(SWAP, [0xe5, 0x18])], optIn)).toBe("instruction_not_allowed");
  expect(review("solana", policySchema.parse(optIn))).toContainEqual({
    kind: "uncapped",
    text: `${SWAP}: instructions that begin e517`,
  });
  expect(review("solana", policySchema.parse(BASE))).toContainEqual({
    kind: "never",
    text: expect.stringContaining(SWAP),
  });
});

test("S13: only a legacy or version 0 message in its one encoding is read", () => {
  const good = [...compile(KEY, [transfer(KEY, FRIEND, 1)])];
  const programIndexAt = good.length - 17;
  const variants = {
    "version 1": [0x81, ...good],
    "a trailing byte": [...good, 0],
    "a length that is not minimal": [...good.slice(0, 3), 0x83, 0, ...good.slice(4)],
    "a repeated key": good.toSpliced(36, 32, ...good.slice(4, 36)),
    "a program out of range": good.with(programIndexAt, 3),
    "the payer as program": good.with(programIndexAt, 0),
    "an account out of range": good.with(programIndexAt + 3, 3),
    "no instruction list": good.slice(0, 132),
    "a read-only payer": good.with(1, 1),
    "too many bytes": [...good, ...Array(1232).fill(0)],
  };
  expect(decide(Uint8Array.from(good))).toEqual({ native: 5001 });
  for (const [name, bytes] of Object.entries(variants))
    expect(decide(Uint8Array.from(bytes)), name).toBe("decode_failed");
});

test("S14: the cluster that a caller names changes nothing", () => {
  const [ok, tooMuch] = [1, 10_000_000].map((amount) => [transfer(KEY, FRIEND, amount)]);
  expect(decide(ok, {}, { expectedChainId: "devnet" })).toEqual({ native: 5001 });
  expect(decide(tooMuch, {}, { expectedChainId: "devnet" })).toBe("per_tx_cap");
});
