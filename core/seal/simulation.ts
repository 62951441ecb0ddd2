/** The transaction that asks the chain for a policy's verdict, and what its result means. */

import { Buffer } from "node:buffer";
import { bcs } from "@mysten/sui/bcs";
import { GrpcTypes } from "@mysten/sui/grpc";
import type { Refusal } from "../refusal.ts";
import { sealError } from "./errors.ts";
import { UselessAnswer } from "./full-node.ts";
import type { Input, Ptb } from "./ptb.ts";
import { type SealSettings, suiId } from "./schema.ts";

const { Input_InputKind: KIND, ExecutionError_ExecutionErrorKind: ERROR } = GrpcTypes;
const CLOCK = suiId("0x6");
const GAS_UNITS = 55_000n;
const SEAL_PACKAGES: Partial<Record<string, string>> = {
  mainnet: "0xbabb2b101000d2f3926ddc2e2b435f4e4c2c634f70eb5671919b0a907df9f2cf",
  testnet: "0x8c1870cb43a490564f7e0df516098c74c5aa43c6c1b61b17dc99bc6a0bd9436d",
};

export function sealPackageOf({
  seal_package,
  network,
}: Pick<SealSettings, "seal_package" | "network">): string | undefined {
  return seal_package ?? SEAL_PACKAGES[network];
}

/** Checks stay on, or the node would not ask whether the user owns what it passes. */
export function simulationOf(
  seal: SealSettings,
  ptb: Ptb,
  user: string,
  gasPrice: bigint,
  now: number,
): GrpcTypes.SimulateTransactionRequest {
  const inputs = ptb.inputs.map(withoutVersion);
  const add = (input: GrpcTypes.Input): number => inputs.push(input) - 1;
  const times = [now, 1000 * seal.allowed_staleness_seconds].map((ms) =>
    add({ kind: KIND.PURE, pure: bcs.u64().serialize(ms).toBytes() }),
  );
  const clock = inputs.findIndex(({ objectId }) => objectId === CLOCK);
  const staleness = {
    package: sealPackageOf(seal),
    module: "time",
    function: "check_staleness",
    typeArguments: [],
    inputs: [...times, clock >= 0 ? clock : add({ kind: KIND.SHARED, objectId: CLOCK, mutable: false })],
  };
  const calls = [staleness, ...ptb.calls.map(({ id: _, ...call }) => ({ package: ptb.packageId, ...call }))];
  const commands = calls.map(({ inputs: used, typeArguments, ...target }): GrpcTypes.Command => {
    const args = used.map((input) => ({ kind: GrpcTypes.Argument_ArgumentKind.INPUT, input }));
    return {
      command: {
        oneofKind: "moveCall",
        moveCall: { ...target, typeArguments: [...typeArguments], arguments: args },
      },
    };
  });
  return {
    transaction: {
      version: 1,
      sender: user,
      kind: {
        kind: GrpcTypes.TransactionKind_Kind.PROGRAMMABLE_TRANSACTION,
        data: { oneofKind: "programmableTransaction", programmableTransaction: { inputs, commands } },
      },
      gasPayment: { objects: [], owner: user, price: gasPrice, budget: GAS_UNITS * gasPrice },
    },
    readMask: { paths: ["transaction.effects.status", "transaction.effects.gas_used"] },
    checks: GrpcTypes.SimulateTransactionRequest_TransactionChecks.ENABLED,
    doGasSelection: false,
  };
}

/** Only an explicit success is a grant. It throws where the node is at fault. */
export function verdictOf(
  seal: SealSettings,
  { transaction }: GrpcTypes.SimulateTransactionResponse,
): Refusal | undefined {
  const status = transaction?.effects?.status;
  if (status?.success === true && !status.error) return undefined;
  if (!status?.error) throw new UselessAnswer("a simulation with no outcome");
  const { kind, errorDetails, description = "the policy did not approve" } = status.error;
  const place = errorDetails.oneofKind === "abort" ? errorDetails.abort.location : undefined;
  const isOurs =
    status.error.command === 0n ||
    (place?.module === "time" && suiId(place.package ?? "") === sealPackageOf(seal));
  if (isOurs)
    throw new UselessAnswer(
      `a failed staleness check, so its clock or ours is behind, or seal_package is wrong: ${description}`,
    );
  if (kind === ERROR.FUNCTION_NOT_FOUND)
    return sealError("InvalidPTB", "The seal_approve function was not found on the module");
  return sealError("NoAccess", description.slice(0, 1024));
}

/** The policy must see each object as it is now, and not at a version of the caller's choice. */
function withoutVersion({ Pure, Object: object }: Input): GrpcTypes.Input {
  if (Pure) return { kind: KIND.PURE, pure: Buffer.from(Pure.bytes, "base64") };
  if (object?.SharedObject)
    return {
      kind: KIND.SHARED,
      objectId: object.SharedObject.objectId,
      mutable: object.SharedObject.mutable,
    };
  if (object?.Receiving) return { kind: KIND.RECEIVING, objectId: object.Receiving.objectId };
  return { kind: KIND.IMMUTABLE_OR_OWNED, objectId: object?.ImmOrOwnedObject?.objectId };
}
