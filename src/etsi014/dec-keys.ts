import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { inboxAt } from "../../durable-objects/addresses.ts";
import { KEY_NOT_FOUND, NOT_A_TARGET } from "../../durable-objects/inbox/inbox.ts";
import { readJsonObject } from "../body.ts";
import type { Call } from "../route.ts";
import { keyIdsFrom, optionsOf } from "./client-forms.ts";
import { keyContainer } from "./key-container.ts";
import { partiesRefusal, unknownSae } from "./parties.ts";

export async function decKeys(call: Call<"sae">): Promise<Response | Refusal> {
  const { env, request, params, network, sae } = call;
  const body = await readJsonObject(request);
  if (isRefusal(body)) return body;
  const { master_SAE_ID: master = "" } = params;
  const refusal = await partiesRefusal(call, [master]);
  if (refusal) return refusal;
  const ids = keyIdsFrom(optionsOf(request.url, body.fields));
  if (isRefusal(ids)) return ids;
  const most = network.delivery.max_keys_per_request;
  if (ids.length > most) return refuse("bad_request", `one request may name at most ${most} keys`);

  // The master need not be known: its keys stay good when its advert is withdrawn.
  const address = { master, node: sae.node };
  const keys = await inboxAt(env, address).redeem(address, sae.id, ids);
  if ("unknown" in keys) return inStandardWords(await whyUnknown(call, master, keys.unknown));
  return isRefusal(keys) ? inStandardWords(keys) : keyContainer(keys);
}

/** An ID that this node has never heard of may be a real one for another node's SAE. */
async function whyUnknown(
  { env, network, sae: caller }: Call<"sae">,
  masterId: string,
  id: string,
): Promise<Refusal> {
  const master = network.sae(masterId);
  if (!master)
    return network.neighbours.length > 0 || network.peerOf(masterId) ? KEY_NOT_FOUND : unknownSae(masterId);
  const home = { master: master.id, node: master.node };
  const forOthers =
    master.node !== caller.node && (await inboxAt(env, home).isForOthers(home, caller.id, id));
  return forOthers ? NOT_A_TARGET : KEY_NOT_FOUND;
}

function inStandardWords(refusal: Refusal): Refusal {
  if (refusal.refused !== "key_not_found") return refusal;
  return { ...refusal, reason: "one or more keys specified are not found on KME" };
}
