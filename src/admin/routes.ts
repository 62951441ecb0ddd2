import { applyRequestSchema, type Config, journalQuerySchema } from "../../core/admin/messages.ts";
import { describeProblems, problemsOf } from "../../core/config/problems.ts";
import { MAX_CONFIG_BYTES } from "../../core/limits.ts";
import { checkNetwork } from "../../core/network/check.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import { DEPLOYMENT_JOURNAL, directoryOf, journalAt } from "../../durable-objects/addresses.ts";
import { currentNetwork, latestNetwork } from "../../durable-objects/directory/cache.ts";
import { routesOf } from "../../durable-objects/routes/client.ts";
import { readJsonObject } from "../body.ts";
import { json } from "../responses.ts";
import { type Call, type Route, route } from "../route.ts";
import { contracts } from "./contracts.ts";
import { statusOf } from "./node-status.ts";

export const adminRoutes: Route[] = [
  route(contracts.apply, apply),
  route(contracts.config, config),
  route(contracts.network, knownNetwork),
  route(contracts.node, nodeStatus),
  route(contracts.journal, journal),
];

async function apply({ env, request, operator }: Call<"operator">): Promise<Response | Refusal> {
  // Twice the file's limit, since defaults are spelled out on the wire.
  const body = await readJsonObject(request, 2 * MAX_CONFIG_BYTES);
  if (isRefusal(body)) return body;
  const { data, error } = applyRequestSchema.safeParse(body.fields);
  if (error) return refuse("bad_request", describeProblems("body", problemsOf(error)));
  const file = checkNetwork(data.network);
  if (Array.isArray(file)) return refuse("bad_request", describeProblems("network", file));

  const options = {
    operator,
    dryRun: data.dry_run,
    allowKeyLoss: data.allow_key_loss,
    ifRevision: data.if_revision,
  };
  const applied = await directoryOf(env).apply(file, options);
  if (isRefusal(applied)) return applied;
  await currentNetwork(env, applied.revision);
  return json(applied);
}

async function config({ env }: Call<"operator">): Promise<Response> {
  const { revision, file } = await latestNetwork(env);
  return json<Config>({ revision, network: file });
}

async function knownNetwork({ env }: Call<"operator">): Promise<Response> {
  return json(await routesOf(env).view((await latestNetwork(env)).revision));
}

async function nodeStatus({ env, params: { node = "" } }: Call<"operator">): Promise<Response | Refusal> {
  const network = await currentNetwork(env);
  if (!network.hasNode(node)) return refuse("not_found", `no node is called ${quote(node)}`);
  return json(await statusOf(env, network, node));
}

/** A node that has been removed keeps its journal, so the name is not checked against the network. */
async function journal({ env, request }: Call<"operator">): Promise<Response | Refusal> {
  const { data, error } = journalQuerySchema.safeParse(Object.fromEntries(new URL(request.url).searchParams));
  if (error) return refuse("bad_request", describeProblems("query", problemsOf(error)));
  return json(await journalAt(env, data.node ?? DEPLOYMENT_JOURNAL).read(data.after, data.limit));
}
