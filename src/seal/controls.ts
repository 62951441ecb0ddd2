import { SEAL_JOURNAL } from "../../core/journal/messages.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { type SealStatus, switchRequestSchema } from "../../core/seal/messages.ts";
import { type SealSettings, suiId } from "../../core/seal/schema.ts";
import { clientScope, controlsOf, packageScope, SERVER_SCOPE, servicesOf } from "../../core/seal/services.ts";
import { counterOf, journalAt, SEAL_SHARDS, sealShard } from "../../durable-objects/addresses.ts";
import { currentNetwork, latestNetwork } from "../../durable-objects/directory/cache.ts";
import type { Env } from "../../durable-objects/env.ts";
import { readJsonObject } from "../body.ts";
import { json } from "../responses.ts";
import type { Call } from "../route.ts";

export async function status({ env }: Call<"operator">): Promise<Response> {
  const { seal } = (await currentNetwork(env)).file;
  if (!seal) return json<SealStatus>({ configured: false, services: [], switched_off: [], outcomes: {} });
  // A switch counts as thrown only if every shard has it.
  const lists = await Promise.all(SEAL_SHARDS.map((shard) => counterOf(env, shard).sealSwitches()));
  const off = lists.reduce((all, list) => all.filter((scope) => list.includes(scope)));
  const outcomes: Record<string, number> = {};
  for (const { family, labels, value } of await journalAt(env, SEAL_JOURNAL).metrics()) {
    if (family === "keyhop_seal_requests_total")
      outcomes[`${labels.outcome}`] = (outcomes[`${labels.outcome}`] ?? 0) + value;
  }
  const services = servicesOf(seal).map((service) => {
    const isOff = off.includes(SERVER_SCOPE) || off.includes(clientScope(service.client ?? ""));
    return {
      object_id: service.objectId,
      client: service.client,
      enabled: !isOff && controlsOf(seal, service).every(({ enabled }) => enabled),
    };
  });
  return json<SealStatus>({ configured: true, services, switched_off: off, outcomes });
}

/** Every release is recorded by a shard that checks the switch, so it acts as soon as this answers. */
export async function setSwitch(call: Call<"operator">, enabled: boolean): Promise<Response | Refusal> {
  const { env, request, operator } = call;
  const body = await readJsonObject(request);
  if (isRefusal(body)) return body;
  const { client, package_id } = switchRequestSchema.safeParse(body.fields).data ?? {
    client: "",
    package_id: "",
  };
  const { seal } = (await latestNetwork(env)).file;
  const named = suiId(package_id ?? "");
  const isThrown =
    named && enabled && (await counterOf(env, sealShard()).sealSwitches()).includes(packageScope(named));
  const packageId = named && seal && !isThrown ? await firstVersionOr(named, env, seal) : named;
  const isClient = client !== undefined && (enabled || Object.hasOwn(seal?.clients ?? {}, client));
  const scope =
    client === undefined
      ? package_id === undefined
        ? SERVER_SCOPE
        : packageId && packageScope(packageId)
      : package_id === undefined && isClient && clientScope(client);
  if (!scope)
    return refuse(
      "bad_request",
      "name one of [seal.clients] as client, or a package as package_id, or neither",
    );
  await Promise.all(
    SEAL_SHARDS.map((shard, i) =>
      counterOf(env, shard).setSealSwitch(shard, scope, enabled, i === 0 ? operator : undefined),
    ),
  );
  return status(call);
}

/** A switch covers every version. If Sui cannot say which is the first, it is thrown for the one that was named. */
async function firstVersionOr(packageId: string, env: Env, seal: SealSettings): Promise<string> {
  const ask = async (): Promise<unknown> =>
    (await import("./chain.ts")).chainFor(env, seal).firstVersion(Date.now() + 1000, packageId);
  const first = await ask().catch(() => undefined);
  return typeof first === "string" ? first : packageId;
}
