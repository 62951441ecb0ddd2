import { MAX_ADDITIONAL_TARGETS, MAX_SAE_ID_LENGTH } from "../../core/limits.ts";
import { sharingRefusal } from "../../core/policy/sharing.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import { disputed } from "../../core/routing/atlas.ts";
import { counterOf, type OutboxAddress, saeSubject } from "../../durable-objects/addresses.ts";
import { type Located, locateAll } from "../../durable-objects/routes/locate.ts";
import type { Call } from "../route.ts";

/** The SAEs that a request names must be others, each once, with whom the caller may share. */
export async function partiesRefusal(
  { env, network, sae }: Call<"sae">,
  ids: readonly string[],
  advertised?: ReadonlyMap<string, Located | undefined>,
): Promise<Refusal | undefined> {
  for (const [i, id] of ids.entries()) {
    if (id.trim() === "") return refuse("bad_request", "an SAE ID is blank");
    if (id === sae.id) return refuse("bad_request", "the request must name the other SAE, not the caller");
    if (id.length > MAX_SAE_ID_LENGTH) return unknownSae(id);
    if (ids.indexOf(id) < i) return refuse("bad_request", `the slave ${quote(id)} is named twice`);
  }
  const forbidden = sharingRefusal(network, [sae.id, ...ids], advertised);
  if (forbidden) await counterOf(env, saeSubject(sae)).noteRefusal(saeSubject(sae), forbidden);
  return forbidden;
}

export function unknownSae(id: string): Refusal {
  return refuse("bad_request", `no SAE is called ${quote(id)}`);
}

export async function slavesOf(
  call: Call<"sae">,
  ids: readonly string[],
): Promise<{ address: OutboxAddress; slaves: Located[] } | Refusal> {
  if (ids.length > 1 + MAX_ADDITIONAL_TARGETS) {
    return refuse("bad_request", `additional_slave_SAE_IDs may name at most ${MAX_ADDITIONAL_TARGETS} SAEs`);
  }
  const located = await locateAll(call.env, call.network, ids);
  const refusal = await partiesRefusal(call, ids, located);
  if (refusal) return refusal;
  const slaves: Located[] = [];
  for (const [id, slave] of located) {
    if (!slave) return unknownSae(id);
    if (slave.disputed) return disputed(slave);
    slaves.push(slave);
  }
  return { slaves, address: { master: call.sae, targets: slaves.map(({ id, node }) => ({ id, node })) } };
}
