import { DEPLOYMENT_JOURNAL, SEAL_JOURNAL } from "../../core/journal/messages.ts";
import { EXPOSITION_TYPE, exposition } from "../../core/metrics/exposition.ts";
import { type Sample, sample } from "../../core/metrics/families.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import { journalAt, pairingsOf } from "../../durable-objects/addresses.ts";
import { currentNetwork } from "../../durable-objects/directory/cache.ts";
import type { Env } from "../../durable-objects/env.ts";
import { keySnapshots } from "../../durable-objects/policy-counter/signing/snapshots.ts";
import { routesOf } from "../../durable-objects/routes/client.ts";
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
  const operator = isPublic ? undefined : await admitOperator(env, request, true);
  if (isRefusal(operator)) return operator;
  if (!isPublic || !last.text || Math.abs(Date.now() - last.at) >= PUBLIC_MS) {
    last.at = Date.now();
    const parts = [DEPLOYMENT_JOURNAL, SEAL_JOURNAL, ...network.nodes].map((node) =>
      ofNode(env, network, node),
    );
    const text = exposition(
      (await Promise.all([...parts, ofNeighbours(env, network), ofSigning(env, network)])).flat(),
    );
    last = { at: Date.now(), text };
  }
  return new Response(last.text, {
    headers: { "Content-Type": EXPOSITION_TYPE, "Cache-Control": "no-store" },
  });
}

async function ofNode(env: Env, network: Network, node: string): Promise<Sample[]> {
  const counted = await journalAt(env, node).metrics();
  if (!network.hasNode(node)) return counted;
  const {
    bridge_connected,
    bridge_certificate_expires_at: expiresAt,
    custody,
    links,
  } = await statusOf(env, network, node);
  const gauges = links.flatMap(({ link, stock_bits, capacity_bits, entropy, source_fault }) => [
    sample("keyhop_link_stock_bits", { link }, stock_bits),
    sample("keyhop_link_capacity_bits", { link }, capacity_bits),
    sample("keyhop_link_entropy_bits_per_byte", { link }, entropy),
    sample("keyhop_link_source_fault", { link }, source_fault !== null),
  ]);
  if (network.needsBridge(node)) gauges.push(sample("keyhop_bridge_up", {}, bridge_connected));
  gauges.push(sample("keyhop_custody_fault", {}, custody.fault !== null || custody.objects_unreadable > 0));
  if (expiresAt !== null)
    gauges.push(sample("keyhop_bridge_certificate_expiry_seconds", {}, expiresAt / 1000));
  return [...counted, ...gauges].map((one) =>
    one.family.startsWith("keyhop_") ? { ...one, labels: { node, ...one.labels } } : one,
  );
}

async function ofNeighbours(env: Env, { neighbours, revision }: Network): Promise<Sample[]> {
  if (neighbours.length === 0) return [];
  const view = await routesOf(env).view(revision);
  return view.neighbours.map(({ name, fault }) => sample("keyhop_neighbour_up", { neighbour: name }, !fault));
}

async function ofSigning(env: Env, network: Network): Promise<Sample[]> {
  const { keys, revision } = network;
  if (keys.size === 0) return [];
  const ofKeys = (await keySnapshots(env, network)).flatMap((snapshot) => {
    const shares = snapshot.runtime.daily_spend.map(({ spent, cap }) => Number(spent) / Number(cap) || 0);
    return [
      sample("keyhop_signing_key_enabled", { key: snapshot.label }, snapshot.effective_enabled),
      sample("keyhop_signing_cap_used_ratio", { key: snapshot.label }, Math.min(1, Math.max(0, ...shares))),
      sample("keyhop_signing_key_held", { key: snapshot.label }, snapshot.held !== null),
      sample("openkms_inflight", {}, snapshot.in_flight),
    ];
  });
  const [{ chains }, pending, isUp] = await Promise.all([
    pairingsOf(env).pool(revision, false),
    pairingsOf(env).pending(),
    isHsmUp(env),
  ]);
  return [
    ...ofKeys,
    sample("openkms_hsm_up", {}, isUp === true),
    sample("openkms_pair_pending", {}, pending.length),
    ...Object.entries(chains).flatMap(([chain, { allocatable, paired }]) => [
      sample("openkms_pool_allocatable", { chain }, allocatable),
      sample("openkms_pair_active", {}, paired),
    ]),
  ];
}
