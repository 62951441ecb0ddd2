/** What `/probe` takes and gives. */

export interface Sabotage {
  readonly kind: "evict" | "lose reply";
  /** A class of objects. */
  readonly object: string;
  readonly method?: string;
  /** How many calls to let pass first. */
  skip: number;
  readonly afterMs: number;
}

/** Since workerd started. */
export interface Meter {
  requests: number;
  /** By class, alarms included: what Cloudflare bills as requests to objects. */
  calls: Record<string, number>;
  messages: number;
  alarms: number;
  rows: number;
  evictions: number;
  lostReplies: number;
}

export function callsIn({ calls }: Meter): number {
  return Object.values(calls).reduce((sum, count) => sum + count, 0);
}
