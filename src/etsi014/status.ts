import { MAX_ADDITIONAL_TARGETS } from "../../core/limits.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { nodesOn } from "../../core/relay/path.ts";
import { outboxAt } from "../../durable-objects/addresses.ts";
import type { Located } from "../../durable-objects/routes/locate.ts";
import { json } from "../responses.ts";
import type { Call } from "../route.ts";
import { slavesOf } from "./parties.ts";
import type { Status } from "./schemas.ts";

export async function status(call: Call<"sae">): Promise<Response | Refusal> {
  const { env, params, network, sae } = call;
  const found = await slavesOf(call, [params.slave_SAE_ID ?? ""]);
  if (isRefusal(found)) return found;
  const { address, slaves } = found;
  const slave = slaves[0] as Located;
  const { delivery } = network;
  const outlook = await outboxAt(env, address).outlook(address, delivery.default_key_size / 8);
  return json<Status>({
    source_KME_ID: sae.node,
    target_KME_ID: slave.peer?.name ?? slave.node,
    master_SAE_ID: sae.id,
    slave_SAE_ID: slave.id,
    key_size: delivery.default_key_size,
    stored_key_count: outlook.storedKeys,
    // A full pool and a buffer together can exceed the pool's capacity.
    max_key_count: Math.max(outlook.capacityKeys, outlook.storedKeys),
    max_key_per_request: delivery.max_keys_per_request,
    max_key_size: delivery.max_key_size,
    min_key_size: delivery.min_key_size,
    max_SAE_ID_count: MAX_ADDITIONAL_TARGETS,
    status_extension: {
      key_source: outlook.source,
      buffered_key_count: outlook.bufferedKeys,
      path: outlook.path && nodesOn(outlook.path),
      links: outlook.path?.map(({ link }) => link.name),
      obstacle: outlook.obstacle,
    },
  });
}
