import { Buffer } from "node:buffer";
import { type BcsType, bcs } from "@mysten/sui/bcs";
import type { Refusal } from "../refusal.ts";
import { sealError } from "./errors.ts";

const MAX_COMMANDS = 100;

type Decoded = typeof bcs.ProgrammableTransaction.$inferType;
export type Input = Decoded["inputs"][number];

interface ApprovalCall {
  readonly module: string;
  readonly function: string;
  readonly typeArguments: readonly string[];
  readonly inputs: readonly number[];
  /** The ID within the package. */
  readonly id: Uint8Array;
}

/** A transaction that only asks one package's policies for approval. */
export interface Ptb {
  readonly packageId: string;
  readonly inputs: readonly Input[];
  readonly calls: readonly ApprovalCall[];
}

/** The parser ignores trailing bytes and can read past a view's end, so it gets a copy and must give it back. */
export function decodeExactly<T, In>(type: BcsType<T, In>, bytes: Uint8Array): T | undefined {
  try {
    const value = type.parse(Uint8Array.from(bytes));
    const again = type.serialize(value as unknown as In, { maxSize: bytes.length + 1024 }).toBytes();
    return Buffer.compare(again, bytes) === 0 ? value : undefined;
  } catch {
    return undefined;
  }
}

/** The texts are the Rust server's. */
export function readPtb(bytes: Uint8Array): Ptb | Refusal {
  const invalid = (detail: string): Refusal => sealError("InvalidPTB", detail);
  const decoded = decodeExactly(bcs.ProgrammableTransaction, bytes);
  if (!decoded) return invalid("Invalid BCS");
  const { inputs, commands } = decoded;
  if (commands.length > MAX_COMMANDS) return invalid(`Too many commands in PTB (more than ${MAX_COMMANDS})`);
  if (inputs.length === 0 || commands.length === 0) return invalid("Empty PTB input or command");
  const packageId = commands[0]?.MoveCall?.package;
  if (!packageId) return invalid("Invalid first command");

  const calls: ApprovalCall[] = [];
  for (const { MoveCall: call } of commands) {
    if (!call) return invalid("Non MoveCall command");
    const used = call.arguments.flatMap((argument) => (argument.$kind === "Input" ? [argument.Input] : []));
    if (used.length < call.arguments.length) return invalid("Only pure inputs are allowed");
    if (used[0] === undefined) return invalid("Empty args");
    const first = inputs[used[0]]?.Pure;
    if (!first) return invalid("Invalid first parameter for seal_approve");
    const id = decodeExactly(bcs.byteVector(), Buffer.from(first.bytes, "base64"));
    if (!id) return invalid("Invalid BCS for first parameter for seal_approve");
    if (!call.function.startsWith("seal_approve") || call.package !== packageId)
      return invalid("Invalid function or package id");
    // The simulation adds inputs, which an index past the end would come to name.
    if (used.some((index) => index >= inputs.length)) return invalid("Input index out of range");
    calls.push({
      module: call.module,
      function: call.function,
      typeArguments: call.typeArguments,
      inputs: used,
      id,
    });
  }
  return inputs.some(({ FundsWithdrawal }) => FundsWithdrawal)
    ? invalid("Funds withdrawals are not allowed")
    : { packageId, inputs, calls };
}
