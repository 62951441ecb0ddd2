import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { agreedProtocol } from "../../core/tunnel/protocol.ts";
import { tunnelAt } from "../../durable-objects/addresses.ts";
import openapi from "../../openapi/keyhop.json" with { type: "json" };
import { json } from "../responses.ts";
import { type Call, type Route, route } from "../route.ts";
import { consoleFile } from "./console.ts";
import { contracts } from "./contracts.ts";
import { isHsmUp } from "./health.ts";
import { metrics } from "./metrics.ts";
import { whoAmI } from "./who-am-i.ts";

export const serviceRoutes: Route[] = [
  route(contracts.health, async ({ env }) => json({ status: "ok", hsm_up: await isHsmUp(env) })),
  route(contracts.metrics, metrics),
  route(contracts.openapi, () => json(openapi)),
  route(contracts.whoAmI, whoAmI),
  route(contracts.console, consoleFile, ["/console/:file"]),
  route(contracts.tunnel, openTunnel),
];

function openTunnel({ env, request, node }: Call<"bridge">): Promise<Response> | Refusal {
  if (request.headers.get("Upgrade")?.toLowerCase() !== "websocket") {
    return refuse("bad_request", "the tunnel is a WebSocket; connect with `keyhop bridge`");
  }
  const protocol = agreedProtocol(request.headers.get("Sec-WebSocket-Protocol"));
  if (isRefusal(protocol)) return protocol;
  return tunnelAt(env, node).fetch(request);
}
