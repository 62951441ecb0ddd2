import { asBuffer } from "../../bytes.ts";
import { isAllowedAsset, SOL } from "../caps.ts";
import type { Intent } from "../intent.ts";
import type { SigningKey, Transaction } from "../judge.ts";
import { listedRecipients, type Policy } from "../policy.ts";
import { associatedAccount } from "./associated-account.ts";
import { DECODERS, type Effect } from "./instructions.ts";
import { type Account, decodeMessage, type Instruction, type Message } from "./message.ts";
import { LAMPORTS_PER_SIGNATURE, TOKEN, TOKEN_2022 } from "./programs.ts";

const MAX_COMPUTE_UNITS = 1_400_000n;
const UNITS_PER_INSTRUCTION = 200_000n;
/** Rent is 6,960 lamports a byte, plus 128 bytes. A Token-2022 account grows with its mint's extensions. */
const RENT = new Map([
  [TOKEN, (165n + 128n) * 6960n],
  [TOKEN_2022, (256n + 128n) * 6960n],
]);

/** Fills in what a message would do. Gives the reason if it is not one for this key to sign. */
export function readMessage(
  key: SigningKey,
  policy: Policy,
  { bytes, tableLengths }: Transaction,
  intent: Intent,
): string | undefined {
  const message = decodeMessage(bytes);
  if (!message.signers.includes(key.address)) return "the key is not one of the message's signers";
  const reading = new Reading(key.address, policy, intent);
  for (const entry of message.tableEntries) {
    const isKnown = !tableLengths || reading.resolve(entry) || entry.index < (tableLengths[entry.table] ?? 0);
    if (!isKnown) return `address_lookup_tables lacks entry ${entry.index} of ${entry.table}`;
  }
  if (message.instructions.length === 0)
    intent.deny("instruction_not_allowed", "the message has no instruction");
  for (const instruction of message.instructions) reading.add(instruction);
  if (message.signers[0] === key.address)
    intent.spends.push({ kind: "fee", asset: SOL, amount: reading.fee(message) });
  return undefined;
}

/** Every transfer is counted, whoever pays it, so nothing rests on which account is whose. */
class Reading {
  readonly #address: string;
  readonly #policy: Policy;
  readonly #intent: Intent;
  readonly #budget = new Map<string, bigint>();
  #verifiedSignatures = 0;

  constructor(address: string, policy: Policy, intent: Intent) {
    this.#address = address;
    this.#policy = policy;
    this.#intent = intent;
  }

  add(instruction: Instruction): void {
    const { program, data } = instruction;
    const intent = this.#intent;
    intent.calls.push(program);
    const listed = this.#policy.allowed_programs.filter(({ id }) => id === program);
    if (listed.length === 0) intent.deny("program_not_allowed", `program not allowed: ${program}`);
    const effect = DECODERS.get(program)?.(instruction);
    const hex = asBuffer(data).toString("hex");
    const isOptedIn = listed.some((entry) =>
      entry.uncapped_instructions.some((prefix) => hex.startsWith(prefix)),
    );
    const fault = effect
      ? this.#apply(program, effect)
      : isOptedIn
        ? undefined
        : "it is not one that Keyhop decodes";
    if (fault) {
      intent.deny(
        "instruction_not_allowed",
        `instruction not allowed: program=${program} data=${hex.slice(0, 16)}: ${fault}`,
      );
    } else if (!effect) intent.uncapped.push(program);
  }

  /** The most that the message can cost its fee payer, whether or not it succeeds. */
  fee({ signers, instructions }: Message): bigint {
    const asked = this.#budget.get("limit") ?? UNITS_PER_INSTRUCTION * BigInt(instructions.length);
    const microLamports =
      (this.#budget.get("price") ?? 0n) * (asked < MAX_COMPUTE_UNITS ? asked : MAX_COMPUTE_UNITS);
    const signatures = BigInt(signers.length + this.#verifiedSignatures);
    return signatures * LAMPORTS_PER_SIGNATURE + (microLamports + 999_999n) / 1_000_000n;
  }

  /** A table only ever grows, so an entry that the operator pinned keeps its meaning. */
  resolve(account: Account): string | undefined {
    if (typeof account === "string") return account;
    return this.#policy.pinned_lookup_tables.find(({ key }) => key === account.table)?.addresses[
      account.index
    ];
  }

  /** Gives what is wrong with the instruction itself, if anything is. */
  #apply(program: string, effect: Effect): string | undefined {
    const { spends } = this.#intent;
    switch (effect.kind) {
      case "transfer":
        spends.push({
          kind: "transfer",
          asset: SOL,
          amount: effect.lamports,
          recipient: this.resolve(effect.to),
        });
        return this.#checkRecipient("SystemProgram::Transfer", effect.to);
      case "token transfer": {
        const mint = this.#checked(effect.mint);
        if (mint === undefined) return undefined;
        spends.push({
          kind: "transfer",
          asset: mint,
          amount: effect.amount,
          recipient: this.resolve(effect.to),
        });
        // Deriving accounts is slow, so a caller may not ask for it with mints of its own choice.
        if (!isAllowedAsset("solana", this.#policy, mint)) return undefined;
        return this.#checkRecipient("Token::TransferChecked", effect.to, (owner) =>
          associatedAccount(owner, program, mint),
        );
      }
      case "close token account": {
        const to = this.#checked(effect.to);
        return to === undefined || to === this.#address
          ? undefined
          : "an account may be closed only to the key itself";
      }
      case "create token account": {
        const tokenProgram = this.#checked(effect.tokenProgram);
        if (tokenProgram === undefined) return undefined;
        const amount = RENT.get(tokenProgram);
        if (amount === undefined) return "it names no token program";
        spends.push({ kind: "rent", asset: SOL, amount, recipient: this.resolve(effect.owner) });
        return this.#checkRecipient("AssociatedToken::Create", effect.owner);
      }
      case "budget":
        if (this.#budget.has(effect.setting)) return `the ${effect.setting} is set twice`;
        this.#budget.set(effect.setting, effect.value);
        return undefined;
      case "verify":
        this.#verifiedSignatures += effect.signatures;
        return undefined;
      case "harmless":
        return undefined;
      case "misshapen":
        return "its data or its accounts are not exactly the instruction's";
    }
  }

  #checkRecipient(kind: string, account: Account, accountOf?: (owner: string) => string): undefined {
    const listed = listedRecipients(this.#policy);
    const recipient = listed && this.#checked(account);
    if (!listed || recipient === undefined) return;
    const owners = [this.#address, ...listed];
    if (owners.includes(recipient) || (accountOf && owners.some((owner) => accountOf(owner) === recipient)))
      return;
    this.#intent.deny(
      "recipient_not_allowed",
      `recipient not allowed: program=${kind} recipient=${recipient}`,
    );
  }

  /** For an account that a rule depends on. If it gives nothing, the message is already denied. */
  #checked(account: Account): string | undefined {
    const address = this.resolve(account);
    if (address === undefined && typeof account !== "string") {
      const reason = `lookup table not pinned: an account that the policy checks comes from ${account.table}`;
      this.#intent.deny("lookup_table_not_pinned", reason);
    }
    return address;
  }
}
