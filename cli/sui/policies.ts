/**
 * The stand-in's scripted policies, each as `MODULE::seal_approve`:
 *
 *     owner      (id)           the ID begins with the sender's address
 *     allowlist  (id, list)     the ID begins with the list's, and the sender is a member
 *     time_lock  (id, clock)    the ID is a time in milliseconds, which has passed
 */
import { bcs } from "@mysten/sui/bcs";
import { GrpcTypes } from "@mysten/sui/grpc";
import { GrpcFailure, INVALID_ARGUMENT, type Ledger } from "./ledger.ts";

const { Input_InputKind: KIND, ExecutionError_ExecutionErrorKind: ERROR } = GrpcTypes;
const STALE_CHAIN = 93492n;
const NO_ACCESS = 77n;

export function simulate(
  ledger: Ledger,
  { transaction, checks }: GrpcTypes.SimulateTransactionRequest,
): object {
  const data = transaction?.kind?.data;
  if (data?.oneofKind !== "programmableTransaction")
    throw new GrpcFailure(INVALID_ARGUMENT, "send a structured transaction");
  const { inputs, commands } = data.programmableTransaction;
  const sender = transaction?.sender ?? "";
  const isChecked = checks !== GrpcTypes.SimulateTransactionRequest_TransactionChecks.DISABLED;
  const completed = inputs.map((input) => {
    if (!input.objectId) return input;
    const { owner } = ledger.stored(input.objectId);
    if (isChecked && owner && owner !== sender)
      throw new GrpcFailure(INVALID_ARGUMENT, `Object ${input.objectId} is not the sender's`);
    const { objectId, version, digest } = ledger.object(input.objectId);
    return owner
      ? { kind: KIND.IMMUTABLE_OR_OWNED, objectId, version, digest }
      : { kind: KIND.SHARED, objectId, version: 1n, mutable: false };
  });
  // Without checks, it is the SDK that asks, to have its inputs completed.
  if (!isChecked) {
    const kind = {
      ...transaction?.kind,
      data: { ...data, programmableTransaction: { inputs: completed, commands } },
    };
    return { transaction: { transaction: { ...transaction, kind }, effects: { status: { success: true } } } };
  }
  const calls = commands.flatMap(({ command }) =>
    command.oneofKind === "moveCall" ? [command.moveCall] : [],
  );
  const error = calls
    .map((call) =>
      run(
        ledger,
        sender,
        call,
        call.arguments.map(({ input = 0 }) => inputs[input] ?? {}),
      ),
    )
    .find(Boolean);
  return { transaction: { effects: { status: { success: !error, error } } } };
}

function run(
  ledger: Ledger,
  sender: string,
  call: GrpcTypes.MoveCall,
  [first, second]: GrpcTypes.Input[],
): GrpcTypes.ExecutionError | undefined {
  const abort = (abortCode: bigint): GrpcTypes.ExecutionError => ({
    kind: ERROR.MOVE_ABORT,
    description: `MoveAbort in ${call.module}::${call.function}, code ${abortCode}`,
    errorDetails: {
      oneofKind: "abort",
      abort: { abortCode, location: { package: call.package, module: call.module } },
    },
  });
  const pure = (input?: GrpcTypes.Input): Uint8Array => Uint8Array.from(input?.pure ?? []);
  const u64 = (bytes: Uint8Array): number =>
    bytes.length === 8 ? Number(bcs.u64().parse(bytes)) : Number.NaN;
  if (call.package === ledger.sealPackage && call.function === "check_staleness") {
    return u64(pure(first)) - ledger.now <= u64(pure(second)) ? undefined : abort(STALE_CHAIN);
  }
  const id = bcs.byteVector().parse(pure(first));
  const begins = (address = "none"): boolean => `0x${Buffer.from(id).toString("hex")}`.startsWith(address);
  const policies: Partial<Record<string, () => boolean | undefined>> = {
    "owner::seal_approve": () => begins(sender),
    "allowlist::seal_approve": () =>
      begins(second?.objectId) && ledger.stored(second?.objectId).members?.includes(sender),
    "time_lock::seal_approve": () => u64(Uint8Array.from(id)) <= ledger.now,
  };
  const approves = policies[`${call.module}::${call.function}`];
  if (!approves)
    return {
      kind: ERROR.FUNCTION_NOT_FOUND,
      description: "FunctionNotFound",
      errorDetails: { oneofKind: undefined },
    };
  return approves() ? undefined : abort(NO_ACCESS);
}
