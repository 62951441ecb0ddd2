import type { JournalEvent } from "../journal/events.ts";
import { sizeOf } from "../ranges.ts";
import { type Sample, sample } from "./families.ts";

const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, Number.POSITIVE_INFINITY];
const UNREADABLE = ["decode_failed", "validation_failed", "wrong_chain"];

/** What one entry adds to the counters. The journal takes each entry once, so they are exact. */
export function tally(event: JournalEvent): Sample[] {
  switch (event.type) {
    case "keys_issued":
      return [sample("keyhop_keys_issued_total", {}, event.count)];
    case "keys_redeemed":
      return [sample("keyhop_keys_redeemed_total", {}, event.count)];
    case "keys_received":
    case "keys_handed_over":
    case "transfer_failed":
    case "void_begun":
      return [sample("keyhop_peer_keys_total", { peer: event.peer, event: event.type }, event.count)];
    case "block_confirmed":
      return [sample("keyhop_link_confirmed_bits_total", { link: event.link }, 8 * sizeOf(event.ranges))];
    case "relay_sent":
      return [sample("keyhop_link_spent_bits_total", { link: event.link }, 8 * sizeOf(event.ranges))];
    case "link_key_burned":
      return [sample("keyhop_link_burned_bits_total", { link: event.link }, 8 * sizeOf(event.ranges))];
    case "key_set_aside":
      return [
        sample(
          "keyhop_link_set_aside_bits_total",
          { link: event.link, cause: event.cause },
          8 * event.lengthBytes,
        ),
      ];
    case "relay_refused":
      return [sample("keyhop_relay_refusals_total", { link: event.link })];
    case "batch_abandoned":
      return [sample("keyhop_batches_abandoned_total", {})];
    case "policy_refused":
      return [sample("keyhop_policy_refusals_total", { code: event.code })];
    case "key_dropped":
      return [sample("keyhop_key_drops_total", { cause: event.cause })];
    case "bridge_disconnected":
      return [sample("keyhop_bridge_disconnects_total", {})];
    case "seal_released":
      return [
        sample("keyhop_seal_requests_total", { client: event.client ?? "", outcome: "released" }),
        sample("keyhop_seal_keys_total", { client: event.client ?? "" }, event.ids.length),
      ];
    case "seal_refused":
      return [
        sample(
          "keyhop_seal_requests_total",
          { client: event.client ?? "", outcome: event.error },
          event.count,
        ),
      ];
    case "signed":
    case "sign_replayed":
    case "sign_refused":
    case "sign_failed":
      return ofSigning(event);
    default:
      return [];
  }
}

function ofSigning(
  event: Extract<JournalEvent, { type: "signed" | "sign_replayed" | "sign_refused" | "sign_failed" }>,
): Sample[] {
  const { chain, label: key } = event;
  const decided = (decision: string): Sample => sample("openkms_signs_total", { chain, key, decision });
  const failed = (kind: string): Sample[] => [sample("openkms_signer_errors_total", { chain, kind })];
  if (event.type === "sign_replayed") return [decided("replay"), sample("openkms_replay_hits_total", {})];
  if (event.type === "signed") return [decided("allow"), ...observed({ chain, key }, event.tookMs / 1000)];
  if (event.code.startsWith("hsm_")) return failed(event.code === "hsm_bad_signature" ? "sign" : "hsm");
  if (UNREADABLE.includes(event.code)) return failed("decode");
  return [decided("deny"), sample("openkms_policy_denials_total", { chain, key, reason: event.code })];
}

function observed(labels: Sample["labels"], seconds: number): Sample[] {
  const family = "openkms_sign_duration_seconds";
  const buckets = BUCKETS.map((most): Sample => {
    const le = Number.isFinite(most) ? `${most}` : "+Inf";
    return { family, suffix: "_bucket", labels: { ...labels, le }, value: Number(seconds <= most) };
  });
  return [
    ...buckets,
    { family, suffix: "_sum", labels, value: seconds },
    { family, suffix: "_count", labels, value: 1 },
  ];
}
