import type { Network } from "../../../core/network/network.ts";
import { isRefusal } from "../../../core/refusal.ts";
import type { AdminSnapshot } from "../../../core/signing/messages.ts";
import { counterOf, keySubject } from "../../addresses.ts";
import type { Env } from "../../env.ts";

/** Every signing key's policy and counters. */
export async function keySnapshots(env: Env, { keys, revision }: Network): Promise<AdminSnapshot[]> {
  const snapshots = [...keys.values()]
    .map(keySubject)
    .map((subject) => counterOf(env, subject).snapshot(subject, revision));
  return (await Promise.all(snapshots)).flatMap((snapshot) => (isRefusal(snapshot) ? [] : [snapshot]));
}
