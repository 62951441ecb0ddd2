/** The names of storage keys, as objects store them: "worker" and a Worker secret's ID, or "site" and an epoch. */

import { createHmac } from "node:crypto";
import { type Secrets, secret } from "./secrets.ts";

/** The Worker secrets that may seal key, by name. The current one is first. */
export function workerKeys(secrets: Secrets): Map<string, Uint8Array> {
  const names = secrets.STORAGE_KEY_PREVIOUS
    ? (["STORAGE_KEY", "STORAGE_KEY_PREVIOUS"] as const)
    : (["STORAGE_KEY"] as const);
  return new Map(
    names.map((name) => {
      const key = secret(secrets, name);
      return [
        `worker ${createHmac("sha256", key).update("keyhop storage key name 1").digest("hex").slice(0, 12)}`,
        key,
      ];
    }),
  );
}

export function workerKeyName(secrets: Secrets): string {
  return workerKeys(secrets).keys().next().value as string;
}

export function siteKeyName(epoch: number): string {
  return `site ${epoch}`;
}

export function epochsIn(names: readonly string[]): number[] {
  return names.flatMap((name) => (name.startsWith("site ") ? [Number(name.slice("site ".length))] : []));
}

export const LOST_SECRET = "key is sealed under another STORAGE_KEY than the Worker has";
