export const REFUSAL_CODES = [
  // The caller
  "unauthenticated",
  "forbidden",
  "early_data",
  // The request
  "bad_request",
  "too_large",
  "not_found",
  "method_not_allowed",
  "conflict",
  "key_not_found",
  "not_a_target",
  // A policy
  "denied",
  "rate_limited",
  // The network
  "no_path",
  "disputed",
  "link_dry",
  "quota_exceeded",
  "relay_refused",
  "unreachable",
  "overloaded",
  "misconfigured",
  "fault",
] as const;

export type RefusalCode = (typeof REFUSAL_CODES)[number];

/** An expected "no". It is a plain value, so it crosses RPC and the tunnel unchanged. */
export interface Refusal {
  readonly refused: RefusalCode;
  /** Shown to the caller, so it never holds key, a token or a PIN. */
  readonly reason: string;
  /** A finer code, as stable, for an API that has its own. */
  readonly cause?: string;
  /** Which hop of a path is to blame, if another path may do better. */
  readonly hop?: number;
  readonly retryAfterSeconds?: number;
}

export function refuse(code: RefusalCode, reason: string): Refusal {
  return { refused: code, reason };
}

export function isRefusal(value: unknown): value is Refusal {
  return typeof value === "object" && value !== null && "refused" in value;
}

/** A refusal from so deep down that it is thrown. Its own fields outlast RPC, and its class does not. */
export class RefusalError extends Error {
  readonly refusal: Refusal;

  constructor(refusal: Refusal) {
    super(refusal.reason);
    this.refusal = refusal;
  }
}

export function refusalIn(error: unknown): Refusal | undefined {
  const { refusal, overloaded } = (error ?? {}) as { refusal?: unknown; overloaded?: unknown };
  // Cloudflare's own word for an object with too long a queue.
  if (overloaded === true) return refuse("overloaded", "too many requests are under way");
  return isRefusal(refusal) ? refusal : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Quotes a user's text for a message, with control characters escaped and the length bounded. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 128 ? `${text.slice(0, 128)}…` : text);
}
