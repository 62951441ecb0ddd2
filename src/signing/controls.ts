/** What operators see and set of a signing key. */

import { describeProblems, problemsOf } from "../../core/config/problems.ts";
import { tryParse } from "../../core/json.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import { checkPolicy, withoutNulls } from "../../core/signing/check.ts";
import { decodeFailure } from "../../core/signing/judge.ts";
import { type AdminSnapshot, checkRequestSchema } from "../../core/signing/messages.ts";
import { type Overlay, policySchema } from "../../core/signing/policy.ts";
import type { ConfiguredKey } from "../../core/signing/schema.ts";
import {
  counterOf,
  keySubject,
  pairingsOf,
  type Remote,
  type Subject,
} from "../../durable-objects/addresses.ts";
import { currentNetwork, latestNetwork } from "../../durable-objects/directory/cache.ts";
import type { PolicyCounter } from "../../durable-objects/policy-counter/policy-counter.ts";
import { UNKNOWN_LABEL } from "../../durable-objects/policy-counter/signing/key-state.ts";
import { keySnapshots } from "../../durable-objects/policy-counter/signing/snapshots.ts";
import { json, jsonOr } from "../responses.ts";
import type { Call } from "../route.ts";
import { fromBase64, readFields, readRequest } from "./wire.ts";

interface KeyCall extends Call<"operator"> {
  readonly key: ConfiguredKey;
  readonly subject: Subject;
  readonly counter: Remote<PolicyCounter>;
  readonly revision: number;
}

type Answer = Promise<Response | Refusal>;

/** A kill switch must find a key that was applied a moment ago. */
export function forKey(handle: (call: KeyCall) => Answer): (call: Call<"operator">) => Answer {
  return async (call) => {
    const { keys, revision } = await latestNetwork(call.env);
    const key = keys.get(call.params.label ?? "");
    if (!key) return UNKNOWN_LABEL;
    const subject = keySubject(key);
    return handle({ ...call, key, subject, revision, counter: counterOf(call.env, subject) });
  };
}

export async function policies({ env }: Call<"operator">): Promise<Response> {
  return json(await keySnapshots(env, await currentNetwork(env)));
}

export async function policy({ counter, subject, revision }: KeyCall): Answer {
  return jsonOr(await counter.snapshot(subject, revision));
}

export async function patchOverlay(call: KeyCall): Answer {
  const body = await readFields(call.request);
  if (isRefusal(body)) return body;
  const given = withoutNulls(body.fields) as Record<string, unknown>;
  const parsed = tryParse(policySchema, given);
  if (!parsed) return refuse("bad_request", "the policy is malformed throughout");
  const problems = parsed.success ? [...checkPolicy(call.key.chain, parsed.data)] : problemsOf(parsed.error);
  if (!parsed.success || problems.length > 0) {
    return { ...refuse("bad_request", describeProblems("policy", problems)), cause: "invalid_policy" };
  }
  // Parsing fills in defaults, which must not hide the network file's values.
  const fields: Overlay = Object.fromEntries(
    Object.entries(parsed.data).filter(([field]) => Object.hasOwn(given, field)),
  );
  if (Object.keys(fields).length > 0) await call.counter.setOverlay(call.subject, fields, call.operator);
  return jsonOr(await afterChange(call));
}

export async function deleteOverlay(call: KeyCall): Answer {
  await call.counter.setOverlay(call.subject, null, call.operator);
  return jsonOr(await afterChange(call));
}

export async function setSwitch(call: KeyCall, enabled: boolean): Answer {
  await call.counter.setSwitch(call.subject, enabled, call.operator);
  const snapshot = await afterChange(call);
  return isRefusal(snapshot)
    ? snapshot
    : json({ label: snapshot.label, enabled: snapshot.effective_enabled });
}

export async function release(call: KeyCall): Answer {
  await call.counter.release(call.subject, call.operator);
  return jsonOr(await afterChange(call));
}

export async function check({ request, counter, subject, revision }: KeyCall): Answer {
  const asked = await readRequest(request, checkRequestSchema);
  if (isRefusal(asked)) return asked;
  const bytes = fromBase64(asked.transaction_b64);
  return bytes
    ? jsonOr(await counter.check(subject, revision, bytes))
    : decodeFailure("it is not standard, padded base64");
}

async function afterChange({ env, counter, subject, revision }: KeyCall): Promise<AdminSnapshot | Refusal> {
  await pairingsOf(env).forgetPool();
  return counter.snapshot(subject, revision);
}
