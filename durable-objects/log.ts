import { messageOf, type Refusal, refusalIn } from "../core/refusal.ts";

/** One JSON line, so that no text can forge a second. Keyhop's errors never hold key. */
export function logFault(where: string, error: unknown): void {
  console.error(JSON.stringify({ fault: where, cause: messageOf(error) }));
}

/** What a caller is told of a call that threw. */
export function asRefusal(where: string, error: unknown, otherwise: Refusal): Refusal {
  const refusal = refusalIn(error);
  if (!refusal) logFault(where, error);
  return refusal ?? otherwise;
}
