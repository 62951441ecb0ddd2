import { type Ask, trimmed } from "../../core/keys/allotment.ts";
import type { Quota } from "../../core/policy/sharing.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { counterOf, type Subject } from "../addresses.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";

/** Charges a quota before `relay` runs, and gives back whatever it turns out not to have relayed. */
export async function metered<T>(
  env: Env,
  subject: Subject,
  quotas: readonly Quota[],
  ask: Ask,
  relay: (ask: Ask) => Promise<T | Refusal>,
  chargeFor: (outcome: T | Refusal) => number,
): Promise<T | Refusal> {
  if (quotas.length === 0) return relay(ask);
  const drawn = await counterOf(env, subject).draw(subject, quotas, ask);
  if (isRefusal(drawn)) return drawn;
  const outcome = await relay(trimmed(ask, drawn.lengthBytes));
  if (chargeFor(outcome) < drawn.lengthBytes) {
    await counterOf(env, subject)
      .reduce(drawn.receipt, chargeFor(outcome))
      .catch((error) => logFault("quota refund", error));
  }
  return outcome;
}
