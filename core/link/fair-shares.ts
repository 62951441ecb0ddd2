/** Keeps a greedy pair of SAEs from taking every byte of a scarce link as it arrives. */
import * as z from "zod";
import { sha256Hex } from "../gate/certificate.ts";
import { MAX_BATCH_BYTES } from "../limits.ts";
import type { Parties } from "../relay/batch.ts";

export const pairSchema = z.string().max(32);

/** Who asks, and for how much at least. A need of 0 only looks. */
export const claimSchema = z.object({ pair: pairSchema, neededBytes: z.int().min(0).max(MAX_BATCH_BYTES) });
export type Claim = z.infer<typeof claimSchema>;

const FADE_MS = 2 * 60_000;
/** A pair that was turned away has all that it asked for kept this long. */
const WAITING_MS = 30_000;
/** Any pair that has asked lately has its next request kept, up to `STANDING_BYTES`. */
const ACTIVE_MS = 10 * 60_000;
const STANDING_BYTES = 2048;
/** The tags of a batch and of a grant, and the rounding of a batch. */
const OVERHEAD_BYTES = 160;
const MOST_PAIRS = 1024;

interface Share {
  readonly at: number;
  readonly usedBytes: number;
  readonly neededBytes: number;
  readonly isWaiting: boolean;
}

export function pairOf({ master, targets }: Parties): string {
  return sha256Hex(JSON.stringify([master, ...targets].map(({ id }) => id))).slice(0, 32);
}

/**
 * A pair must leave in stock the next request of each pair that has lately had less than it. No pair
 * is kept more than it is behind, so one that asks for the impossible blocks nobody for long.
 */
export class FairShares {
  /** Oldest first. */
  readonly #shares = new Map<string, Share>();

  /** Notes the claim, and gives the bytes that its pair must leave for the others. */
  keptFrom({ pair, neededBytes }: Claim, now: number): number {
    const usedBytes = usedBy(this.#shares.get(pair), now);
    if (neededBytes > 0) this.#put(pair, { at: now, usedBytes, neededBytes, isWaiting: true });
    let keptBytes = 0;
    for (const [other, share] of this.#shares) {
      if (other === pair || now - share.at > ACTIVE_MS) continue;
      const most = share.isWaiting && now - share.at < WAITING_MS ? MAX_BATCH_BYTES : STANDING_BYTES;
      const behindBytes = Math.max(0, usedBytes - usedBy(share, now));
      keptBytes += Math.min(Math.min(share.neededBytes, most) + OVERHEAD_BYTES, behindBytes);
    }
    return Math.floor(Math.min(keptBytes, usedBytes));
  }

  served(pair: string, lengthBytes: number, now: number): void {
    const share = this.#shares.get(pair);
    const usedBytes = usedBy(share, now) + lengthBytes;
    this.#put(pair, { at: now, usedBytes, neededBytes: share?.neededBytes ?? 0, isWaiting: false });
  }

  #put(pair: string, share: Share): void {
    this.#shares.delete(pair);
    this.#shares.set(pair, share);
    if (this.#shares.size > MOST_PAIRS) this.#shares.delete(this.#shares.keys().next().value as string);
  }
}

function usedBy(share: Share | undefined, now: number): number {
  return share ? share.usedBytes * Math.exp(-Math.max(0, now - share.at) / FADE_MS) : 0;
}
