import type { LinkEnd } from "../../core/link/link.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import { within } from "../../core/turns.ts";
import { poolAt, type Remote } from "../addresses.ts";
import type { Env } from "../env.ts";
import type { KeyPool } from "../key-pool/key-pool.ts";
import { asRefusal } from "../log.ts";

/** Long enough for a pool that is only busy, and short enough for the request to try another path. */
const POOL_MS = 3000;

/** Calls a pool on a path. A fault or a silence becomes a refusal, and any refusal blames a hop. */
export async function askPool<T>(
  env: Env,
  end: LinkEnd,
  hop: number,
  ask: (pool: Remote<KeyPool>) => Promise<T | Refusal>,
): Promise<T | Refusal> {
  const silent = refuse(
    "unreachable",
    `${quote(end.node)} did not answer on the link ${quote(end.link.name)}`,
  );
  const answer = await within(POOL_MS, ask(poolAt(env, end)), silent).catch((error) =>
    asRefusal("call to a pool", error, silent),
  );
  return isRefusal(answer) ? { ...answer, hop: answer.hop ?? hop } : answer;
}
