/** How much key a link has and gets, and what that makes it cost to cross. */

/** What a pool last told the Routes object. */
export interface Level {
  readonly at: number;
  readonly stockBytes: number;
  readonly bytesPerSecond: number;
}

/** Key that has lately come in, fading over `RATE_MS`. */
export interface Inflow {
  readonly at: number;
  readonly bytes: number;
}

const RATE_MS = 60_000;
/** With this much in prospect, a link costs twice its weight. Full, it costs once; empty, three times. */
const SCARCE_BYTES = 16 * 1024;

function fading(since: number, now: number): number {
  return Math.exp(-Math.max(0, now - since) / RATE_MS);
}

export function afterInflow({ at, bytes }: Inflow, moreBytes: number, now: number): Inflow {
  return { at: now, bytes: bytes * fading(at, now) + moreBytes };
}

export function levelOf(stockBytes: number, inflow: Inflow, now: number): Level {
  return { at: now, stockBytes, bytesPerSecond: (inflow.bytes * fading(inflow.at, now) * 1000) / RATE_MS };
}

export function rateOf(level: Level, now: number): number {
  return level.bytesPerSecond * fading(level.at, now);
}

/** The stock, and a minute's refill. */
export function prospectBytes(level: Level | undefined, now: number): number {
  return level ? level.stockBytes + rateOf(level, now) * 60 : 0;
}

/** Small changes are not worth a call to an object that the whole deployment shares. */
export function isNews(told: Level, level: Level): boolean {
  const differs = (a: number, b: number, least: number): boolean => Math.abs(a - b) > Math.max(least, a / 4);
  return (
    differs(told.stockBytes, level.stockBytes, 64) ||
    differs(rateOf(told, level.at), level.bytesPerSecond, 64)
  );
}

export function costOf(weight: number, prospect: number): number {
  return weight * (1 + (2 * SCARCE_BYTES) / (SCARCE_BYTES + prospect));
}
