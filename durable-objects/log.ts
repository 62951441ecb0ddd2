import { messageOf } from "../core/refusal.ts";

/** One JSON line, so that no text can forge a second. Keyhop's errors never hold key. */
export function logFault(where: string, error: unknown): void {
  console.error(JSON.stringify({ fault: where, cause: messageOf(error) }));
}
