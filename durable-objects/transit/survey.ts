import { pairOf } from "../../core/link/fair-shares.ts";
import { farEndOf } from "../../core/link/link.ts";
import type { Leg, Survey } from "../../core/neighbour/protocol.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { hopOf } from "../../core/relay/path.ts";
import { departureObstacle } from "../../core/routing/obstacles.ts";
import type { Env } from "../env.ts";
import { blameFrom, callNeighbour, onwardMs } from "./neighbour-calls.ts";
import { askPool } from "./pool-calls.ts";

/**
 * Asks every link from `survey.hop` on what it can give, all at once. A relay that failed half way
 * would have burned the pads of its first half.
 */
export async function surveyPath(env: Env, network: Network, survey: Survey): Promise<Leg[] | Refusal> {
  const { path, neededBytes } = survey;
  const claim = { pair: pairOf(survey), neededBytes };
  const questions: (() => Promise<Leg[] | Refusal>)[] = [];
  for (let hop = survey.hop; hop < path.length; hop++) {
    const sender = hopOf(path, hop);
    const obstacle = departureObstacle(network, { ...survey, hop });
    if (obstacle) return obstacle;
    questions.push(async () => {
      const supply = await askPool(env, sender, hop, (pool) => pool.supply(sender, claim));
      const capacityBytes = network.linkAt(sender.node, sender.link.name)?.capacityBytes ?? 0;
      return isRefusal(supply) ? supply : [{ ...supply, capacityBytes }];
    });
    if (network.hasNode(farEndOf(sender).node)) continue;
    questions.push(() => surveyBeyond(env, network, { ...survey, hop }));
    break;
  }
  // The first refusal is the answer, so that a silent link cannot hold it up.
  const { promise: refused, resolve } = Promise.withResolvers<Refusal>();
  const legs = questions.map(async (ask) => {
    const answer = await ask();
    if (!isRefusal(answer)) return answer;
    resolve(answer);
    return [];
  });
  return Promise.race([refused, Promise.all(legs).then((all) => all.flat())]);
}

async function surveyBeyond(env: Env, network: Network, survey: Survey): Promise<Leg[] | Refusal> {
  const { path, hop, timeoutMs } = survey;
  const onward = { ...survey, timeoutMs: onwardMs(timeoutMs) };
  const legs = await callNeighbour(env, network, hopOf(path, hop), "survey", onward, timeoutMs);
  if (isRefusal(legs)) return blameFrom(hop, legs);
  if (legs.length === path.length - hop - 1) return legs;
  return blameFrom(hop, refuse("relay_refused", "a neighbour's survey does not fit the path"));
}
