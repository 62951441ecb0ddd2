import { derivedKey, scalarFrom, secretBytes } from "./ibe.ts";
import { MASTER_SECRET } from "./schema.ts";
import type { Service } from "./services.ts";

/** Throws, naming the secret and never its value. */
export function masterKeyOf({ source }: Service, secretOf: (name: string) => unknown): bigint {
  const name = source?.imported ?? MASTER_SECRET;
  const text = secretOf(name);
  const bytes = typeof text === "string" ? secretBytes(text) : undefined;
  const key =
    bytes && (source?.derived === undefined ? scalarFrom(bytes) : derivedKey(bytes, source.derived));
  if (!key)
    throw new Error(`the Worker secret ${name} is missing, or is not a key of 32 bytes in hex or base64`);
  return key;
}
