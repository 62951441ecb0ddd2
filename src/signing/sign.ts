import { asBuffer } from "../../core/bytes.ts";
import { isRefusal, type Refusal, refuse } from "../../core/refusal.ts";
import type { Chain } from "../../core/signing/addresses.ts";
import type { Transaction } from "../../core/signing/judge.ts";
import {
  cosmosRequestSchema,
  type Snapshot,
  snapshotSchema,
  solanaRequestSchema,
} from "../../core/signing/messages.ts";
import { counterOf, keySubject } from "../../durable-objects/addresses.ts";
import { BAD_TOKEN } from "../../durable-objects/policy-counter/signing/signer.ts";
import { json } from "../responses.ts";
import type { Call } from "../route.ts";
import { fromBase64, readRequest } from "./wire.ts";

export const OTHER_LABEL: Refusal = {
  ...refuse("forbidden", "token not authorized for this key label"),
  cause: "wrong_label",
};

export async function signSolana(call: Call<"signer">): Promise<Response | Refusal> {
  const asked = await readRequest(call.request, solanaRequestSchema);
  if (isRefusal(asked)) return ifAdmitted(call, asked);
  const tables = asked.address_lookup_tables ?? [];
  const tableLengths = Object.fromEntries(tables.map(({ key, addresses }) => [key, addresses.length]));
  return sign(call, "solana", asked.label, asked.message_b64, { tableLengths });
}

export async function signCosmos(call: Call<"signer">): Promise<Response | Refusal> {
  const asked = await readRequest(call.request, cosmosRequestSchema);
  if (isRefusal(asked)) return ifAdmitted(call, asked);
  return sign(call, "cosmos", asked.label, asked.sign_doc_b64, { expectedChainId: asked.expected_chain_id });
}

export async function ownPolicy(call: Call<"signer">): Promise<Response | Refusal> {
  const subject = keySubject(call.key);
  const snapshot = await ifAdmitted(
    call,
    await counterOf(call.env, subject).snapshot(subject, call.network.revision),
  );
  // Parsing drops what is for operators only.
  return isRefusal(snapshot) ? snapshot : json<Snapshot>(snapshotSchema.parse(snapshot));
}

/** The gate goes by a cache, so a token that was just revoked gets no answer but 401. */
export async function ifAdmitted<T>(
  { env, key, tokenHash }: Call<"signer">,
  answer: T,
): Promise<T | Refusal> {
  return (await counterOf(env, keySubject(key)).admits(tokenHash)) ? answer : BAD_TOKEN;
}

async function sign(
  call: Call<"signer">,
  chain: Chain,
  label: string,
  encoded: string,
  claims: Omit<Transaction, "bytes">,
): Promise<Response | Refusal> {
  const { env, request, network, key, tokenHash } = call;
  if (label !== key.label) return ifAdmitted(call, OTHER_LABEL);
  const bytes = fromBase64(encoded);
  const signature = await counterOf(env, keySubject(key)).sign(keySubject(key), {
    revision: network.revision,
    tokenHash,
    requestId: request.headers.get("X-Request-Id")?.slice(0, 128) || crypto.randomUUID(),
    chain,
    transaction: bytes && { bytes, ...claims },
  });
  return isRefusal(signature) ? signature : json({ signature_b64: asBuffer(signature).toString("base64") });
}
