/** An idealised BB84 link. docs/simulator.md states the formula. */
const PULSES_PER_SECOND = 1e9;
const PHOTONS_PER_PULSE = 0.1;
const DETECTOR_EFFICIENCY = 0.1;
const LOSS_DB_PER_KM = 0.2;
const SIFTED_SHARE = 0.5;
const CORRECTION_INEFFICIENCY = 1.16;

/** Secret bits per second. It is 0 from an error rate of about 9.8%. */
export function secretKeyRate(fibreKm: number, qber: number): number {
  const transmittance = 10 ** ((-LOSS_DB_PER_KM * fibreKm) / 10);
  const sifted = PULSES_PER_SECOND * PHOTONS_PER_PULSE * transmittance * DETECTOR_EFFICIENCY * SIFTED_SHARE;
  return sifted * Math.max(0, 1 - (1 + CORRECTION_INEFFICIENCY) * binaryEntropy(qber));
}

function binaryEntropy(p: number): number {
  return p === 0 ? 0 : -p * Math.log2(p) - (1 - p) * Math.log2(1 - p);
}
