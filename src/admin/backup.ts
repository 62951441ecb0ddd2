import { type DeploymentBackup, type RestoreStep, restoreStepSchema } from "../../core/admin/backup.ts";
import { describeProblems } from "../../core/config/problems.ts";
import { DEPLOYMENT_JOURNAL } from "../../core/journal/messages.ts";
import { tryParse } from "../../core/json.ts";
import { MAX_CONFIG_BYTES } from "../../core/limits.ts";
import { checkNetwork } from "../../core/network/check.ts";
import type { Network, Sae } from "../../core/network/network.ts";
import { saeQuotas } from "../../core/policy/sharing.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { policySchema } from "../../core/signing/policy.ts";
import {
  counterOf,
  directoryOf,
  journalAt,
  keySubject,
  pairingsOf,
  SEAL_SHARDS,
  type Subject,
  saeSubject,
} from "../../durable-objects/addresses.ts";
import { latestNetwork } from "../../durable-objects/directory/cache.ts";
import type { Env } from "../../durable-objects/env.ts";
import { readBody } from "../body.ts";
import { json } from "../responses.ts";
import type { Call } from "../route.ts";
import { noSuchNode } from "./watching.ts";

const COUNTERS_AT_ONCE = 32;

export async function backup({ env }: Call<"operator">): Promise<Response> {
  const network = await latestNetwork(env);
  const subjects = subjectsOf(network);
  const counters: DeploymentBackup["counters"] = [];
  for (let i = 0; i < subjects.length; i += COUNTERS_AT_ONCE) {
    const some = subjects
      .slice(i, i + COUNTERS_AT_ONCE)
      .map(async (subject) => ({ subject, ...(await counterOf(env, subject).backUp()) }));
    counters.push(...(await Promise.all(some)));
  }
  return json<DeploymentBackup>({
    version: 1,
    revision: network.revision,
    network: network.file,
    places: [...(await directoryOf(env).places())].map(([node, place]) => ({ node, ...place })),
    operators: await directoryOf(env).operators(),
    pairings: await pairingsOf(env).backUp(),
    counters,
  });
}

/** Only into a deployment that has never had a network, so that nothing live can go back in time by this route. */
export async function restore({ env, request, operator }: Call<"operator">): Promise<Response | Refusal> {
  const asked = await readBody(request, restoreStepSchema, 2 * MAX_CONFIG_BYTES);
  if (isRefusal(asked)) return asked;
  if ((await latestNetwork(env)).revision > 0)
    return refuse("conflict", "this deployment already has a network; restore only into a new one");
  return (await take(env, asked, operator)) ?? json({ ok: true });
}

async function take(env: Env, asked: RestoreStep, operator: string): Promise<Refusal | undefined> {
  const directory = directoryOf(env);
  if (asked.step === "journal" || asked.step === "counter") {
    const node = asked.step === "journal" ? asked.node : asked.subject.node;
    if (!(await directory.journals()).includes(node)) return noSuchNode(node);
    if (asked.step === "journal") return journalAt(env, node).restore(asked.start, asked.lines);
    if (!tryParse(policySchema, asked.overlay ?? {})?.success)
      return refuse("bad_request", "an overlay is not a policy");
    return counterOf(env, asked.subject)
      .restore(asked.subject, asked)
      .then(() => undefined);
  }

  const file = checkNetwork(asked.network);
  if (Array.isArray(file)) return refuse("bad_request", describeProblems("network", file));
  if (asked.step === "begin")
    return directory.beginRestore(
      Object.fromEntries(asked.places.map(({ node, ...place }) => [node, place])),
    );
  await pairingsOf(env).restore(asked.pairings);
  const refusal = await directory.finishRestore(file, asked.revision, asked.operators, operator);
  await latestNetwork(env);
  return refusal;
}

function subjectsOf(network: Network): Subject[] {
  const saes = Object.keys(network.file.saes).filter((id) => saeQuotas(network, id).length > 0);
  return [
    ...[...network.keys.values()].map(keySubject),
    ...saes.map((id) => saeSubject(network.sae(id) as Sae)),
    ...network.neighbours.map(({ name }): Subject => ({ kind: "neighbour", name, node: DEPLOYMENT_JOURNAL })),
    ...[...network.peers.values()].map(({ name, node }): Subject => ({ kind: "peer", name, node })),
    ...(network.file.seal ? SEAL_SHARDS : []),
  ];
}
