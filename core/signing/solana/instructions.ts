/** The instructions that Keyhop understands. Each must have exactly its data and its accounts. */
import { ByteReader } from "../byte-reader.ts";
import type { Account, Instruction } from "./message.ts";
import {
  ASSOCIATED_TOKEN,
  COMPUTE_BUDGET,
  MEMO_PROGRAMS,
  PRECOMPILES,
  SYSTEM,
  TOKEN_PROGRAMS,
} from "./programs.ts";

export type Effect =
  | { kind: "transfer"; lamports: bigint; to: Account }
  | { kind: "token transfer"; amount: bigint; mint: Account; to: Account }
  | { kind: "close token account"; to: Account }
  | { kind: "create token account"; owner: Account; tokenProgram: Account }
  | { kind: "budget"; setting: "heap" | "limit" | "price" | "loaded data"; value: bigint }
  | { kind: "verify"; signatures: number }
  | { kind: "harmless" }
  /** A known tag in another shape, which the runtime might run all the same. No opt-in lets it through. */
  | { kind: "misshapen" };

/** Gives nothing for an instruction that it does not know. */
type Decoder = (instruction: Instruction) => Effect | undefined;

const BUDGET_SETTINGS = [undefined, "heap", "limit", "price", "loaded data"] as const;

export const DECODERS: ReadonlyMap<string, Decoder> = new Map<string, Decoder>([
  [SYSTEM, system],
  [COMPUTE_BUDGET, computeBudget],
  [ASSOCIATED_TOKEN, associatedToken],
  ...TOKEN_PROGRAMS.map((id): [string, Decoder] => [id, token]),
  ...MEMO_PROGRAMS.map((id): [string, Decoder] => [id, () => ({ kind: "harmless" })]),
  ...PRECOMPILES.map((id): [string, Decoder] => [
    id,
    ({ data }) => ({ kind: "verify", signatures: data[0] ?? 0 }),
  ]),
]);

function exactly(
  { data, accounts }: Instruction,
  dataBytes: number,
  accountCount: number,
  effect: (account: (i: number) => Account) => Effect,
): Effect {
  const fits = data.length === dataBytes && accounts.length === accountCount;
  return fits ? effect((i) => accounts[i] as Account) : { kind: "misshapen" };
}

function numberAt(data: Uint8Array, offset: number, lengthBytes: number): bigint {
  return new ByteReader(data.subarray(offset)).littleEndian(lengthBytes);
}

function system(instruction: Instruction): Effect | undefined {
  const { data } = instruction;
  if (data.length < 4 || numberAt(data, 0, 4) !== 2n) return undefined;
  return exactly(instruction, 12, 2, (at) => ({
    kind: "transfer",
    lamports: numberAt(data, 4, 8),
    to: at(1),
  }));
}

function computeBudget(instruction: Instruction): Effect {
  const { data } = instruction;
  const setting = BUDGET_SETTINGS[data[0] ?? 0];
  if (!setting) return { kind: "misshapen" };
  const valueBytes = setting === "price" ? 8 : 4;
  return exactly(instruction, 1 + valueBytes, 0, () => ({
    kind: "budget",
    setting,
    value: numberAt(data, 1, valueBytes),
  }));
}

/** More accounts would be multisig signers, or a transfer hook's. */
function token(instruction: Instruction): Effect | undefined {
  const { data } = instruction;
  switch (data[0]) {
    case 9:
      return exactly(instruction, 1, 3, (at) => ({ kind: "close token account", to: at(1) }));
    case 12:
      return exactly(instruction, 10, 4, (at) => ({
        kind: "token transfer",
        amount: numberAt(data, 1, 8),
        mint: at(1),
        to: at(2),
      }));
    case 17: // SyncNative, to which newer clients add the rent sysvar
      return exactly(instruction, 1, instruction.accounts.length === 2 ? 2 : 1, () => ({ kind: "harmless" }));
    default:
      return undefined;
  }
}

function associatedToken(instruction: Instruction): Effect | undefined {
  const { data, accounts } = instruction;
  if ((data[0] ?? 0) > 1) return undefined;
  // Older clients send no tag, and the rent sysvar as a seventh account.
  return exactly(instruction, Math.min(data.length, 1), accounts.length === 7 ? 7 : 6, (at) => ({
    kind: "create token account",
    owner: at(2),
    tokenProgram: at(5),
  }));
}
