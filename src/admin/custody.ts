import { type Custody, rotateRequestSchema } from "../../core/admin/custody.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import { workerKeys } from "../../core/storage-keys.ts";
import { directoryOf, pairingsOf, tunnelAt } from "../../durable-objects/addresses.ts";
import { latestNetwork } from "../../durable-objects/directory/cache.ts";
import { readBody } from "../body.ts";
import { json } from "../responses.ts";
import type { Call } from "../route.ts";
import { noSuchNode } from "./watching.ts";

/** A removed node is listed only while its objects still need an earlier Worker secret. */
export async function custody({ env }: Call<"operator">): Promise<Response> {
  const network = await latestNetwork(env);
  const ever = new Set([...network.nodes, ...(await directoryOf(env).places()).keys()]);
  const statuses = [...ever].map(async (node) => ({
    node,
    ...(await tunnelAt(env, node).report(node)).custody,
  }));
  const nodes = (await Promise.all(statuses)).filter(
    (status) => network.hasNode(status.node) || (status.objects_to_move > 0 && !status.has_keys_to_destroy),
  );
  return json<Custody>({ has_previous_secret: workerKeys(env).size > 1, nodes });
}

/** It starts the move, whose progress the status shows. A removed node's objects are moved too. */
export async function rotate(call: Call<"operator">): Promise<Response | Refusal> {
  const { env, request, operator } = call;
  const asked = await readBody(request, rotateRequestSchema);
  if (isRefusal(asked)) return asked;
  const network = await latestNetwork(env);
  if (asked.node !== undefined && !network.hasNode(asked.node)) return noSuchNode(asked.node);
  const nodes = asked.node === undefined ? [...(await directoryOf(env).places()).keys()] : [asked.node];
  await pairingsOf(env).reseal();
  const refusals = await Promise.all(
    nodes.map(async (node) => {
      const refusal = await tunnelAt(env, node).rotate(node, network.revision, operator);
      return (
        refusal && refuse("unreachable", `${quote(node)} could not make a storage key: ${refusal.reason}`)
      );
    }),
  );
  return refusals.find(isRefusal) ?? custody(call);
}
