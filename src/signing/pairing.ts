import * as z from "zod";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { approveRequestSchema, pairRequestSchema, pollSchema } from "../../core/signing/messages.ts";
import { wishOf } from "../../core/signing/pairing.ts";
import { pairingsOf } from "../../durable-objects/addresses.ts";
import { currentNetwork } from "../../durable-objects/directory/cache.ts";
import { UNKNOWN_LABEL } from "../../durable-objects/policy-counter/signing/key-state.ts";
import { admitSigner, signers, sourceOf } from "../gate.ts";
import { json, jsonOr } from "../responses.ts";
import type { Call } from "../route.ts";
import { ifAdmitted, OTHER_LABEL, ownPolicy } from "./sign.ts";
import { readRequest } from "./wire.ts";

export async function pool(
  { env }: Call<"anyone">,
  keys: "never" | "if revealed" | "always",
): Promise<Response> {
  const network = await currentNetwork(env);
  const withKeys = keys === "always" || (keys === "if revealed" && network.file.pairing.reveal_addresses);
  if (network.keys.size === 0) return json({ chains: {}, keys: withKeys ? [] : undefined });
  return json(await pairingsOf(env).pool(network.revision, withKeys));
}

export async function requestPairing({ env, request }: Call<"anyone">): Promise<Response | Refusal> {
  const asked = await readRequest(request, z.preprocess(withoutNeedlessFields, pairRequestSchema));
  if (isRefusal(asked)) return asked;
  const network = await currentNetwork(env);
  if (!network.file.pairing.enabled)
    return { ...refuse("bad_request", "pairing is disabled"), cause: "pairing_disabled" };
  const wish = wishOf(asked);
  if (isRefusal(wish)) return wish;
  const tokenHash = asked.bearer ? sha256Hex(asked.bearer.trim()) : null;
  return jsonOr(await pairingsOf(env).request(network.revision, wish, sourceOf(request), tokenHash));
}

/** A label makes the rest of an automatic request meaningless, whatever it says. */
function withoutNeedlessFields(fields: Record<string, unknown>): Record<string, unknown> {
  return typeof fields.label === "string" ? { ...fields, chain: null, pick: null, asset: null } : fields;
}

export async function policyOrPoll(call: Call<"anyone">): Promise<Response | Refusal> {
  const { env, request, params } = call;
  const id = new URL(request.url).searchParams.get("request_id");
  if (!id) {
    const admission = await admitSigner(env, request);
    if (isRefusal(admission)) return admission;
    const signer = { ...call, ...admission };
    return params.label === signer.key.label ? ownPolicy(signer) : ifAdmitted(signer, OTHER_LABEL);
  }
  const network = await currentNetwork(env);
  const key = network.keys.get(params.label ?? "");
  if (!key) return UNKNOWN_LABEL;
  const polled = await pairingsOf(env).poll(network.revision, id.slice(0, 64), key);
  return isRefusal(polled) ? polled : json(pollSchema.parse(polled));
}

/** A request's ID collects its token, so a read-only operator is not shown it. */
export async function pending({ env, role }: Call<"operator">): Promise<Response> {
  const waiting = await pairingsOf(env).pending();
  return json(role === "full" ? waiting : waiting.map((request) => ({ ...request, id: "" })));
}

export async function approve({
  env,
  request,
  params,
  operator,
}: Call<"operator">): Promise<Response | Refusal> {
  const asked = await readRequest(request, approveRequestSchema, false);
  if (isRefusal(asked)) return asked;
  const { revision } = await currentNetwork(env);
  const approval = await pairingsOf(env).approve(
    revision,
    params.request_id ?? "",
    asked.label ?? null,
    operator,
  );
  signers.forget();
  return jsonOr(approval);
}

export async function reject({ env, params, operator }: Call<"operator">): Promise<Response | Refusal> {
  return (await pairingsOf(env).reject(params.request_id ?? "", operator)) ?? json({ ok: true });
}

export async function revoke({ env, params, operator }: Call<"operator">): Promise<Response | Refusal> {
  const revoked = await pairingsOf(env).revoke(params.pairing_id ?? "", operator);
  return isRefusal(revoked) ? revoked : json({ ok: true, ...revoked });
}
