/** Two routes beyond the standard, which the clients of qkd_kme_server use. */
import { addHistograms, entropyOf } from "../../core/link/entropy.ts";
import { endOf } from "../../core/link/link.ts";
import { type Refusal, refuse } from "../../core/refusal.ts";
import { poolAt } from "../../durable-objects/addresses.ts";
import { json, jsonText } from "../responses.ts";
import type { Call } from "../route.ts";

export function saeInfo({ principal }: Call<"certificate">): Response | Refusal {
  if (principal.role !== "sae")
    return refuse("not_found", "the client certificate is trusted, but names no SAE");
  return jsonText(`{"SAE_ID":${jsonId(principal.sae.id)},"KME_ID":${jsonId(principal.sae.node)}}`);
}

export async function totalEntropy({ env, network, sae }: Call<"sae">): Promise<Response> {
  const ends = network.linksAt(sae.node).map((link) => endOf(link, sae.node));
  const reports = await Promise.all(ends.map((end) => poolAt(env, end).report(end)));
  return json({ total_entropy: entropyOf(addHistograms(reports.map(({ histogram }) => histogram))) });
}

/** Written by hand, since a JavaScript number would round a 64-bit ID. */
function jsonId(id: string): string {
  const isInt64 = /^(0|-?[1-9]\d{0,18})$/.test(id) && BigInt.asIntN(64, BigInt(id)) === BigInt(id);
  return isInt64 ? id : JSON.stringify(id);
}
