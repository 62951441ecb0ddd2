/** Where a link's stock is heading. */

export const TREND_MS = 5 * 60_000;

/** Rates over less than this would be noise. */
const LEAST_SPAN_MS = 5000;

export interface Reading {
  readonly at: number;
  readonly stockBytes: number;
  /** All that has ever come in. */
  readonly confirmedBytes: number;
}

export interface Trend {
  readonly inBytesPerSecond: number;
  readonly outBytesPerSecond: number;
  readonly dryInSeconds: number | null;
}

/** `before` is the last reading from before the window, which still held at its start; or else the first. */
export function trendOf(before: Reading | undefined, now: Reading): Trend {
  const spanMs = Math.min(TREND_MS, now.at - (before?.at ?? now.at));
  if (!before || spanMs < LEAST_SPAN_MS)
    return { inBytesPerSecond: 0, outBytesPerSecond: 0, dryInSeconds: null };
  const inBytesPerSecond = (1000 * (now.confirmedBytes - before.confirmedBytes)) / spanMs;
  const fallPerSecond = (1000 * (before.stockBytes - now.stockBytes)) / spanMs;
  return {
    inBytesPerSecond,
    outBytesPerSecond: Math.max(0, inBytesPerSecond + fallPerSecond),
    dryInSeconds: fallPerSecond > 0 ? Math.floor(now.stockBytes / fallPerSecond) : null,
  };
}
