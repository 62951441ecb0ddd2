import { createHash } from "node:crypto";

export const CHAIN_START = "0".repeat(64);

/** An entry's hash covers the one before it, so a changed, removed or moved entry shows. */
export function chainHash(previous: string, sequence: number, entryJson: string): string {
  return createHash("sha256").update(`${previous}\n${sequence}\n${entryJson}`).digest("hex");
}
