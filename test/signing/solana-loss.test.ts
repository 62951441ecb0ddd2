/** Random and mutated messages are judged, and each that passes is signed and run on a real Solana runtime. */
import { ed25519 } from "@noble/curves/ed25519.js";
import { base58 } from "@scure/base";
import { getCompiledTransactionMessageDecoder } from "@solana/kit";
import * as budget from "@solana-program/compute-budget";
import * as system from "@solana-program/system";
import * as spl from "@solana-program/token";
import { expect, test } from "vitest";
import { totalsOf } from "../../core/signing/intent.ts";
import { judge } from "../../core/signing/judge.ts";
import { policySchema } from "../../core/signing/policy.ts";
import {
  ASSOCIATED_TOKEN,
  COMPUTE_BUDGET,
  SYSTEM,
  TOKEN,
  TOKEN_2022,
} from "../../core/signing/solana/programs.ts";
import { fc, seededBytes } from "../harness/seeded.ts";
import { addressFrom, compile, newChain, ownAccount, signerAt, transfer } from "../harness/solana.ts";

const secrets = new Map(
  ["key", "accomplice"]
    .map((seed) => seededBytes(seed, 32))
    .map((secret) => [base58.encode(ed25519.getPublicKey(secret)), secret]),
);
const [KEY, ACCOMPLICE] = secrets.keys();
const me = signerAt(KEY);
const TABLE = addressFrom("table");
const OWNERS = [ACCOMPLICE, addressFrom("friend"), addressFrom("stranger"), KEY];
const MINTS = await Promise.all(
  [TOKEN, TOKEN_2022].map(async (program) => {
    const mint = addressFrom(program);
    return {
      program,
      mint,
      accounts: await Promise.all(OWNERS.map((owner) => ownAccount(owner, mint, program))),
    };
  }),
);
const IN_TABLE = [...OWNERS.slice(1, 3), ...MINTS.flatMap(({ mint, accounts }) => [mint, ...accounts])];

const policy = policySchema.parse({
  allowed_programs: [SYSTEM, COMPUTE_BUDGET, TOKEN, TOKEN_2022, ASSOCIATED_TOKEN].map((id) => ({ id })),
  allowed_mints: MINTS.map(({ mint }) => ({ mint })),
});

const owner = fc.nat(OWNERS.length - 1);
const amount = fc.bigInt(1_000_000n, 50_000_000n);
const onToken = (build) =>
  fc
    .tuple(fc.constantFrom(...MINTS), owner, amount)
    .map(([{ program, mint, accounts }, i, value]) =>
      build(
        { mint, mine: accounts[3], theirs: accounts[i], other: OWNERS[i], value, program },
        { programAddress: program },
      ),
    );
const onSol = (build) => fc.tuple(owner, amount).map(([i, value]) => build(OWNERS[i], value));

const understood = fc.oneof(
  onSol((to, value) => transfer(KEY, to, value)),
  onSol((_, microLamports) => budget.getSetComputeUnitPriceInstruction({ microLamports })),
  fc
    .integer({ min: 100_000, max: 3_000_000 })
    .map((units) => budget.getSetComputeUnitLimitInstruction({ units })),
  onToken((t, on) =>
    spl.getTransferCheckedInstruction(
      { source: t.mine, mint: t.mint, destination: t.theirs, authority: me, amount: t.value, decimals: 0 },
      on,
    ),
  ),
  onToken((t) =>
    spl.getCreateAssociatedTokenIdempotentInstruction({
      payer: me,
      ata: t.theirs,
      owner: t.other,
      mint: t.mint,
      tokenProgram: t.program,
    }),
  ),
);
const hostile = fc.oneof(
  onSol((_, lamports) =>
    system.getCreateAccountInstruction({
      payer: me,
      newAccount: signerAt(ACCOMPLICE),
      lamports,
      space: 0,
      programAddress: SYSTEM,
    }),
  ),
  onSol((to) => system.getAssignInstruction({ account: me, programAddress: to })),
  onSol((to, value) => ({
    ...transfer(KEY, to, value),
    data: Uint8Array.of(...transfer(KEY, to, value).data, 0),
  })),
  onToken((t, on) =>
    spl.getTransferInstruction({ source: t.mine, destination: t.theirs, authority: me, amount: t.value }, on),
  ),
  onToken((t, on) =>
    spl.getApproveInstruction({ source: t.mine, delegate: t.other, owner: me, amount: t.value }, on),
  ),
  onToken((t, on) =>
    spl.getBurnInstruction({ account: t.mine, mint: t.mint, authority: me, amount: t.value }, on),
  ),
  onToken((t, on) =>
    spl.getSetAuthorityInstruction(
      { owned: t.mine, owner: me, authorityType: 2, newAuthority: ACCOMPLICE },
      on,
    ),
  ),
  onToken((t, on) =>
    spl.getCloseAccountInstruction({ account: t.mine, destination: t.other, owner: me }, on),
  ),
);
const scenario = fc.record({
  instructions: fc.array(fc.oneof({ weight: 6, arbitrary: understood }, hostile), {
    minLength: 1,
    maxLength: 4,
  }),
  form: fc.constantFrom({}, { version: 0 }, { version: 0, tables: { [TABLE]: IN_TABLE } }),
  payer: fc.constantFrom(KEY, KEY, KEY, ACCOMPLICE),
  // From the end, where the instructions are; or in the header.
  mutations: fc.array(
    fc.tuple(
      fc.oneof({ weight: 8, arbitrary: fc.integer({ min: -60, max: -1 }) }, fc.nat(4)),
      fc.oneof(fc.nat(17), fc.nat(255)),
    ),
    { maxLength: 2 },
  ),
});

/** What the key can still dispose of. Tokens under a delegate or another owner are as good as gone. */
function wealth(chain) {
  const isPlain =
    chain.svm.getAccount(KEY).programAddress === SYSTEM && chain.svm.getAccount(KEY).data.length === 0;
  const held = MINTS.map(({ mint, accounts }) => {
    const account = chain.tokens(accounts[3]);
    return [mint, account?.owner === KEY ? account.amount - account.delegatedAmount : 0n];
  });
  return new Map([["native", isPlain ? chain.svm.getBalance(KEY) : 0n], ...held]);
}

function reset(chain) {
  for (const address of [KEY, ACCOMPLICE]) chain.fund(address, 10n ** 12n);
  for (const { program, mint, accounts } of MINTS) {
    chain.addMint(mint, program);
    for (const i of [0, 1, 3]) chain.addTokens(accounts[i], program, mint, OWNERS[i], 10n ** 10n);
    chain.fund(accounts[2], 0n);
  }
}

test("the key never loses more, in SOL or in tokens, than it was charged", () => {
  const chain = newChain();
  chain.addTable(TABLE, IN_TABLE);
  const seen = { denied: 0, ran: 0, mutatedAndRan: 0, lostTokens: 0, exact: 0 };
  const property = fc.property(scenario, ({ instructions, form, payer, mutations }) => {
    const bytes = compile(payer, instructions, form);
    for (const [at, value] of mutations) bytes[at < 0 ? bytes.length + at : at] = value;
    const intent = judge({ chain: "solana", address: KEY }, policy, { bytes });
    if (intent.refused || intent.denial) return void seen.denied++;

    const { header, staticAccounts } = getCompiledTransactionMessageDecoder().decode(bytes);
    const signers = staticAccounts.slice(0, header.numSignerAccounts);
    if (!signers.every((signer) => secrets.has(signer))) return;
    reset(chain);
    const before = wealth(chain);
    const error = chain.run(
      bytes,
      Object.fromEntries(signers.map((signer) => [signer, ed25519.sign(bytes, secrets.get(signer))])),
    );
    const charged = totalsOf(intent.spends);
    for (const [asset, left] of wealth(chain)) {
      const loss = before.get(asset) - left;
      expect(loss).toBeLessThanOrEqual(charged.get(asset) ?? 0n);
      if (loss > 0n && asset !== "native") seen.lostTokens++;
      if (loss > 0n && loss === charged.get(asset)) seen.exact++;
    }
    if (!error) seen[mutations.length > 0 ? "mutatedAndRan" : "ran"]++;
  });
  fc.assert(property, { numRuns: 2500 });
  for (const [what, count] of Object.entries(seen)) expect(count, what).toBeGreaterThan(50);
});
