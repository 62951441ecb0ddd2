/** How often each byte value occurs. */
export type Histogram = number[];

export function histogramOf(bytes: Uint8Array): Histogram {
  const counts = new Uint32Array(256);
  for (let i = 0; i < bytes.length; i++) (counts[bytes[i] as number] as number)++;
  return [...counts];
}

export function addHistograms(histograms: readonly Histogram[]): Histogram {
  return Array.from({ length: 256 }, (_, value) =>
    histograms.reduce((sum, counts) => sum + (counts[value] ?? 0), 0),
  );
}

/**
 * Shannon entropy in bits per byte, or 0 for no bytes. It is rounded, because the change in an
 * exact figure would tell a watcher about the key that was just taken out.
 */
export function entropyOf(histogram: Histogram): number {
  const total = histogram.reduce((sum, count) => sum + count, 0);
  let bits = 0;
  for (const count of histogram) {
    if (count > 0) bits -= (count / total) * Math.log2(count / total);
  }
  return Math.round(bits * 1000) / 1000;
}
