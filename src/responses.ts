import { isRefusal, type Refusal, type RefusalCode, refuse } from "../core/refusal.ts";
import { asRefusal } from "../durable-objects/log.ts";

/** A GET can consume keys, so no cache may keep any answer. */
const HEADERS = {
  "Content-Type": "application/json",
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
};

/** ETSI 014 knows only 400, 401 and 503, and every API here keeps to them where they fit. */
export const STATUS: Record<RefusalCode, number> = {
  unauthenticated: 401,
  forbidden: 401,
  not_a_target: 401,
  early_data: 425,
  bad_request: 400,
  too_large: 400,
  key_not_found: 400,
  not_found: 404,
  method_not_allowed: 405,
  conflict: 409,
  denied: 403,
  rate_limited: 429,
  no_path: 503,
  disputed: 503,
  link_dry: 503,
  quota_exceeded: 503,
  relay_refused: 503,
  unreachable: 503,
  overloaded: 503,
  misconfigured: 503,
  fault: 503,
};

export function jsonText(text: string, status = 200): Response {
  return new Response(text, { status, headers: HEADERS });
}

export function json<Body>(body: Body, status = 200): Response {
  return jsonText(JSON.stringify(body), status);
}

export function jsonOr<Body>(answer: Body | Refusal): Response | Refusal {
  return isRefusal(answer) ? answer : json(answer);
}

/** A refusal in an API's own form. */
export function refusalAs({ retryAfterSeconds = 1 }: Refusal, status: number, body: object): Response {
  const response = json(body, status);
  if (status === 503 || status === 429) response.headers.set("Retry-After", String(retryAfterSeconds));
  return response;
}

export function refusalResponse(refusal: Refusal, details: Record<string, unknown> = {}): Response {
  const { refused, reason } = refusal;
  return refusalAs(refusal, STATUS[refused], { message: reason, details: [{ code: refused, ...details }] });
}

export function fault(error: unknown): Refusal {
  return asRefusal(
    "request",
    error,
    refuse("fault", "the request failed on the server, whose log has the cause"),
  );
}
