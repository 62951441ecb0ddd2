import { secureRandom } from "../../core/bytes.ts";
import { type Ask, mostFor } from "../../core/keys/allotment.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import type { Batch, Payload } from "../../core/relay/batch.ts";
import { addressOf, type RelayMessage } from "../../core/relay/message.ts";
import { hopOf, type Path } from "../../core/relay/path.ts";
import { inboxAt, poolAt } from "../addresses.ts";
import type { Env } from "../env.ts";
import { carry } from "../transit/carrier.ts";
import { askPool } from "../transit/pool-calls.ts";
import type { Plan } from "./plan.ts";

/** For the other deployments on a path. It is within the time for which pools await an acknowledgement. */
const RELAY_MS = 10_000;

export interface Relayed {
  readonly batch: Batch;
  readonly payload: Payload;
}

/** A batch that has a name, and no key yet. */
export interface Unmade {
  readonly batch: Omit<Batch, "lengthBytes">;
  readonly idSecret: Uint8Array;
  readonly ask: Ask;
}

/** A refusal, with the path that its `hop` counts along. */
export type Setback = Refusal & { readonly path?: Path };

/** Makes a batch and puts it in the inbox of every target's node. Anything less is a refusal. */
export async function relayBatch(
  env: Env,
  network: Network,
  plan: Plan,
  unmade: Unmade,
): Promise<Relayed | Setback> {
  const [firstPath, ...otherPaths] = plan.paths;
  let key: Uint8Array | Refusal;
  if (firstPath) {
    const end = hopOf(firstPath, 0);
    const sent = await askPool(env, end, 0, (pool) => pool.originate(end, { ...unmade, path: firstPath }));
    key = isRefusal(sent)
      ? ({ ...sent, path: firstPath } as Setback)
      : ((await deliver(env, network, firstPath, sent.message)) ?? sent.key);
  } else key = await localKey(env, plan, unmade);
  if (isRefusal(key)) return key;

  const batch = { ...unmade.batch, lengthBytes: key.length };
  const payload = { idSecret: unmade.idSecret, key };
  return (await fanOut(env, network, otherPaths, batch, payload)) ?? { batch, payload };
}

/** Sends a batch that already has its key along each path under pads, and to any target on the master's own node. */
export async function fanOut(
  env: Env,
  network: Network,
  paths: readonly Path[],
  batch: Batch,
  payload: Payload,
): Promise<Setback | undefined> {
  const branches = paths.map(async (path) => {
    const end = hopOf(path, 0);
    const message = await askPool(env, end, 0, (pool) =>
      pool.forward(end, { batch, path, hop: 0, ...payload }),
    );
    return deliver(env, network, path, message);
  });
  return (await Promise.all(branches)).find(isRefusal) ?? depositAtHome(env, batch, payload);
}

async function deliver(
  env: Env,
  network: Network,
  path: Path,
  message: RelayMessage | Refusal,
): Promise<Setback | undefined> {
  const refusal = isRefusal(message) ? message : await acknowledged(env, network, message);
  return refusal && { ...refusal, path };
}

async function acknowledged(env: Env, network: Network, message: RelayMessage): Promise<Refusal | undefined> {
  const tag = await carry(env, network, message, RELAY_MS);
  const end = hopOf(message.path, 0);
  return isRefusal(tag) ? tag : askPool(env, end, 0, (pool) => pool.settle(end, addressOf(message), tag));
}

/** Only for SAEs that are all on one node. A folder that is empty is never made up for. */
async function localKey(env: Env, plan: Plan, { batch, ask }: Unmade): Promise<Uint8Array | Refusal> {
  const folder = plan.legs[0]?.end;
  return folder ? poolAt(env, folder).drawLocal(folder, batch, ask) : secureRandom(mostFor(ask));
}

async function depositAtHome(env: Env, batch: Batch, payload: Payload): Promise<Refusal | undefined> {
  const { master, targets } = batch.series;
  if (!targets.some(({ node }) => node === master.node)) return undefined;
  const address = { master: master.id, node: master.node };
  return inboxAt(env, address).deposit(address, batch, payload);
}
