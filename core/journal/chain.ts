import { createHash } from "node:crypto";
import type { JournalHead, JournalLine } from "./messages.ts";

export const CHAIN_START: JournalHead = { sequence: 0, hash: "0".repeat(64) };

/** An entry's hash covers the one before it, so a changed, removed or moved entry shows. */
export function chainHash(previous: string, sequence: number, entryJson: string): string {
  return createHash("sha256").update(`${previous}\n${sequence}\n${entryJson}`).digest("hex");
}

/** Why a line cannot follow `previous`, if it cannot. */
export function linkFault(previous: JournalHead, { sequence, hash, entry }: JournalLine): string | undefined {
  if (sequence !== previous.sequence + 1)
    return `entry ${sequence} stands where ${previous.sequence + 1} should: entries were removed or reordered`;
  if (hash !== chainHash(previous.hash, sequence, JSON.stringify(entry)))
    return `entry ${sequence} does not match its hash: it was changed, or put in another's place`;
  return undefined;
}
