/** The two routes' work. This file and all that it imports load at the first request for Seal. */
import { Buffer } from "node:buffer";
import { concat } from "../../core/bytes.ts";
import { sha256Hex } from "../../core/gate/certificate.ts";
import type { SealFacts } from "../../core/journal/events.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import {
  certificateText,
  isSignedBySession,
  isSignedByUser,
  needsFullNode,
  timeRefusal,
} from "../../core/seal/certificate.ts";
import { sealError } from "../../core/seal/errors.ts";
import { encryptedKey } from "../../core/seal/ibe.ts";
import { type KeyRequest, readKeyRequest } from "../../core/seal/request.ts";
import { type Controls, type SealSettings, suiId } from "../../core/seal/schema.ts";
import { controlsOf, limitsOf, serviceFor, servicesOf } from "../../core/seal/services.ts";
import { counterOf, sealShard } from "../../durable-objects/addresses.ts";
import type { Env } from "../../durable-objects/env.ts";
import { readJsonRequest } from "../body.ts";
import { json } from "../responses.ts";
import { chainFor } from "./chain.ts";

/** The SDK gives up after 10 s, and 100 keys take a while to make. */
const NODE_MS = 8000;
const MAX_BODY_BYTES = 180 * 1024;

export interface SealCall {
  readonly env: Env;
  readonly request: Request;
  readonly seal: SealSettings;
  /** Filled in as the request is understood, for the journal. */
  readonly facts: { -readonly [Name in keyof SealFacts]: SealFacts[Name] };
}

export async function service({ env, request, seal }: SealCall): Promise<Response | Refusal> {
  const query = new URL(request.url).searchParams;
  const found = servicesOf(seal).find(({ objectId }) => objectId === suiId(query.get("service_id") ?? ""));
  if (!found) return sealError("InvalidServiceId");
  const { proof } = await chainFor(env, seal).provenKey(Date.now() + NODE_MS, found);
  return json({
    service_id: found.objectId,
    pop: Buffer.from(proof).toString(query.get("encoding") === "hex" ? "hex" : "base64"),
  });
}

/** The checks run in the Rust server's order, though the questions to the node are asked together. */
export async function fetchKey(call: SealCall): Promise<Response | Refusal> {
  const { env, request, seal, facts } = call;
  const deadline = Date.now() + NODE_MS;
  const hasKey = (controls: readonly Controls[]): boolean =>
    admitsApiKey(controls, request.headers.get(seal.api_key_name));
  const body = await readJsonRequest(request, MAX_BODY_BYTES);
  const asked = isRefusal(body) ? body : readKeyRequest(body.fields);
  if (isRefusal(asked)) return asked;
  const { ptb, certificate } = asked;
  facts.isHex = asked.isHex;

  const chain = chainFor(env, seal);
  const gasPrice = early(chain.gasPrice(deadline));
  const named =
    certificate.mvrName === undefined ? undefined : early(chain.resolveName(deadline, certificate.mvrName));
  const firstVersion = await chain.firstVersion(deadline, ptb.packageId);
  if (isRefusal(firstVersion)) return firstVersion;
  const server = serviceFor(seal, firstVersion);
  Object.assign(facts, {
    packageId: firstVersion,
    calledId: ptb.packageId === firstVersion ? undefined : ptb.packageId,
    client: server?.client,
  });
  if (!server) return sealError("UnsupportedPackageId");
  const controls = controlsOf(seal, server, ptb.packageId, firstVersion);
  if (!hasKey(controls)) return sealError("InvalidApiKey");
  if (!controls.every(({ enabled }) => enabled)) return sealError("Disabled");
  const resolved = (await named) ?? firstVersion;
  if (resolved !== firstVersion) return isRefusal(resolved) ? resolved : sealError("InvalidMVRName");
  const untimely = timeRefusal(certificate, seal.session_key_ttl_max_minutes, Date.now());
  if (untimely) return untimely;

  const text = certificateText(certificate, firstVersion);
  const isLocal = !needsFullNode(certificate);
  if (isLocal && !(await isSignedByUser(certificate, text))) return sealError("InvalidSignature");
  if (!(await isSignedBySession(asked))) return sealError("InvalidSessionSignature");
  const isUsers = isLocal || early(chain.isSignedByUser(deadline, certificate, text));
  const limits = limitsOf(seal, server, firstVersion);
  // A forged signature must not use up a limit.
  if (limits.length > 0 && !(await isUsers)) return sealError("InvalidSignature");
  const shard = sealShard(server.client ?? firstVersion);
  const limited = limits.length > 0 && (await counterOf(env, shard).admitSeal(shard, facts, limits));
  if (limited) return limited;

  const hasAliases = early(chain.hasAliases(deadline, certificate.user));
  const denial = early(gasPrice.then((price) => chain.policyRefusal(deadline, ptb, certificate.user, price)));
  const key = early(chain.provenKey(deadline, server));
  if ((await hasAliases) || !(await isUsers)) return sealError("InvalidSignature");
  facts.user = certificate.user;
  const { masterKey } = await key;
  return (await denial) ?? release(call, asked, masterKey, firstVersion);
}

async function release(
  { env, facts }: SealCall,
  { ptb, encKey, isHex }: KeyRequest,
  masterKey: bigint,
  firstVersion: string,
): Promise<Response | Refusal> {
  const keys = ptb.calls.map((approved) => {
    const id = concat([Buffer.from(firstVersion.slice(2), "hex"), approved.id]);
    const parts = encryptedKey(masterKey, id, encKey).map((point) =>
      Buffer.from(point).toString(isHex ? "hex" : "base64"),
    );
    return isHex
      ? { id: Buffer.from(id).toString("hex"), encrypted_key: { ...parts } }
      : { id: [...id], encrypted_key: parts };
  });
  // An ID may be long, and the journal needs only to tell which it was.
  const ids = ptb.calls.map(({ id }) =>
    id.length > 64 ? `sha256:${sha256Hex(id)}` : Buffer.from(id).toString("hex"),
  );
  const shard = sealShard();
  return (await counterOf(env, shard).releaseSeal(shard, facts, ids)) ?? json({ decryption_keys: keys });
}

/** The narrowest list that has any key decides. */
function admitsApiKey(controls: readonly Controls[], offered: string | null): boolean {
  const digests = controls.find(({ api_key_sha256 }) => api_key_sha256.length > 0)?.api_key_sha256;
  return !digests || (offered !== null && digests.includes(sha256Hex(offered)));
}

/** For a question that is asked before its turn, and whose answer may never be needed. */
function early<T>(answer: Promise<T>): Promise<T> {
  answer.catch(() => undefined);
  return answer;
}
