import type { Sae } from "../../core/network/network.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { inboxAt } from "../../durable-objects/addresses.ts";
import type { Env } from "../../durable-objects/env.ts";
import { KEY_NOT_FOUND, NOT_A_TARGET } from "../../durable-objects/inbox/inbox.ts";
import { readJsonObject } from "../body.ts";
import type { Call } from "../route.ts";
import { keyIdsFrom, optionsOf } from "./client-forms.ts";
import { keyContainer } from "./key-container.ts";
import { otherParty } from "./parties.ts";

export async function decKeys({
  env,
  request,
  params,
  network,
  sae,
}: Call<"sae">): Promise<Response | Refusal> {
  const body = await readJsonObject(request);
  if (isRefusal(body)) return body;
  const master = otherParty(network, sae, params.master_SAE_ID);
  if (isRefusal(master)) return master;
  const ids = keyIdsFrom(optionsOf(request.url, body.fields));
  if (isRefusal(ids)) return ids;
  const most = network.delivery.max_keys_per_request;
  if (ids.length > most) return refuse("bad_request", `one request may name at most ${most} keys`);

  const address = { master: master.id, node: sae.node };
  const keys = await inboxAt(env, address).redeem(address, sae.id, ids);
  if ("unknown" in keys) return inStandardWords(await whyUnknown(env, master, sae, keys.unknown));
  return isRefusal(keys) ? inStandardWords(keys) : keyContainer(keys);
}

/** An ID that this node has never heard of may be a real one for another node's SAE. */
async function whyUnknown(env: Env, master: Sae, caller: Sae, id: string): Promise<Refusal> {
  const home = { master: master.id, node: master.node };
  const forOthers =
    master.node !== caller.node && (await inboxAt(env, home).isForOthers(home, caller.id, id));
  return forOthers ? NOT_A_TARGET : KEY_NOT_FOUND;
}

function inStandardWords(refusal: Refusal): Refusal {
  if (refusal.refused !== "key_not_found") return refusal;
  return { ...refusal, reason: "one or more keys specified are not found on KME" };
}
