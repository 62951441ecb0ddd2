/**
 * Every metric, with its type and its help. Labels come only from the network file and from fixed lists, so
 * no caller can add a series. The signer's keep openKMS's names, for the dashboards that exist.
 */
export const FAMILIES = {
  keyhop_keys_issued_total: ["counter", "Keys that enc_keys gave out"],
  keyhop_keys_redeemed_total: ["counter", "Keys that dec_keys gave out, or that a border took for its peer"],
  keyhop_peer_keys_total: ["counter", "Keys at a border: received, handed over, failed or voided"],
  keyhop_link_confirmed_bits_total: ["counter", "Link key that both ends proved they hold"],
  keyhop_link_spent_bits_total: ["counter", "Link key that this end sent batches with"],
  keyhop_link_burned_bits_total: ["counter", "Link key that was given up unused"],
  keyhop_link_set_aside_bits_total: ["counter", "Key from a source that was kept out of the pool"],
  keyhop_relay_refusals_total: ["counter", "Messages on a link that failed their checks"],
  keyhop_batches_abandoned_total: ["counter", "Batches that did not reach every target"],
  keyhop_policy_refusals_total: ["counter", "Requests of SAEs and neighbours that a policy refused"],
  keyhop_bridge_disconnects_total: ["counter", "Tunnels that ended"],
  keyhop_key_drops_total: [
    "counter",
    "Objects that dropped their key: found behind, or its storage key destroyed",
  ],
  keyhop_custody_fault: ["gauge", "Whether a storage key that the node needs cannot be had"],
  keyhop_signing_key_held: [
    "gauge",
    "Whether the key waits for an operator, since its counters may be out of date",
  ],
  keyhop_bridge_up: ["gauge", "Whether the node's bridge is connected"],
  keyhop_bridge_certificate_expiry_seconds: ["gauge", "When the bridge's certificate expires, in Unix time"],
  keyhop_neighbour_up: ["gauge", "Whether the neighbour answers"],
  keyhop_link_stock_bits: ["gauge", "Key in this end's pool"],
  keyhop_link_capacity_bits: ["gauge", "What this end's pool can hold"],
  keyhop_link_entropy_bits_per_byte: ["gauge", "Shannon entropy of the newest key in the pool"],
  keyhop_link_source_fault: ["gauge", "Whether the link's device or folder has a fault"],
  keyhop_signing_key_enabled: ["gauge", "Whether neither the policy nor the kill switch stops the key"],
  keyhop_signing_cap_used_ratio: ["gauge", "The largest share of a daily cap that is spent"],
  keyhop_seal_requests_total: ["counter", "Requests for Seal keys: released, or the error's name"],
  keyhop_seal_keys_total: ["counter", "Seal keys released"],
  openkms_signs_total: ["counter", "Requests to sign, by decision"],
  openkms_policy_denials_total: ["counter", "Requests to sign that the policy denied"],
  openkms_signer_errors_total: ["counter", "Requests to sign that failed"],
  openkms_replay_hits_total: ["counter", "Repeated requests that got the same signature"],
  openkms_sign_duration_seconds: ["histogram", "From the charge to the verified signature"],
  openkms_inflight: ["gauge", "Signatures that HSMs are working on"],
  openkms_hsm_up: ["gauge", "Whether every signing key's HSM answers"],
  openkms_pair_pending: ["gauge", "Pairing requests that wait"],
  openkms_pair_active: ["gauge", "Active pairings"],
  openkms_pool_allocatable: ["gauge", "Keys that an automatic pairing could get"],
} as const;

export type Family = keyof typeof FAMILIES;
export type Labels = Readonly<Record<string, string>>;

export interface Sample {
  readonly family: Family;
  /** For the parts of a histogram. */
  readonly suffix?: "_bucket" | "_sum" | "_count";
  readonly labels: Labels;
  readonly value: number;
}

export function sample(family: Family, labels: Labels, value: number | boolean = 1): Sample {
  return { family, labels, value: Number(value) };
}

/** Adds up the samples of each series. */
export function summed(samples: Iterable<Sample>): Map<string, Sample> {
  const sums = new Map<string, Sample>();
  for (const { value, ...series } of samples) {
    const name = JSON.stringify([series.family, series.suffix, series.labels]);
    sums.set(name, { ...series, value: value + (sums.get(name)?.value ?? 0) });
  }
  return sums;
}
