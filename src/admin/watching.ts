/** What the console and `keyhop status` read. */

import { concernsIn } from "../../core/admin/concerns.ts";
import {
  type DeploymentStatus,
  type LinkHistory,
  pathQuerySchema,
  type SaePath,
} from "../../core/admin/status.ts";
import { DEPLOYMENT_JOURNAL, type Journals, journalQuerySchema } from "../../core/journal/messages.ts";
import { endOf } from "../../core/link/link.ts";
import { sharingRefusal } from "../../core/policy/sharing.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import { nodesOn } from "../../core/relay/path.ts";
import { MASTER_SECRET } from "../../core/seal/schema.ts";
import { servicesOf } from "../../core/seal/services.ts";
import { directoryOf, journalAt, poolAt } from "../../durable-objects/addresses.ts";
import { currentNetwork, latestNetwork } from "../../durable-objects/directory/cache.ts";
import { outlookFor } from "../../durable-objects/outbox/outlook.ts";
import { keySnapshots } from "../../durable-objects/policy-counter/signing/snapshots.ts";
import { routesOf } from "../../durable-objects/routes/client.ts";
import { locateAll } from "../../durable-objects/routes/locate.ts";
import manifest from "../../package.json" with { type: "json" };
import { readQuery } from "../body.ts";
import { json } from "../responses.ts";
import type { Call } from "../route.ts";
import { isHsmUp } from "../service/health.ts";
import { statusOf } from "./node-status.ts";

type Answer = Promise<Response | Refusal>;

export async function deploymentStatus({ env }: Call<"operator">): Answer {
  const network = await latestNetwork(env);
  const [view, nodes, keys, hsm] = await Promise.all([
    routesOf(env).view(network.revision),
    Promise.all(network.nodes.map((node) => statusOf(env, network, node))),
    keySnapshots(env, network),
    isHsmUp(env),
  ]);
  const now = Date.now();
  const services = network.file.seal ? servicesOf(network.file.seal) : [];
  const missingSecrets = [...new Set(services.map(({ source }) => source?.imported ?? MASTER_SECRET))].filter(
    (name) => !Reflect.get(env, name),
  );
  const concerns = concernsIn({ missingSecrets, network, view, nodes, keys, isHsmUp: hsm, now });
  return json<DeploymentStatus>({ time: now, version: manifest.version, network: view, nodes, concerns });
}

export async function knownNetwork({ env }: Call<"operator">): Answer {
  return json(await routesOf(env).view((await latestNetwork(env)).revision));
}

export async function nodeStatus({ env, params: { node = "" } }: Call<"operator">): Answer {
  const network = await currentNetwork(env);
  return network.hasNode(node) ? json(await statusOf(env, network, node)) : noSuchNode(node);
}

export async function linkHistory({ env, params: { node = "", link: name = "" } }: Call<"operator">): Answer {
  const link = (await currentNetwork(env)).linkAt(node, name);
  if (!link) return refuse("not_found", `no link ${quote(name)} ends at ${quote(node)}`);
  const end = endOf(link, node);
  const readings = await poolAt(env, end).history(end);
  return json<LinkHistory>(
    readings.map(({ at, stockBytes, confirmedBytes }) => ({
      at,
      stock_bits: 8 * stockBytes,
      confirmed_bits: 8 * confirmedBytes,
    })),
  );
}

/** It asks no outbox, so looking makes no object and spends nothing. */
export async function saePath({ env, request }: Call<"operator">): Answer {
  const query = readQuery(request, pathQuerySchema);
  if (isRefusal(query)) return query;
  const network = await currentNetwork(env);
  const master = network.hosted(query.master);
  const slave = (await locateAll(env, network, [query.slave])).get(query.slave);
  if (!master) return refuse("not_found", `this deployment has no SAE ${quote(query.master)}`);
  if (!slave) return refuse("not_found", `no SAE is called ${quote(query.slave)}`);
  const address = {
    master: { id: master.id, node: master.node },
    targets: [{ id: slave.id, node: slave.node }],
  };
  const { path, source, storedKeys, obstacle } = await outlookFor(
    env,
    address,
    network.delivery.default_key_size / 8,
  );
  const forbidden = sharingRefusal(network, [master.id, slave.id]);
  return json<SaePath>({
    nodes: path ? nodesOn(path) : master.node === slave.node ? [master.node] : [],
    links: path?.map(({ link }) => link.name) ?? [],
    key_source: source,
    deliverable_keys: forbidden ? 0 : storedKeys,
    obstacle: forbidden?.reason ?? obstacle,
  });
}

export async function journals({ env }: Call<"operator">): Answer {
  const extents = (await directoryOf(env).journals()).map(async (node) => {
    const { start, head } = await journalAt(env, node).read(0, 0);
    return { node, start, head };
  });
  const { retention_days } = (await latestNetwork(env)).file.journal;
  return json<Journals>({ retention_days, journals: await Promise.all(extents) });
}

/** A node that has been removed keeps its journal. */
export async function journal({ env, request }: Call<"operator">): Answer {
  const query = readQuery(request, journalQuerySchema);
  if (isRefusal(query)) return query;
  const { node = DEPLOYMENT_JOURNAL, after, limit } = query;
  const isKnown =
    (await currentNetwork(env)).hasNode(node) || (await directoryOf(env).journals()).includes(node);
  return isKnown ? json(await journalAt(env, node).read(after, limit)) : noSuchNode(node);
}

export function noSuchNode(node: string): Refusal {
  return refuse("not_found", `no node is called ${quote(node)}`);
}
