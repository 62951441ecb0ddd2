/** Says who is calling. A certificate's identity has one source: `request.cf.tlsClientAuth`. */

import { createHash } from "node:crypto";
import { OPERATOR_TOKEN_PREFIX, type Operator, ROOT_OPERATOR } from "../core/admin/operators.ts";
import { equalInConstantTime } from "../core/bytes.ts";
import { sha256Hex } from "../core/gate/certificate.ts";
import { readTlsClientAuth } from "../core/gate/presented.ts";
import { sourceOfAddress } from "../core/gate/source.ts";
import { identify, type Principal } from "../core/gate/trust.ts";
import type { Neighbour, Network, Peer, Sae } from "../core/network/network.ts";
import { isRefusal, type Refusal, refuse } from "../core/refusal.ts";
import { secret, secretProblem } from "../core/secrets.ts";
import { bearerFault } from "../core/signing/pairing.ts";
import type { ConfiguredKey } from "../core/signing/schema.ts";
import { directoryOf, pairingsOf } from "../durable-objects/addresses.ts";
import { currentNetwork } from "../durable-objects/directory/cache.ts";
import type { Env } from "../durable-objects/env.ts";
import { BAD_TOKEN } from "../durable-objects/policy-counter/signing/signer.ts";
import { Bearers } from "./bearers.ts";
import type { Access, Contract } from "./contract.ts";

/** What a route learns of its caller, for each kind of access. */
export interface Admission {
  anyone: object;
  certificate: { network: Network; principal: Principal };
  sae: { network: Network; sae: Sae };
  bridge: { node: string };
  neighbour: { network: Network; neighbour: Neighbour };
  peer: { network: Network; peer: Peer };
  signer: { network: Network; key: ConfiguredKey; tokenHash: string };
  operator: { operator: string; role: Operator["role"] };
}

export async function admit(
  env: Env,
  request: Request,
  { access, method, onlyReads }: Contract,
): Promise<Admission[Access] | Refusal> {
  const problem = secretProblem(env);
  if (problem) return refuse("misconfigured", problem);
  // RFC 8470: whoever recorded early data can send it again.
  if (request.headers.has("Early-Data")) {
    return refuse("early_data", "the request came as TLS early data; send it again after the handshake");
  }
  if (access === "anyone") return {};
  if (access === "operator") return admitOperator(env, request, onlyReads ?? method === "GET");
  if (access === "signer") return admitSigner(env, request);

  const caller = await admitCertificate(env, request);
  if (isRefusal(caller) || access === "certificate") return caller;
  const { network, principal } = caller;
  if (access === "sae" && principal.role === "sae") return { network, sae: principal.sae };
  if (access === "bridge" && principal.role === "bridge") return { node: principal.node };
  if (access === "peer" && principal.role === "peer") return { network, peer: principal.peer };
  if (access === "neighbour" && principal.role === "neighbour")
    return { network, neighbour: principal.neighbour };
  return refuse("forbidden", `the client certificate names no ${access === "sae" ? "SAE" : access}`);
}

export async function admitCertificate(
  env: Env,
  request: Request,
): Promise<Admission["certificate"] | Refusal> {
  // Cloudflare does not say whose certificate a Worker's subrequest carries.
  if (request.headers.has("CF-Worker")) {
    return refuse("unauthenticated", "a request from another Worker cannot use a client certificate");
  }
  const presented = readTlsClientAuth(request.cf?.tlsClientAuth);
  if (isRefusal(presented)) return presented;
  const network = await currentNetwork(env);
  const principal = identify(network, presented, Date.now());
  return isRefusal(principal) ? principal : { network, principal };
}

/** Labels of signing keys. The key's counter checks the token again, with no cache, as it charges. */
export const signers = new Bearers<string>();

export async function admitSigner(env: Env, request: Request): Promise<Admission["signer"] | Refusal> {
  const token = bearerOf(request);
  const network = await currentNetwork(env);
  if (!token || bearerFault(token) || network.keys.size === 0) return BAD_TOKEN;
  const tokenHash = sha256Hex(token);
  const label = await signers.find(tokenHash, () => pairingsOf(env).tokens());
  const key = label === undefined ? undefined : network.keys.get(label);
  return key ? { network, key, tokenHash } : BAD_TOKEN;
}

export function sourceOf(request: Request): string {
  return sourceOfAddress(request.headers.get("CF-Connecting-IP") ?? "");
}

function bearerOf(request: Request): string | undefined {
  return /^Bearer +(\S+)$/i.exec(request.headers.get("Authorization") ?? "")?.[1];
}

export const operators = new Bearers<Operator>();

export async function admitOperator(
  env: Env,
  request: Request,
  onlyReads: boolean,
): Promise<Admission["operator"] | Refusal> {
  const token = bearerOf(request);
  if (!token) return refuse("unauthenticated", "send an operator's token, as Authorization: Bearer TOKEN");
  const digest = createHash("sha256").update(token).digest();
  if (equalInConstantTime(digest, secret(env, "ADMIN_TOKEN_SHA256")))
    return { operator: ROOT_OPERATOR, role: "full" };

  const ask = async (): Promise<Map<string, Operator>> =>
    new Map((await directoryOf(env).operators()).map((stored) => [stored.token_hash, stored]));
  const found =
    token.startsWith(OPERATOR_TOKEN_PREFIX) && (await operators.find(digest.toString("hex"), ask));
  if (!found) return refuse("unauthenticated", "the token is not an operator's");
  if (found.role === "read" && !onlyReads)
    return { ...refuse("denied", "this token is read-only"), cause: "read_only" };
  return { operator: found.name, role: found.role };
}
