import { type Ask, allot } from "../../core/keys/allotment.ts";
import type { Quota } from "../../core/policy/sharing.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { Receipt, RollingTotals } from "./rolling-totals.ts";

const ACCOUNT = "relayed bytes";

export interface Drawing {
  readonly lengthBytes: number;
  readonly receipt: Receipt;
}

/** The bits that an SAE or a neighbour has had relayed, against its quotas. */
export class Quotas {
  readonly #totals: RollingTotals;
  readonly #subject: string;

  constructor(totals: RollingTotals, subject: string) {
    this.#totals = totals;
    this.#subject = subject;
  }

  /** The bytes that are left, or a refusal if they are fewer than `neededBytes`. */
  allowance(quotas: readonly Quota[], neededBytes: number): number | Refusal {
    let leastBytes = Number.MAX_SAFE_INTEGER;
    // The longest window first, since it has the longest wait.
    for (const { setting, windowMs, bits } of quotas.toReversed()) {
      const leftBytes = Math.max(0, Math.floor(bits / 8) - Number(this.#totals.within(ACCOUNT, windowMs)));
      leastBytes = Math.min(leastBytes, leftBytes);
      if (leftBytes >= neededBytes) continue;
      const reason = `${setting} of ${quote(this.#subject)} is ${bits}: ${8 * leftBytes} bits are left, and ${8 * neededBytes} are needed`;
      const retryAfterSeconds = this.#totals.secondsToShed(
        ACCOUNT,
        windowMs,
        BigInt(neededBytes - leftBytes),
      );
      return { ...refuse("quota_exceeded", reason), retryAfterSeconds };
    }
    return leastBytes;
  }

  /** Charges for a batch. As with a link, a buffer gets only a share of what is left. */
  draw(quotas: readonly Quota[], ask: Ask): Drawing | Refusal {
    const leftBytes = this.allowance(quotas, ask.neededBytes);
    if (typeof leftBytes !== "number") return leftBytes;
    const lengthBytes = allot(ask, leftBytes);
    if (lengthBytes === 0)
      return refuse("quota_exceeded", "too little of the quota is left to fill a buffer");
    return { lengthBytes, receipt: this.#totals.charge(ACCOUNT, BigInt(lengthBytes)) };
  }
}
