import type * as z from "zod";
import { concat } from "../core/bytes.ts";
import { describeProblems, problemsOf } from "../core/config/problems.ts";
import { decodeText } from "../core/config/text.ts";
import { isRecord, parseJson, tryParse } from "../core/json.ts";
import { MAX_BODY_BYTES } from "../core/limits.ts";
import { isRefusal, type Refusal, refuse } from "../core/refusal.ts";

/** Reads a JSON object, whatever the content type says. No body, or `null`, is an empty object. */
export async function readJsonObject(
  request: Request,
  limitBytes = MAX_BODY_BYTES,
): Promise<{ fields: Record<string, unknown>; text: string } | Refusal> {
  const body = await readJson(request, limitBytes);
  if (isRefusal(body)) return body;
  const fields = body.value ?? {};
  return isRecord(fields)
    ? { fields, text: body.text }
    : refuse("bad_request", "the body must be a JSON object");
}

/** For the APIs whose own servers insist on the content type. */
export async function readJsonRequest(
  request: Request,
  limitBytes: number,
): ReturnType<typeof readJsonObject> {
  if (/^application\/([\w.-]+\+)?json\b/i.test(request.headers.get("Content-Type") ?? ""))
    return readJsonObject(request, limitBytes);
  return {
    ...refuse("bad_request", "send the body as Content-Type: application/json"),
    cause: "unsupported_media_type",
  };
}

export async function readJson(
  request: Request,
  limitBytes: number,
  numbers?: "exactly",
): Promise<{ value: unknown; text: string } | Refusal> {
  const bytes = await readBytes(request, limitBytes);
  if (isRefusal(bytes)) return bytes;
  const text = bytes.length === 0 ? "" : decodeText(bytes);
  if (text === undefined) return refuse("bad_request", "the body is not UTF-8 text");
  const parsed = text.trim() === "" ? { value: null } : parseJson(text, numbers);
  return isRefusal(parsed) ? parsed : { ...parsed, text };
}

export async function readBytes(request: Request, limitBytes: number): Promise<Uint8Array | Refusal> {
  const tooLarge = (): Refusal => refuse("too_large", `the body is larger than ${limitBytes} bytes`);
  const declared = request.headers.get("Content-Length");
  if (declared !== null && declared !== "0")
    return Number(declared) > limitBytes ? tooLarge() : request.bytes();
  // Asked last, since it makes a stream.
  if (!request.body) return new Uint8Array();

  const chunks: Uint8Array[] = [];
  let lengthBytes = 0;
  for await (const chunk of request.body.values({ preventCancel: true })) {
    lengthBytes += chunk.length;
    if (lengthBytes > limitBytes) return tooLarge();
    chunks.push(chunk);
  }
  return concat(chunks);
}

export async function readBody<T>(
  request: Request,
  schema: z.ZodType<T>,
  limitBytes?: number,
): Promise<T | Refusal> {
  const body = await readJsonObject(request, limitBytes);
  return isRefusal(body) ? body : parsed("body", schema, body.fields);
}

export function readQuery<T>(request: Request, schema: z.ZodType<T>): T | Refusal {
  return parsed("query", schema, Object.fromEntries(new URL(request.url).searchParams));
}

function parsed<T>(what: string, schema: z.ZodType<T>, input: unknown): T | Refusal {
  const result = tryParse(schema, input);
  if (!result) return refuse("bad_request", `the ${what} is malformed throughout`);
  return result.success
    ? result.data
    : refuse("bad_request", describeProblems(what, problemsOf(result.error)));
}
