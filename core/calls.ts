/** Named calls with a schema for each side, as the tunnel and neighbours exchange them in CBOR. */
import { decode } from "cborg";
import * as z from "zod";
import { tryParse } from "./json.ts";
import { isRefusal, REFUSAL_CODES, type Refusal, refuse } from "./refusal.ts";

export type Methods = Record<string, { params: z.ZodType; result: z.ZodType }>;
export type Params<M extends Methods, Name extends keyof M> = z.infer<M[Name]["params"]>;
export type Result<M extends Methods, Name extends keyof M> = z.infer<M[Name]["result"]> | Refusal;

export type Handlers<M extends Methods> = {
  [Name in keyof M]: (params: Params<M, Name>) => Result<M, Name> | Promise<Result<M, Name>>;
};

const refusalSchema = z.object({
  refused: z.enum(REFUSAL_CODES),
  reason: z.string().max(4096),
  cause: z.string().max(64).optional(),
  hop: z.int().min(0).optional(),
  retryAfterSeconds: z.int().min(1).max(86_400).optional(),
});

/** Gives nothing for bytes that are not one whole value. */
export function decodeCbor(bytes: Uint8Array): unknown {
  try {
    return decode(bytes, { rejectDuplicateMapKeys: true, allowIndefinite: false });
  } catch {
    return undefined;
  }
}

export async function answerCall<M extends Methods>(
  methods: M,
  handlers: Handlers<M>,
  method: string,
  params: unknown,
): Promise<unknown> {
  if (!Object.hasOwn(methods, method)) return refuse("not_found", "this side has no such method");
  const parsed = tryParse((methods[method] as Methods[string]).params, params);
  if (!parsed) return refuse("bad_request", `${method} is malformed throughout`);
  if (!parsed.success) {
    return refuse("bad_request", `${method} is malformed at ${parsed.error.issues[0]?.path.join(".")}`);
  }
  return (handlers[method] as (params: unknown) => unknown)(parsed.data);
}

export function readReply<M extends Methods, Name extends keyof M & string>(
  methods: M,
  method: Name,
  reply: unknown,
): Result<M, Name> {
  const parsed = tryParse<unknown>(
    isRefusal(reply) ? refusalSchema : (methods[method] as Methods[string]).result,
    reply,
  );
  return parsed?.success
    ? (parsed.data as Result<M, Name>)
    : refuse("fault", `the answer to ${method} is malformed`);
}
