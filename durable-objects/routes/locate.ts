import type { Network, Sae } from "../../core/network/network.ts";
import type { RemoteSae } from "../../core/routing/atlas.ts";
import type { Env } from "../env.ts";
import { remoteSae } from "./client.ts";

/** An SAE wherever it is. One in another vendor's network has the node of its border. */
export type Located = Sae & Pick<RemoteSae, "peer" | "mayShareWith" | "disputed">;

/** By ID, in their order. */
export async function locateAll(
  env: Env,
  network: Network,
  ids: readonly string[],
): Promise<Map<string, Located | undefined>> {
  const located = new Map<string, Located | undefined>();
  for (const id of ids.toSorted()) {
    const here = network.hosted(id);
    located.set(
      id,
      here ? { ...here, mayShareWith: null, disputed: false } : await remoteSae(env, network, id),
    );
  }
  return located;
}

/** One of the SAEs behind each peer. */
export function envoysOf(saes: readonly Located[]): string[] {
  const foreign = saes.filter(({ peer }) => peer);
  return [...new Map(foreign.map(({ id, node, peer }) => [JSON.stringify([node, peer?.name]), id])).values()];
}
