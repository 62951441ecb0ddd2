import { DIRECTORY_CACHE_MS } from "../../core/limits.ts";
import { Network } from "../../core/network/network.ts";
import { directoryOf, learnPlaces } from "../addresses.ts";
import type { Env } from "../env.ts";

/** A settled value only: a promise must not be shared between requests. */
let cached: { network: Network; askedAt: number } | undefined;

/** The network as the directory had it at most three seconds ago, and no older than `atLeastRevision`. */
export async function currentNetwork(env: Env, atLeastRevision = 0): Promise<Network> {
  if (!cached || cached.network.revision < atLeastRevision) return latestNetwork(env);
  const ageMs = Date.now() - cached.askedAt;
  return ageMs >= 0 && ageMs < DIRECTORY_CACHE_MS ? cached.network : latestNetwork(env);
}

export async function latestNetwork(env: Env): Promise<Network> {
  const known = cached;
  const askedAt = Date.now();
  const update = await directoryOf(env).read(known?.network.revision);
  if (update) learnPlaces(update.places);
  const network = update ? new Network(update.revision, update.file) : (known?.network as Network);
  // Answers can overtake each other, and a stale one must not bring back a revoked certificate.
  if (!cached || cached === known || network.revision > cached.network.revision)
    cached = { network, askedAt };
  return cached.network;
}
