export interface Secrets {
  /** Seals key at rest. */
  readonly STORAGE_KEY?: string;
  /** The one before, while stored key is moved from it. */
  readonly STORAGE_KEY_PREVIOUS?: string;
  /** The SHA-256 of the first operator's bearer token. */
  readonly ADMIN_TOKEN_SHA256?: string;
}

const REQUIRED = ["STORAGE_KEY", "ADMIN_TOKEN_SHA256"] as const;
const HEX_32_BYTES = /^\s*[0-9a-f]{64}\s*$/i;

/** Says which secret is unusable, if one is. */
export function secretProblem(secrets: Secrets): string | undefined {
  const name = [
    ...REQUIRED,
    ...(secrets.STORAGE_KEY_PREVIOUS ? (["STORAGE_KEY_PREVIOUS"] as const) : []),
  ].find((one) => !HEX_32_BYTES.test(secrets[one] ?? ""));
  return name && `the Worker secret ${name} is missing, or is not 64 hex digits`;
}

export function secret(secrets: Secrets, name: keyof Secrets): Uint8Array {
  const problem = secretProblem(secrets);
  if (problem) throw new Error(problem);
  return Buffer.from((secrets[name] as string).trim(), "hex");
}
