import { DIRECTORY_CACHE_MS } from "../../core/limits.ts";
import { Network } from "../../core/network/network.ts";
import { directoryOf } from "../addresses.ts";
import type { Env } from "../env.ts";

/** A settled value only: a promise must not be shared between requests. */
let cached: { network: Network; askedAt: number } | undefined;

/** The network as the directory had it at most three seconds ago, and no older than `atLeastRevision`. */
export async function currentNetwork(env: Env, atLeastRevision = 0): Promise<Network> {
  const known = cached;
  const askedAt = Date.now();
  const ageMs = known ? askedAt - known.askedAt : -1;
  if (known && ageMs >= 0 && ageMs < DIRECTORY_CACHE_MS && known.network.revision >= atLeastRevision) {
    return known.network;
  }
  const update = await directoryOf(env).read(known?.network.revision);
  const network = update ? new Network(update.revision, update.file) : (known?.network as Network);
  // Answers can overtake each other, and a stale one must not bring back a revoked certificate.
  if (!cached || cached === known || network.revision > cached.network.revision) cached = { network, askedAt };
  return cached.network;
}
