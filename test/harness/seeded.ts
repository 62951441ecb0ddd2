import { createCipheriv, createHash } from "node:crypto";
import fc from "fast-check";

fc.configureGlobal({ seed: 2026, numRuns: 200 });

export { fc };

/** Bytes that look random, and are the same for the same seed. */
export function seededBytes(seed, length) {
  const key = createHash("sha256").update(String(seed)).digest();
  return new Uint8Array(createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(length)));
}
