import { MAX_ADDITIONAL_TARGETS, MAX_SAE_ID_LENGTH } from "../../core/limits.ts";
import type { Sae } from "../../core/network/network.ts";
import { sharingRefusal } from "../../core/policy/sharing.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import { disputed } from "../../core/routing/atlas.ts";
import { counterOf, type OutboxAddress, saeSubject } from "../../durable-objects/addresses.ts";
import { remoteSae } from "../../durable-objects/routes/client.ts";
import type { Call } from "../route.ts";

/** The SAEs that a request names must be others, each once, with whom the caller may share. */
export async function partiesRefusal(
  { env, network, sae }: Call<"sae">,
  ids: readonly string[],
): Promise<Refusal | undefined> {
  for (const [i, id] of ids.entries()) {
    if (id.trim() === "") return refuse("bad_request", "an SAE ID is blank");
    if (id === sae.id) return refuse("bad_request", "the request must name the other SAE, not the caller");
    if (id.length > MAX_SAE_ID_LENGTH) return unknownSae(id);
    if (ids.indexOf(id) < i) return refuse("bad_request", `the slave ${quote(id)} is named twice`);
  }
  const forbidden = sharingRefusal(network, [sae.id, ...ids]);
  if (forbidden) await counterOf(env, saeSubject(sae)).noteRefusal(saeSubject(sae), forbidden);
  return forbidden;
}

export function unknownSae(id: string): Refusal {
  return refuse("bad_request", `no SAE is called ${quote(id)}`);
}

export async function outboxAddress(
  call: Call<"sae">,
  ids: readonly string[],
): Promise<OutboxAddress | Refusal> {
  if (ids.length > 1 + MAX_ADDITIONAL_TARGETS) {
    return refuse("bad_request", `additional_slave_SAE_IDs may name at most ${MAX_ADDITIONAL_TARGETS} SAEs`);
  }
  const refusal = await partiesRefusal(call, ids);
  if (refusal) return refusal;
  const targets: Sae[] = [];
  for (const id of ids.toSorted()) {
    const target = call.network.sae(id) ?? (await elsewhere(call, id));
    if (isRefusal(target)) return target;
    targets.push(target);
  }
  return { master: call.sae, targets };
}

async function elsewhere({ env, network }: Call<"sae">, id: string): Promise<Sae | Refusal> {
  const remote = await remoteSae(env, network, id);
  if (!remote) return unknownSae(id);
  return remote.disputed ? disputed(remote) : { id, node: remote.node };
}
