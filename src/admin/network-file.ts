import { applyRequestSchema, type Config } from "../../core/admin/messages.ts";
import { describeProblems } from "../../core/config/problems.ts";
import { MAX_CONFIG_BYTES } from "../../core/limits.ts";
import { checkNetwork } from "../../core/network/check.ts";
import { withoutSensitive } from "../../core/network/schema.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { directoryOf } from "../../durable-objects/addresses.ts";
import { currentNetwork, latestNetwork } from "../../durable-objects/directory/cache.ts";
import { readBody } from "../body.ts";
import { json } from "../responses.ts";
import type { Call } from "../route.ts";

export async function apply({ env, request, operator }: Call<"operator">): Promise<Response | Refusal> {
  // Twice the file's limit, since defaults are spelled out on the wire.
  const asked = await readBody(request, applyRequestSchema, 2 * MAX_CONFIG_BYTES);
  if (isRefusal(asked)) return asked;
  const file = checkNetwork(asked.network);
  if (Array.isArray(file)) return refuse("bad_request", describeProblems("network", file));

  const options = {
    operator,
    dryRun: asked.dry_run,
    allowKeyLoss: asked.allow_key_loss,
    ifRevision: asked.if_revision,
  };
  const applied = await directoryOf(env).apply(file, options);
  if (isRefusal(applied)) return applied;
  await currentNetwork(env, applied.revision);
  return json(applied);
}

export async function config({ env, role }: Call<"operator">): Promise<Response> {
  const { revision, file } = await latestNetwork(env);
  return json<Config>({ revision, network: role === "full" ? file : withoutSensitive(file) });
}
