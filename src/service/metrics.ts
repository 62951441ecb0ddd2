import { EXPOSITION_TYPE, exposition } from "../../core/metrics/exposition.ts";
import { type Sample, sample } from "../../core/metrics/families.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import {
  counterOf,
  DEPLOYMENT_JOURNAL,
  journalAt,
  keySubject,
  pairingsOf,
} from "../../durable-objects/addresses.ts";
import { currentNetwork } from "../../durable-objects/directory/cache.ts";
import type { Env } from "../../durable-objects/env.ts";
import { statusOf } from "../admin/node-status.ts";
import { admitOperator } from "../gate.ts";
import type { Call } from "../route.ts";
import { isHsmUp } from "./health.ts";

/** A scrape asks every pool, so strangers get one that is this old at most. */
const PUBLIC_MS = 2000;

let last = { at: 0, text: "" };

export async function metrics({ env, request }: Call<"anyone">): Promise<Response | Refusal> {
  const network = await currentNetwork(env);
  const isPublic = network.file.metrics.public;
  const operator = isPublic ? undefined : await admitOperator(env, request);
  if (isRefusal(operator)) return operator;
  if (!isPublic || !last.text || Math.abs(Date.now() - last.at) >= PUBLIC_MS) {
    last.at = Date.now();
    const parts = [DEPLOYMENT_JOURNAL, ...network.nodes].map((node) => ofNode(env, network, node));
    const text = exposition((await Promise.all([...parts, ofSigning(env, network)])).flat());
    last = { at: Date.now(), text };
  }
  return new Response(last.text, {
    headers: { "Content-Type": EXPOSITION_TYPE, "Cache-Control": "no-store" },
  });
}

async function ofNode(env: Env, network: Network, node: string): Promise<Sample[]> {
  const counted = await journalAt(env, node).metrics();
  if (node === DEPLOYMENT_JOURNAL) return counted;
  const { bridge_connected, links } = await statusOf(env, network, node);
  const gauges = links.flatMap(({ link, stock_bits, capacity_bits, entropy, source_fault }) => [
    sample("keyhop_link_stock_bits", { link }, stock_bits),
    sample("keyhop_link_capacity_bits", { link }, capacity_bits),
    sample("keyhop_link_entropy_bits_per_byte", { link }, entropy),
    sample("keyhop_link_source_fault", { link }, source_fault !== null),
  ]);
  return [...counted, sample("keyhop_bridge_up", {}, bridge_connected), ...gauges].map((one) =>
    one.family.startsWith("keyhop_") ? { ...one, labels: { node, ...one.labels } } : one,
  );
}

async function ofSigning(env: Env, { keys, revision }: Network): Promise<Sample[]> {
  if (keys.size === 0) return [];
  const ofKeys = [...keys.values()].map(keySubject).map(async (subject) => {
    const snapshot = await counterOf(env, subject).snapshot(subject, revision);
    if (isRefusal(snapshot)) return [];
    const shares = snapshot.runtime.daily_spend.map(({ spent, cap }) => Number(spent) / Number(cap) || 0);
    return [
      sample("keyhop_signing_key_enabled", { key: subject.name }, snapshot.effective_enabled),
      sample("keyhop_signing_cap_used_ratio", { key: subject.name }, Math.min(1, Math.max(0, ...shares))),
      sample("openkms_inflight", {}, snapshot.in_flight),
    ];
  });
  const [{ chains }, pending, isUp] = await Promise.all([
    pairingsOf(env).pool(revision, false),
    pairingsOf(env).pending(),
    isHsmUp(env),
  ]);
  return [
    ...(await Promise.all(ofKeys)).flat(),
    sample("openkms_hsm_up", {}, isUp === true),
    sample("openkms_pair_pending", {}, pending.length),
    ...Object.entries(chains).flatMap(([chain, { allocatable, paired }]) => [
      sample("openkms_pool_allocatable", { chain }, allocatable),
      sample("openkms_pair_active", {}, paired),
    ]),
  ];
}
