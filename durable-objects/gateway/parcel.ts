/** A peer's keys, on their way to their targets' nodes. */
import { Buffer } from "node:buffer";
import { concat, randomId, secureRandom } from "../../core/bytes.ts";
import { type Extension, type ForeignKey, KEYS_PER_CALL } from "../../core/etsi020/model.ts";
import { exactly } from "../../core/keys/allotment.ts";
import { ID_SECRET_BYTES } from "../../core/keys/key-id.ts";
import { MAX_BATCH_BYTES } from "../../core/limits.ts";
import type { Peer } from "../../core/network/network.ts";
import { peerQuotas } from "../../core/policy/sharing.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import type { Batch, Parties } from "../../core/relay/batch.ts";
import type { Fate } from "../../core/relay/errand.ts";
import { currentNetwork } from "../directory/cache.ts";
import type { Env } from "../env.ts";
import { Planner } from "../outbox/plan.ts";
import { fanOut } from "../outbox/relay.ts";
import { metered } from "../policy-counter/metered.ts";
import { handOver } from "../transit/errands.ts";

export interface Parcel {
  readonly batch: Batch;
  /** One target behind each other peer. */
  readonly envoys: readonly string[];
  readonly optional?: Extension;
}

/** Packs keys into batches, each of which fits a row with its extensions. */
export function pack(
  parties: Parties,
  keys: readonly ForeignKey[],
  expiresAt: number,
): { batch: Batch; key: Uint8Array }[] {
  const groups: { sizeBytes: number; keys: ForeignKey[] }[] = [];
  for (const key of keys) {
    const sizeBytes = key.base64.length + 4 * (key.extension?.length ?? 0);
    const last = groups.at(-1);
    const hasRoom = last && last.keys.length < KEYS_PER_CALL && last.sizeBytes + sizeBytes <= MAX_BATCH_BYTES;
    if (hasRoom) {
      last.keys.push(key);
      last.sizeBytes += sizeBytes;
    } else groups.push({ sizeBytes, keys: [key] });
  }
  return groups.map((group) => {
    const values = group.keys.map(({ base64 }) => Buffer.from(base64, "base64"));
    const manifest = group.keys.map(({ id, extension }, i) => ({
      id: id.toLowerCase(),
      lengthBytes: values[i]?.length ?? 0,
      extension,
    }));
    const key = concat(values);
    return {
      key,
      batch: {
        series: { ...parties, id: randomId(), expiresAt },
        number: 0,
        lengthBytes: key.length,
        expiresAt,
        manifest,
      },
    };
  });
}

export function idsIn({ batch }: Parcel): string[] {
  return batch.manifest?.map(({ id }) => id) ?? [];
}

export function partiesOf({ batch: { series } }: Parcel): Parties {
  return { master: series.master, targets: series.targets };
}

/** Harmless to repeat, though each try spends pads. It succeeds only if every target can redeem the keys. */
export async function deliver(
  env: Env,
  peer: Peer,
  parcel: Parcel,
  key: Uint8Array,
): Promise<Fate[] | Refusal> {
  const { batch, envoys, optional } = parcel;
  const [parties, ids] = [partiesOf(parcel), idsIn(parcel)];
  const payload = { idSecret: secureRandom(ID_SECRET_BYTES), key };
  const planner = new Planner(env, await currentNetwork(env), parties);
  const refusal = await metered(
    env,
    { kind: "peer", name: peer.name, node: peer.node },
    peerQuotas(peer),
    exactly(key.length),
    () =>
      parties.targets.every(({ node }) => node === peer.node)
        ? fanOut(env, planner.network, [], batch, payload)
        : planner.persist(key.length, (plan) => fanOut(env, planner.network, plan.paths, batch, payload)),
    () => key.length,
  );
  if (isRefusal(refusal)) return refusal;
  return envoys.length > 0
    ? handOver(env, parties, envoys, ids, { optional })
    : ids.map(() => ({ isDone: true }));
}
