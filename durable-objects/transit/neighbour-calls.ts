import { encode } from "cborg";
import { decodeCbor, type Params, type Result, readReply } from "../../core/calls.ts";
import { farEndOf, type LinkEnd } from "../../core/link/link.ts";
import { NEIGHBOUR_METHODS } from "../../core/neighbour/protocol.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, quote, type Refusal, type RefusalCode, refuse } from "../../core/refusal.ts";
import { tunnelAt } from "../addresses.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import { routesOf } from "../routes/client.ts";

type Calls = typeof NEIGHBOUR_METHODS;

/** Any other code would blame this deployment's own caller for the neighbour's trouble. */
const PASSED_ON: readonly RefusalCode[] = [
  "forbidden",
  "no_path",
  "disputed",
  "link_dry",
  "quota_exceeded",
  "unreachable",
];

/** Calls the neighbour at the far end of a link, through the near end's bridge. */
export async function callNeighbour<Name extends keyof Calls>(
  env: Env,
  network: Network,
  near: LinkEnd,
  method: Name,
  params: Params<Calls, Name>,
  timeoutMs: number,
): Promise<Result<Calls, Name>> {
  const name = network.neighbourAt(farEndOf(near).node)?.name;
  if (name === undefined)
    return refuse("no_path", `${quote(near.node)} has no link ${quote(near.link.name)}`);
  const answer = await tunnelAt(env, near.node)
    .callNeighbour({ name, method, body: encode(params), timeoutMs })
    .catch((error): Refusal => {
      logFault("call to a neighbour", error);
      return refuse("unreachable", "its tunnel did not answer");
    });
  if (isRefusal(answer)) {
    // Routes makes the advertising calls, and needs no telling.
    if (method !== "advertise")
      await routesOf(env)
        .doubt(name)
        .catch((error) => logFault("routes", error));
    return refuse(
      "unreachable",
      `${quote(near.node)} cannot reach the neighbour ${quote(name)}: ${answer.reason}`,
    );
  }
  const reply = readReply(NEIGHBOUR_METHODS, method, decodeCbor(answer));
  return isRefusal(reply) &&
    !PASSED_ON.includes(reply.refused) &&
    reply.cause !== "unsupported_mandatory_extension"
    ? { ...reply, refused: "relay_refused" }
    : reply;
}

/** A neighbour may blame only its own part of a path. What its SAEs forbid, no other path changes. */
export function blameFrom(hop: number, refusal: Refusal): Refusal {
  return { ...refusal, hop: refusal.refused === "forbidden" ? undefined : Math.max(hop, refusal.hop ?? hop) };
}

/** What to allow the next deployment, so that it names the culprit before this one gives up. */
export function onwardMs(timeoutMs: number): number {
  return Math.ceil(Math.max(timeoutMs * 0.8, timeoutMs - 200));
}
