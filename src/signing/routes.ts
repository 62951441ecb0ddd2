import { pairingsOf } from "../../durable-objects/addresses.ts";
import { json } from "../responses.ts";
import { type Route, route, withRefusals } from "../route.ts";
import { contracts } from "./contracts.ts";
import {
  check,
  deleteOverlay,
  forKey,
  patchOverlay,
  policies,
  policy,
  release,
  setSwitch,
} from "./controls.ts";
import { approve, pending, policyOrPoll, pool, reject, requestPairing, revoke } from "./pairing.ts";
import { ownPolicy, signCosmos, signSolana } from "./sign.ts";
import { signerRefusal } from "./wire.ts";

export const signingRoutes: Route[] = withRefusals(signerRefusal, [
  route(contracts.signSolana, signSolana),
  route(contracts.signCosmos, signCosmos),
  route(contracts.ownPolicy, ownPolicy),
  route(contracts.policyOrPoll, policyOrPoll),
  route(contracts.keys, (call) => pool(call, "never")),
  route(contracts.pool, (call) => pool(call, "if revealed")),
  route(contracts.request, requestPairing),
  route(contracts.pending, pending),
  route(contracts.active, async ({ env }) => json(await pairingsOf(env).active())),
  route(contracts.wholePool, (call) => pool(call, "always")),
  route(contracts.approve, approve),
  route(contracts.reject, reject),
  route(contracts.revoke, revoke),
  route(contracts.policies, policies),
  route(contracts.policy, forKey(policy)),
  route(contracts.patchOverlay, forKey(patchOverlay)),
  route(contracts.deleteOverlay, forKey(deleteOverlay)),
  route(
    contracts.enable,
    forKey((call) => setSwitch(call, true)),
  ),
  route(
    contracts.disable,
    forKey((call) => setSwitch(call, false)),
  ),
  route(contracts.release, forKey(release)),
  route(contracts.check, forKey(check)),
]);
