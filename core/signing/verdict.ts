import { isRefusal, type Refusal } from "../refusal.ts";
import { type Intent, recordsOf } from "./intent.ts";
import type { Verdict } from "./messages.ts";

/** Explains a decision. Without a refusal, the transaction would be signed. */
export function verdictOf(judged: Intent | Refusal, refusal: Refusal | undefined): Verdict {
  const { calls = [], uncapped = [], spends = [] } = isRefusal(judged) ? {} : judged;
  return {
    decision: refusal ? "deny" : "allow",
    code: refusal && (refusal.cause ?? refusal.refused),
    reason: refusal?.reason,
    calls,
    uncapped,
    spends: recordsOf(spends),
  };
}
