import { MAX_ADDITIONAL_TARGETS } from "../../core/limits.ts";
import type { Network, Sae } from "../../core/network/network.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { OutboxAddress } from "../../durable-objects/addresses.ts";

/** The SAE that a request names, which is never the caller. */
export function otherParty(network: Network, caller: Sae, id = ""): Sae | Refusal {
  if (id.trim() === "") return refuse("bad_request", "an SAE ID is blank");
  if (id === caller.id) return refuse("bad_request", "the request must name the other SAE, not the caller");
  return network.sae(id) ?? refuse("bad_request", `no SAE is called ${quote(id)}`);
}

export function outboxAddress(
  network: Network,
  master: Sae,
  ids: readonly (string | undefined)[],
): OutboxAddress | Refusal {
  if (ids.length > 1 + MAX_ADDITIONAL_TARGETS) {
    return refuse("bad_request", `additional_slave_SAE_IDs may name at most ${MAX_ADDITIONAL_TARGETS} SAEs`);
  }
  const targets: Sae[] = [];
  for (const id of ids) {
    const target = otherParty(network, master, id);
    if (isRefusal(target)) return target;
    if (targets.some((other) => other.id === id))
      return refuse("bad_request", `the slave ${quote(target.id)} is named twice`);
    targets.push(target);
  }
  return { master, targets: targets.sort((a, b) => (a.id < b.id ? -1 : 1)) };
}
