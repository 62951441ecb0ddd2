import { isRefusal } from "../../core/refusal.ts";
import { addressOf } from "../../core/signing/addresses.ts";
import { counterOf, keySubject, tunnelAt } from "../../durable-objects/addresses.ts";
import { currentNetwork } from "../../durable-objects/directory/cache.ts";
import type { Env } from "../../durable-objects/env.ts";

/** Anyone may ask, and must not be able to keep an HSM busy by that. */
const REMEMBER_MS = 500;

let last: { revision: number; isUp: boolean } | undefined;
let askedAt = 0;

/** Whether every signing key's HSM answers and has its key. Without signing keys, null. */
export async function isHsmUp(env: Env): Promise<boolean | null> {
  const { keys, revision } = await currentNetwork(env);
  if (keys.size === 0) return null;
  if (last?.revision === revision && Math.abs(Date.now() - askedAt) < REMEMBER_MS) return last.isUp;
  askedAt = Date.now();
  const sites = [...Map.groupBy(keys.values(), ({ node }) => node)].map(async ([node, wanted]) => {
    const offered = await tunnelAt(env, node).tokenKeys();
    if (isRefusal(offered)) return false;
    const checks = wanted.map(async (key) => {
      const found = offered.find(({ label, chain }) => label === key.label && chain === key.chain);
      const snapshot = found && (await counterOf(env, keySubject(key)).snapshot(keySubject(key), revision));
      return (
        found && snapshot && !isRefusal(snapshot) && snapshot.address === addressOf(key, found.publicKey)
      );
    });
    return (await Promise.all(checks)).every(Boolean);
  });
  const isUp = await Promise.all(sites).then(
    (answers) => answers.every(Boolean),
    () => false,
  );
  last = { revision, isUp };
  return isUp;
}
