import { Hono } from "hono";
import { isRefusal, type Refusal, refuse } from "../core/refusal.ts";
import type { Env } from "../durable-objects/env.ts";
import { adminRoutes } from "./admin/routes.ts";
import { etsi014Routes } from "./etsi014/routes.ts";
import { etsi020Routes } from "./etsi020/routes.ts";
import { admit } from "./gate.ts";
import { neighbourRoutes } from "./neighbour/routes.ts";
import { fault, refusalResponse } from "./responses.ts";
import type { Call, Route } from "./route.ts";
import { sealRoutes } from "./seal/routes.ts";
import { serviceRoutes } from "./service/routes.ts";
import { signingRoutes } from "./signing/routes.ts";

export const app = new Hono<{ Bindings: Env }>({ getPath: rawPath });

const mounts = [
  ...etsi014Routes,
  ...etsi020Routes,
  ...signingRoutes,
  ...sealRoutes,
  ...neighbourRoutes,
  ...adminRoutes,
  ...serviceRoutes,
].flatMap((route) =>
  [route.contract.path.replace(/\{(\w+)\}/g, ":$1"), ...(route.aliases ?? [])].map((path) => ({
    path,
    route,
  })),
);

for (const [path, mounted] of Map.groupBy(mounts, (mount) => mount.path)) {
  const routes = mounted.map(({ route }) => route);
  app.all(path, (c) => serve(routes, c.env, c.req.raw, c.req.param()));
}

app.notFound(() => refusalResponse(refuse("not_found", "there is no such route; /openapi.json lists them")));

app.onError((error) => refusalResponse(fault(error)));

async function serve(
  routes: readonly Route[],
  env: Env,
  request: Request,
  params: Call<"anyone">["params"],
): Promise<Response> {
  // HEAD is a GET only for a health probe: elsewhere it could spend keys or collect a token, and throw them away.
  const isProbe = request.method === "HEAD" && routes[0]?.contract.path === "/health";
  const route = routes.find(({ contract }) => contract.method === request.method || isProbe);
  if (!route) {
    const allowed = routes.map(({ contract }) => contract.method).join(", ");
    const response = render(
      routes[0] as Route,
      refuse("method_not_allowed", `this route takes only ${allowed}`),
    );
    response.headers.set("Allow", allowed);
    return response;
  }
  try {
    const admission = await admit(env, request, route.contract);
    const answer = isRefusal(admission)
      ? admission
      : await route.handle({ ...admission, env, request, params });
    return isRefusal(answer) ? render(route, answer) : answer;
  } catch (error) {
    return render(route, fault(error));
  }
}

function render(route: Route, refusal: Refusal): Response {
  return route.render ? route.render(refusal, route.contract.access) : refusalResponse(refusal);
}

/** Still encoded, so that an ID may hold a slash; and without the spare slashes of real clients. */
function rawPath({ url }: Request): string {
  const start = url.indexOf("/", "https://".length);
  const end = url.indexOf("?", start);
  return url.slice(start, end === -1 ? undefined : end).replace(/\/+(?=\/)|(?<=.)\/$/g, "") || "/";
}
