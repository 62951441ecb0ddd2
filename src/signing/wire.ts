/** openKMS's forms: its statuses, its error body, and what it takes as a request. */
import { base64 } from "@scure/base";
import type * as z from "zod";
import { keyPath } from "../../core/config/problems.ts";
import { tryParse } from "../../core/json.ts";
import { isRefusal, type Refusal, type RefusalCode, refuse } from "../../core/refusal.ts";
import { readJsonObject, readJsonRequest } from "../body.ts";
import type { Access } from "../contract.ts";
import { refusalAs, STATUS } from "../responses.ts";

/** A request has no long list, so a small limit also bounds the work of checking it. */
const MAX_REQUEST_BYTES = 256 * 1024;

const BY_CODE: Record<RefusalCode, number> = { ...STATUS, forbidden: 403, too_large: 413 };
const BY_CAUSE = new Map([
  ["unsupported_media_type", 415],
  ["invalid_field", 422],
  ["hsm_bad_signature", 500],
]);

export function signerRefusal(refusal: Refusal, access: Access): Response {
  const { refused, cause = refused } = refusal;
  const error =
    refused === "unauthenticated" && access === "operator" ? "bad or missing admin token" : refusal.reason;
  return refusalAs(refusal, BY_CAUSE.get(cause) ?? BY_CODE[refused], { error, code: cause });
}

export async function readFields(
  request: Request,
  needsType = true,
): Promise<{ fields: Record<string, unknown> } | Refusal> {
  return (needsType ? readJsonRequest : readJsonObject)(request, MAX_REQUEST_BYTES);
}

export async function readRequest<T>(
  request: Request,
  schema: z.ZodType<T>,
  needsType = true,
): Promise<T | Refusal> {
  const body = await readFields(request, needsType);
  if (isRefusal(body)) return body;
  const parsed = tryParse(schema, body.fields);
  if (parsed?.success) return parsed.data;
  const issue = parsed?.error.issues[0];
  const reason = issue
    ? `${keyPath(issue.path)}: ${issue.message.replace(/^Invalid input.*undefined$/, "is missing")}`
    : "the body is malformed throughout";
  return { ...refuse("bad_request", reason), cause: "invalid_field" };
}

export function fromBase64(text: string): Uint8Array | undefined {
  try {
    return base64.decode(text);
  } catch {
    return undefined;
  }
}
