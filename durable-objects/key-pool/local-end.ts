import type { Ask, Supply } from "../../core/keys/allotment.ts";
import type { Claim } from "../../core/link/fair-shares.ts";
import type { Refusal } from "../../core/refusal.ts";
import type { Finding, Work } from "../../core/tunnel/protocol.ts";
import { drawWork, dry } from "./credit.ts";
import type { Pool, Role } from "./pool.ts";

/** A node's own key folder. With no far end, nothing is confirmed and nothing is spent on tags. */
export class LocalEnd implements Role {
  readonly #pool: Pool;

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  ingest(finding: Finding): void {
    if (finding.kind !== "block") return;
    const { lastBlock, nextAddress } = this.#pool.counters.value;
    this.#pool.stock.add(lastBlock + 1, nextAddress, finding.bytes, "mine");
    this.#pool.counters.set({ lastBlock: lastBlock + 1, nextAddress: nextAddress + finding.bytes.length });
  }

  work(capacityBytes: number): Work {
    return drawWork(this.#pool, capacityBytes);
  }

  workMark(capacityBytes: number): string {
    return String(drawWork(this.#pool, capacityBytes).creditBytes > 0);
  }

  async settle(): Promise<void> {}

  async supply(claim: Claim): Promise<Supply> {
    return { stockBytes: this.#pool.availableTo(claim), overheadBytes: 0 };
  }

  async withKeyFor<T>(pair: string, ask: Ask, spend: (lengthBytes: number) => T): Promise<T | Refusal> {
    const lengthBytes = this.#pool.allotTo(pair, ask, 0);
    return lengthBytes > 0 ? spend(lengthBytes) : dry(this.#pool.end.link);
  }
}
