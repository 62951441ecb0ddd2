import {
  applyRequestSchema,
  type Config,
  journalQuerySchema,
  type NodeStatus,
} from "../../core/admin/messages.ts";
import { describeProblems, problemsOf } from "../../core/config/problems.ts";
import { MAX_CONFIG_BYTES } from "../../core/limits.ts";
import { entropyOf } from "../../core/link/entropy.ts";
import { endOf } from "../../core/link/link.ts";
import { checkNetwork } from "../../core/network/check.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import {
  DEPLOYMENT_JOURNAL,
  directoryOf,
  journalAt,
  poolAt,
  tunnelAt,
} from "../../durable-objects/addresses.ts";
import { currentNetwork, latestNetwork } from "../../durable-objects/directory/cache.ts";
import { routesOf } from "../../durable-objects/routes/client.ts";
import { readJsonObject } from "../body.ts";
import { json } from "../responses.ts";
import { type Call, type Route, route } from "../route.ts";
import { contracts } from "./contracts.ts";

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
  const links = network.linksAt(node).map(async (link) => {
    const end = endOf(link, node);
    const report = await poolAt(env, end).report(end);
    return {
      link: link.name,
      stock_bits: report.stockBytes * 8,
      capacity_bits: link.capacityBytes * 8,
      unconfirmed_bits: report.unconfirmedBytes * 8,
      entropy: entropyOf(report.histogram),
      set_aside_bits: Object.fromEntries(
        Object.entries(report.setAsideBytes).map(([cause, bytes]) => [cause, bytes * 8]),
      ),
      source_fault: report.fault,
    };
  });
  const [connected, reports] = await Promise.all([tunnelAt(env, node).connected(), Promise.all(links)]);
  return json<NodeStatus>({ node, bridge_connected: connected, links: reports });
}

/** A node that has been removed keeps its journal, so the name is not checked against the network. */
async function journal({ env, request }: Call<"operator">): Promise<Response | Refusal> {
  const { data, error } = journalQuerySchema.safeParse(Object.fromEntries(new URL(request.url).searchParams));
  if (error) return refuse("bad_request", describeProblems("query", problemsOf(error)));
  return json(await journalAt(env, data.node ?? DEPLOYMENT_JOURNAL).read(data.after, data.limit));
}
