/** Says who is calling. A certificate's identity has one source: `request.cf.tlsClientAuth`. */
import { createHash } from "node:crypto";
import { equalInConstantTime } from "../core/bytes.ts";
import { readTlsClientAuth } from "../core/gate/presented.ts";
import { identify, type Principal } from "../core/gate/trust.ts";
import type { Neighbour, Network, Sae } from "../core/network/network.ts";
import { isRefusal, type Refusal, refuse } from "../core/refusal.ts";
import { currentNetwork } from "../durable-objects/directory/cache.ts";
import { type Env, secret, secretProblem } from "../durable-objects/env.ts";
import type { Access } from "./contract.ts";

/** What a route learns of its caller, for each kind of access. */
export interface Admission {
  anyone: object;
  certificate: { network: Network; principal: Principal };
  sae: { network: Network; sae: Sae };
  bridge: { node: string };
  neighbour: { network: Network; neighbour: Neighbour };
  operator: { operator: string };
}

export async function admit(
  env: Env,
  request: Request,
  access: Access,
): Promise<Admission[Access] | Refusal> {
  const problem = secretProblem(env);
  if (problem) return refuse("misconfigured", problem);
  if (access === "anyone") return {};
  // RFC 8470: whoever recorded early data can send it again.
  if (request.headers.has("Early-Data")) {
    return refuse("early_data", "the request came as TLS early data; send it again after the handshake");
  }
  if (access === "operator") return admitOperator(env, request);

  // Cloudflare does not say whose certificate a Worker's subrequest carries.
  if (request.headers.has("CF-Worker")) {
    return refuse("unauthenticated", "a request from another Worker cannot use a client certificate");
  }
  const presented = readTlsClientAuth(request.cf?.tlsClientAuth);
  if (isRefusal(presented)) return presented;
  const network = await currentNetwork(env);
  const principal = identify(network, presented, Date.now());
  if (isRefusal(principal)) return principal;

  if (access === "certificate") return { network, principal };
  if (access === "sae" && principal.role === "sae") return { network, sae: principal.sae };
  if (access === "bridge" && principal.role === "bridge") return { node: principal.node };
  if (access === "neighbour" && principal.role === "neighbour")
    return { network, neighbour: principal.neighbour };
  return refuse("forbidden", `the client certificate names no ${access === "sae" ? "SAE" : access}`);
}

function admitOperator(env: Env, request: Request): Admission["operator"] | Refusal {
  const token = /^Bearer +(\S+)$/i.exec(request.headers.get("Authorization") ?? "")?.[1];
  if (!token) return refuse("unauthenticated", "send an operator's token, as Authorization: Bearer TOKEN");
  const digest = createHash("sha256").update(token).digest();
  if (equalInConstantTime(digest, secret(env, "ADMIN_TOKEN_SHA256"))) return { operator: "admin" };
  return refuse("unauthenticated", "the token is not an operator's");
}
