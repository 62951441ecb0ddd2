import { SEARCH_MS } from "../../core/limits.ts";
import type { Claim } from "../../core/link/fair-shares.ts";
import type { Grant, GrantRequest } from "../../core/link/grant.ts";
import { farEndOf, type LinkEnd } from "../../core/link/link.ts";
import type { Standing } from "../../core/link/standing.ts";
import type { SyncReply, SyncRequest } from "../../core/link/sync.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import { poolAt } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { asRefusal } from "../log.ts";
import { callNeighbour } from "../transit/neighbour-calls.ts";

const SYNC_MS = 10_000;

/** All that the two ends of a link ask of each other. None of it is key. */
export interface FarEnd {
  sync(request: SyncRequest): Promise<SyncReply | Refusal>;
  standing(): Promise<Standing | Refusal>;
  nudge(): Promise<null | Refusal>;
  grant(request: GrantRequest): Promise<Grant | Refusal>;
  grantable(claim: Claim): Promise<number | Refusal>;
}

export async function farEnd(env: Env, near: LinkEnd): Promise<FarEnd> {
  const network = await currentNetwork(env);
  const end = farEndOf(near);
  const { link } = end;
  if (!network.hasNode(end.node)) {
    return {
      sync: (request) => callNeighbour(env, network, near, "sync", { link, request }, SYNC_MS),
      standing: () => callNeighbour(env, network, near, "standing", { link }, SEARCH_MS),
      nudge: () => callNeighbour(env, network, near, "nudge", { link }, 2 * SYNC_MS),
      grant: (request) => callNeighbour(env, network, near, "grant", { link, request }, SEARCH_MS),
      grantable: (claim) => callNeighbour(env, network, near, "grantable", { link, claim }, SEARCH_MS),
    };
  }
  const unreachable = (error: unknown): Refusal =>
    asRefusal(
      "call to a link's far end",
      error,
      refuse("unreachable", `the far end of the link ${quote(link.name)} did not answer`),
    );
  return {
    sync: (request) => poolAt(env, end).sync(end, request).catch(unreachable),
    standing: () => poolAt(env, end).standing(end).catch(unreachable),
    nudge: () => poolAt(env, end).nudge(end).catch(unreachable),
    grant: (request) => poolAt(env, end).grant(end, request).catch(unreachable),
    grantable: (claim) => poolAt(env, end).grantable(end, claim).catch(unreachable),
  };
}
