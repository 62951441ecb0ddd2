import type { Listing } from "../core/link/ticket.ts";
import type { Feed, Finding, Work } from "../core/tunnel/protocol.ts";

export type Item = Feed["items"][number];
export type DrawWork = Extract<Work, { task: "draw" }>;
export type MatchWork = Extract<Work, { task: "match" }>;

export interface Yield {
  readonly items: Item[];
  /** When to ask again, if nothing else happens first. */
  readonly retryInMs?: number;
}

/** Where one end of a link gets its key. Its feed makes one call at a time. */
export interface KeySource {
  /** What stops this source, if anything does. */
  readonly fault: string | null;
  /** At the second end of a folder link: the files that wait. */
  readonly listing?: Listing;
  /** What was taken before a restart, and may not have reached the pool. */
  recover(): Promise<Item[]>;
  draw(work: DrawWork, farListing: Listing | undefined): Promise<Yield>;
  match(work: MatchWork): Promise<Yield>;
  /** The pool has committed every item so far. */
  delivered(): Promise<void>;
  close(): Promise<void>;
}

export function numbered(firstSerial: number, findings: readonly Finding[]): Item[] {
  return findings.map((finding, i) => ({ serial: firstSerial + i, finding }));
}
