import { Buffer } from "node:buffer";

export interface Env {
  readonly DIRECTORY: DurableObjectNamespace;
  readonly ROUTES: DurableObjectNamespace;
  readonly TUNNEL: DurableObjectNamespace;
  readonly KEY_POOL: DurableObjectNamespace;
  readonly OUTBOX: DurableObjectNamespace;
  readonly INBOX: DurableObjectNamespace;
  readonly GATEWAY: DurableObjectNamespace;
  readonly POLICY_COUNTER: DurableObjectNamespace;
  readonly PAIRINGS: DurableObjectNamespace;
  readonly JOURNAL: DurableObjectNamespace;
  /** Seals key at rest. */
  readonly STORAGE_KEY?: string;
  /** The SHA-256 of the operator's bearer token. */
  readonly ADMIN_TOKEN_SHA256?: string;
}

const SECRETS = ["STORAGE_KEY", "ADMIN_TOKEN_SHA256"] as const;
const HEX_32_BYTES = /^\s*[0-9a-f]{64}\s*$/i;

type SecretName = (typeof SECRETS)[number];

/** Says which secret is unusable, if one is. */
export function secretProblem(env: Env): string | undefined {
  const name = SECRETS.find((secret) => !HEX_32_BYTES.test(env[secret] ?? ""));
  return name && `the Worker secret ${name} is missing, or is not 64 hex digits`;
}

export function secret(env: Env, name: SecretName): Uint8Array {
  const problem = secretProblem(env);
  if (problem) throw new Error(problem);
  return Buffer.from((env[name] as string).trim(), "hex");
}
