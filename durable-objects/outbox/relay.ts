import { secureRandom } from "../../core/bytes.ts";
import { type Ask, allot, mostFor } from "../../core/keys/allotment.ts";
import { isRefusal, type Refusal } from "../../core/refusal.ts";
import type { Batch, Payload } from "../../core/relay/batch.ts";
import { addressOf, type RelayMessage } from "../../core/relay/message.ts";
import { hopOf, type Path } from "../../core/relay/path.ts";
import { inboxAt, poolAt } from "../addresses.ts";
import { carry } from "../carrier.ts";
import type { Env } from "../env.ts";
import { dry } from "../key-pool/credit.ts";
import type { Plan } from "./plan.ts";

export interface Relayed {
  readonly batch: Batch;
  readonly payload: Payload;
}

/** Trims an ask to what every link of the plan can give, so that no pad is burned in vain. */
export function fitAsk(ask: Ask, plan: Plan): Ask | Refusal {
  let lengthBytes = mostFor(ask);
  for (const { end, stockBytes, overheadBytes } of plan.legs) {
    lengthBytes = Math.min(lengthBytes, allot(ask, stockBytes - overheadBytes));
    if (lengthBytes === 0) return dry(end.link);
  }
  return { ...ask, aheadBytes: lengthBytes - ask.neededBytes };
}

/** Makes a batch and puts it in the inbox of every target's node. Anything less is a refusal. */
export async function relayBatch(
  env: Env,
  plan: Plan,
  heading: Omit<Batch, "lengthBytes">,
  idSecret: Uint8Array,
  ask: Ask,
): Promise<Relayed | Refusal> {
  const [firstPath, ...otherPaths] = plan.paths;
  const key = firstPath
    ? await originate(env, firstPath, heading, idSecret, ask)
    : await localKey(env, plan, heading, ask);
  if (isRefusal(key)) return key;

  const relayed = { batch: { ...heading, lengthBytes: key.length }, payload: { idSecret, key } };
  const refusals = await Promise.all(otherPaths.map((path) => branch(env, path, relayed)));
  return refusals.find(isRefusal) ?? (await depositAtHome(env, relayed)) ?? relayed;
}

async function originate(
  env: Env,
  path: Path,
  batch: Omit<Batch, "lengthBytes">,
  idSecret: Uint8Array,
  ask: Ask,
): Promise<Uint8Array | Refusal> {
  const end = hopOf(path, 0);
  const sent = await poolAt(env, end).originate(end, { batch, path, idSecret, ask });
  return isRefusal(sent) ? sent : ((await deliver(env, sent.message)) ?? sent.key);
}

async function branch(env: Env, path: Path, { batch, payload }: Relayed): Promise<Refusal | undefined> {
  const end = hopOf(path, 0);
  const message = await poolAt(env, end).forward(end, { batch, path, hop: 0, ...payload });
  return isRefusal(message) ? message : deliver(env, message);
}

async function deliver(env: Env, message: RelayMessage): Promise<Refusal | undefined> {
  const tag = await carry(env, message);
  const end = hopOf(message.path, 0);
  return isRefusal(tag) ? tag : poolAt(env, end).settle(end, addressOf(message), tag);
}

/** Only for SAEs that are all on one node. A folder that is empty is never made up for. */
async function localKey(
  env: Env,
  plan: Plan,
  batch: Omit<Batch, "lengthBytes">,
  ask: Ask,
): Promise<Uint8Array | Refusal> {
  const folder = plan.legs[0]?.end;
  return folder ? poolAt(env, folder).drawLocal(folder, batch, ask) : secureRandom(mostFor(ask));
}

async function depositAtHome(env: Env, { batch, payload }: Relayed): Promise<Refusal | undefined> {
  const { master, targets } = batch.series;
  if (!targets.some(({ node }) => node === master.node)) return undefined;
  const address = { master: master.id, node: master.node };
  return inboxAt(env, address).deposit(address, batch, payload);
}
