import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { sealAnswer } from "../../core/seal/errors.ts";
import { PROTOCOL_VERSION, versionRefusal } from "../../core/seal/versions.ts";
import { counterOf, sealShard } from "../../durable-objects/addresses.ts";
import { currentNetwork } from "../../durable-objects/directory/cache.ts";
import manifest from "../../package.json" with { type: "json" };
import { fault, refusalAs } from "../responses.ts";
import { type Route, route, withRefusals } from "../route.ts";
import { adminContracts, contracts } from "./contracts.ts";
import { setSwitch, status } from "./controls.ts";
import type { SealCall } from "./key-server.ts";

const HEADERS = {
  "X-KeyServer-Version": PROTOCOL_VERSION,
  "X-KeyServer-GitVersion": `keyhop-${manifest.version}`,
  "Access-Control-Allow-Origin": "*",
  "Access-Control-Expose-Headers": "X-KeyServer-Version, X-KeyServer-GitVersion, Request-Id, Retry-After",
};
const PREFLIGHT = { "Access-Control-Allow-Methods": "GET, POST", "Access-Control-Max-Age": "86400" };

export const sealRoutes: Route[] = [
  ...withRefusals(
    (refusal) => rendered(refusal),
    [
      route(contracts.service, served("service")),
      route(contracts.fetchKey, served("fetchKey")),
      ...[contracts.servicePreflight, contracts.fetchKeyPreflight].map((contract) =>
        route(contract, ({ request }) => {
          const allowed = {
            "Access-Control-Allow-Headers": request.headers.get("Access-Control-Request-Headers") ?? "*",
          };
          return new Response(null, { headers: { ...HEADERS, ...PREFLIGHT, ...allowed } });
        }),
      ),
    ],
  ),
  route(adminContracts.status, status),
  route(adminContracts.disable, (call) => setSwitch(call, false)),
  route(adminContracts.enable, (call) => setSwitch(call, true)),
];

function served(work: "service" | "fetchKey"): Route<"anyone">["handle"] {
  return async ({ env, request }) => {
    const { seal } = (await currentNetwork(env)).file;
    if (!seal) return refuse("not_found", "this deployment is no Seal key server");
    const { headers } = request;
    const requestId = /^[!-~]{1,128}$/.exec(headers.get("Request-Id") ?? "")?.[0];
    const call: SealCall = { env, request, seal, facts: { requestId } };
    const answer =
      versionRefusal(headers.get("Client-Sdk-Version"), headers.get("Client-Sdk-Type")) ??
      (await (await import("./key-server.ts"))[work](call).catch(fault));
    if (isRefusal(answer) && work === "fetchKey") {
      const shard = sealShard();
      await counterOf(env, shard).noteSealRefusal(shard, call.facts, sealAnswer(answer).error);
    }
    const response = isRefusal(answer) ? rendered(answer, call.facts.isHex) : withHeaders(answer);
    if (requestId) response.headers.set("Request-Id", requestId);
    return response;
  };
}

function rendered(refusal: Refusal, isHex = false): Response {
  const { status: usual, ...body } = sealAnswer(refusal);
  // The one status in which the OpenAPI file differs from the Rust server.
  return withHeaders(refusalAs(refusal, isHex && body.error === "UnsupportedPackageId" ? 403 : usual, body));
}

function withHeaders(response: Response): Response {
  for (const [name, value] of Object.entries(HEADERS)) response.headers.set(name, value);
  return response;
}
