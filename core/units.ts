/** Figures for people to read. */

export function formatBits(bits: number, per = ""): string {
  const step = Math.max(0, Math.min(3, Math.floor(Math.log10(Math.max(1, bits) * 1.0005) / 3)));
  return `${Number((bits / 1000 ** step).toPrecision(3))} ${["", "k", "M", "G"][step]}bit${per}`;
}

export function formatDuration(seconds: number): string {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 90 * 60) return `${Math.round(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
