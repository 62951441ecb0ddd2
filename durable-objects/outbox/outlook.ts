import { deliverableKeys } from "../../core/keys/allotment.ts";
import type { KeySource } from "../../core/keys/key.ts";
import { saeQuotas } from "../../core/policy/sharing.ts";
import { isRefusal } from "../../core/refusal.ts";
import type { Path } from "../../core/relay/path.ts";
import { counterOf, type OutboxAddress, saeSubject } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { Planner } from "./plan.ts";

export interface Outlook {
  readonly storedKeys: number;
  readonly capacityKeys: number;
  readonly source: KeySource;
  /** The way that the next batch would go. */
  readonly path?: Path;
  /** Why no more can be relayed, if none can. */
  readonly obstacle?: string;
}

/** How many more keys could be relayed now. It spends nothing. */
export async function outlookFor(env: Env, address: OutboxAddress, keyBytes: number): Promise<Outlook> {
  const network = await currentNetwork(env);
  const withKey = await new Planner(env, network, address).plan(keyBytes, true);
  const obstacle = isRefusal(withKey) ? withKey.reason : undefined;
  // A path that is only dry still has a capacity, and is worth showing.
  const isDry = isRefusal(withKey) && withKey.refused === "link_dry";
  const plan = isDry ? await new Planner(env, network, address).plan(0) : withKey;
  if (isRefusal(plan)) return { storedKeys: 0, capacityKeys: 0, source: "qkd", obstacle };

  const { source, legs, paths } = plan;
  const { max_keys_per_request, pool_capacity_bits } = network.delivery;
  const keysIn = (bytes: number): number => Math.floor(bytes / keyBytes);
  if (source === "random") {
    return {
      storedKeys: keysIn(pool_capacity_bits / 8),
      capacityKeys: keysIn(pool_capacity_bits / 8),
      source,
    };
  }
  const subject = saeSubject(address.master);
  const quotas = saeQuotas(network, subject.name);
  const allowed =
    quotas.length > 0 ? await counterOf(env, subject).allowance(subject, quotas, keyBytes) : Infinity;
  const onLinks = Math.min(...legs.map((leg) => deliverableKeys(leg, keyBytes, max_keys_per_request)));
  return {
    storedKeys: isRefusal(allowed) ? 0 : Math.min(onLinks, keysIn(allowed)),
    capacityKeys: Math.min(...legs.map(({ capacityBytes }) => keysIn(capacityBytes))),
    source,
    path: paths[0],
    obstacle: isRefusal(allowed) ? allowed.reason : obstacle,
  };
}
