import { merged } from "../../core/etsi020/extensions.ts";
import type { RequestExtensions } from "../../core/etsi020/model.ts";
import { MAX_HOPS } from "../../core/limits.ts";
import type { Network, Sae } from "../../core/network/network.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { Parties } from "../../core/relay/batch.ts";
import { ERRAND_MS, type Errand, type Fate } from "../../core/relay/errand.ts";
import { gatewayAddress, gatewayTo, inboxAt, outboxAt } from "../addresses.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { logFault } from "../log.ts";
import { remoteSae } from "../routes/client.ts";
import { callNeighbour } from "./neighbour-calls.ts";

/** Has each peer take the keys for its targets. `envoys` has one target of each. Anything less than all is a refusal. */
export async function handOver(
  env: Env,
  parties: Parties,
  envoys: readonly string[],
  ids: readonly string[],
  { mandatory, optional }: RequestExtensions,
): Promise<Fate[] | Refusal> {
  const answers = await Promise.all(
    envoys.map((target) =>
      sendErrand(env, { ...parties, action: "hand over", target, ids, mandatory, optional }),
    ),
  );
  return answers.find(isRefusal) ?? together(ids, answers as Fate[][]);
}

/** Takes keys from these targets. A key is done if none of them has had it, or can have it now. */
export async function voidAt(
  env: Env,
  parties: Parties,
  targets: readonly Sae[],
  ids: readonly string[],
): Promise<Fate[] | Refusal> {
  const answers = await Promise.all(
    targets.map(({ id }) => sendErrand(env, { ...parties, action: "void", target: id, ids })),
  );
  return answers.find(isRefusal) ?? together(ids, answers as Fate[][]);
}

/** Runs an errand here, or passes it to a neighbour other than the one that it came from. It never rejects. */
export async function sendErrand(env: Env, errand: Errand, cameFrom?: string): Promise<Fate[] | Refusal> {
  const { action, master, targets, target, ids } = errand;
  const sae = action === "recall" ? master : targets.find(({ id }) => id === target);
  if (!sae) return refuse("bad_request", "an errand names no target of its keys");
  try {
    const network = await currentNetwork(env);
    const fates = network.hasNode(sae.node)
      ? await runHere(env, network, errand, sae)
      : await passOn(env, network, errand, sae, cameFrom);
    return isRefusal(fates) || fates.length === ids.length
      ? fates
      : refuse("relay_refused", "an errand's answer does not fit it");
  } catch (error) {
    logFault("errand", error);
    return refuse("unreachable", `${quote(sae.node)} did not answer`);
  }
}

async function runHere(env: Env, network: Network, errand: Errand, sae: Sae): Promise<Fate[] | Refusal> {
  const { action, master, targets, ids } = errand;
  const peer = network.peerOf(sae.id);
  const gateway = peer && gatewayTo(env, peer);
  const address = peer && gatewayAddress(peer);
  if (action === "recall") {
    return gateway && address
      ? gateway.recall(address, errand)
      : outboxAt(env, { master, targets }).recall({ master, targets }, ids);
  }
  if (action === "hand over") {
    if (!gateway || address?.node !== sae.node)
      return refuse("no_path", `no peer at ${quote(sae.node)} has ${quote(sae.id)}`);
    return gateway.handOver(address, errand);
  }
  const inbox = { master: master.id, node: sae.node };
  const taken = await inboxAt(env, inbox).void(inbox, sae.id, ids);
  // What a gateway has taken is not yet with the SAE, and its peer may still void it.
  return gateway && address
    ? gateway.voidAbroad(address, errand)
    : taken.map((wasRedeemed) => ({ isDone: !wasRedeemed }));
}

async function passOn(
  env: Env,
  network: Network,
  errand: Errand,
  sae: Sae,
  cameFrom?: string,
): Promise<Fate[] | Refusal> {
  const { hopsLeft = MAX_HOPS } = errand;
  const via = hopsLeft > 0 ? ((await remoteSae(env, network, sae.id))?.via ?? []) : [];
  let answer: Fate[] | Refusal = refuse("no_path", `no neighbour leads to ${quote(sae.id)}`);
  for (const neighbour of network.neighbours.filter(({ name }) => via.includes(name) && name !== cameFrom)) {
    for (const near of new Map(network.borderWith(neighbour).map((end) => [end.node, end])).values()) {
      answer = await callNeighbour(
        env,
        network,
        near,
        "errand",
        { ...errand, hopsLeft: hopsLeft - 1 },
        ERRAND_MS,
      );
      if (!isRefusal(answer) || answer.cause !== undefined) return answer;
    }
  }
  return answer;
}

function together(ids: readonly string[], answers: readonly Fate[][]): Fate[] {
  if (answers.length === 1) return answers[0] as Fate[];
  return ids.map((_, i) => {
    const fates = answers.map((answer) => answer[i] as Fate);
    return {
      isDone: fates.every(({ isDone }) => isDone),
      own: merged(...fates.map(({ own }) => own)),
      shared: merged(...fates.map(({ shared }) => shared)),
    };
  });
}
