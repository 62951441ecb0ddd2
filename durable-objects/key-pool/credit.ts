import { MAX_OPEN_BLOCKS } from "../../core/limits.ts";
import type { Link } from "../../core/link/link.ts";
import { isLocal } from "../../core/link/link.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { Work } from "../../core/tunnel/protocol.ts";
import type { Pool } from "./pool.ts";

const WORTHWHILE_CREDIT_BYTES = 16 * 1024;
const LEAST_CREDIT_BYTES = 256;

/** How much the bridge may bring. Credit waits until it is worth a block, each of which costs tags. */
export function drawWork(pool: Pool, capacityBytes: number): Extract<Work, { task: "draw" }> {
  const open = pool.open.totals();
  const stockBytes = pool.stock.totalBytes;
  const freeBytes = capacityBytes - stockBytes - open.lengthBytes;
  const creditBlocks = MAX_OPEN_BLOCKS - open.count;
  const worthwhile =
    creditBlocks > 0 &&
    freeBytes >= Math.min(WORTHWHILE_CREDIT_BYTES, Math.max(LEAST_CREDIT_BYTES, capacityBytes / 32));
  return { task: "draw", creditBytes: worthwhile ? freeBytes : 0, creditBlocks, stockBytes };
}

export function dry(link: Link): Refusal {
  const what = isLocal(link) ? `the key folder of ${quote(link.ends[0])}` : `the link ${quote(link.name)}`;
  return refuse("link_dry", `${what} has too little key for this request`);
}
