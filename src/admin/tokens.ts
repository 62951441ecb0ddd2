import { randomBytes } from "node:crypto";
import { type ListedOperator, OPERATOR_TOKEN_PREFIX, operatorSchema } from "../../core/admin/operators.ts";
import { sha256Hex } from "../../core/gate/certificate.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { directoryOf } from "../../durable-objects/addresses.ts";
import { readBody } from "../body.ts";
import { operators } from "../gate.ts";
import { json } from "../responses.ts";
import type { Call } from "../route.ts";

export async function listTokens({ env }: Call<"operator">): Promise<Response> {
  return json(
    (await directoryOf(env).operators()).map(({ token_hash: _, ...listed }): ListedOperator => listed),
  );
}

export async function createToken({ env, request, operator }: Call<"operator">): Promise<Response | Refusal> {
  const asked = await readBody(request, operatorSchema);
  if (isRefusal(asked)) return asked;
  const token = OPERATOR_TOKEN_PREFIX + randomBytes(32).toString("hex");
  const stored = { ...asked, token_hash: sha256Hex(token), created_at: Date.now(), created_by: operator };
  return (await directoryOf(env).addOperator(stored)) ?? json({ ...asked, token });
}

export async function revokeToken({ env, params, operator }: Call<"operator">): Promise<Response | Refusal> {
  const refusal = await directoryOf(env).removeOperator(params.name ?? "", operator);
  operators.forget();
  return refusal ?? json({ ok: true });
}
