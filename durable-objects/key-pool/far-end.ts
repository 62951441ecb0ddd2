import type { Grant, GrantRequest } from "../../core/link/grant.ts";
import { farEndOf, type LinkEnd } from "../../core/link/link.ts";
import type { SyncReply, SyncRequest } from "../../core/link/sync.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import { poolAt } from "../addresses.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";

/** All that the two ends of a link ask of each other. None of it is key. */
export interface FarEnd {
  sync(request: SyncRequest): Promise<SyncReply | Refusal>;
  nudge(): Promise<null | Refusal>;
  grant(request: GrantRequest): Promise<Grant | Refusal>;
  grantableBytes(): Promise<number | Refusal>;
}

export function farEnd(env: Env, near: LinkEnd): FarEnd {
  const end = farEndOf(near);
  const unreachable = (error: unknown): Refusal => {
    logFault("call to a link's far end", error);
    return refuse("unreachable", `the far end of the link ${quote(end.link.name)} did not answer`);
  };
  return {
    sync: (request) => poolAt(env, end).sync(end, request).catch(unreachable),
    nudge: () => poolAt(env, end).nudge(end).catch(unreachable),
    grant: (request) => poolAt(env, end).grant(end, request).catch(unreachable),
    grantableBytes: () => poolAt(env, end).grantableBytes(end).catch(unreachable),
  };
}
