import { ENTERPRISE_NAME, extensionFrom, hasClash } from "../../core/etsi020/extensions.ts";
import { SAE_ID } from "../../core/etsi020/model.ts";
import { isRecord, parseExactly } from "../../core/json.ts";
import { MAX_EXTENSION_BYTES } from "../../core/limits.ts";
import { quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { Abroad } from "../../durable-objects/outbox/abroad/exports.ts";
import { envoysOf, type Located } from "../../durable-objects/routes/locate.ts";

/** Whether a mandatory extension can be left to the targets' own networks. */
export function isForPeers(name: string, targets: readonly Located[]): boolean {
  return ENTERPRISE_NAME.test(name) && targets.every(({ peer }) => peer);
}

/** How keys for these targets leave this network, if they do. `bodyText` is the request's JSON. */
export function abroadFor(
  masterId: string,
  targets: readonly Located[],
  bodyText: string,
): Abroad | Refusal | undefined {
  const envoys = envoysOf(targets);
  if (envoys.length === 0) return undefined;
  if (!SAE_ID.test(masterId)) {
    return refuse(
      "bad_request",
      `ETSI 020 cannot carry the ID ${quote(masterId)}: it takes up to 64 characters of a URI`,
    );
  }
  const body = bodyText.trim() ? parseExactly(bodyText) : undefined;
  const lists = ["extension_mandatory", "extension_optional"].map((field) =>
    [Object.entries(isRecord(body) ? body : {}).find(([name]) => name.toLowerCase() === field)?.[1]].flat(),
  );
  if (lists.some(hasClash))
    return refuse("bad_request", "an extension has two values, and ETSI 020 can carry only one");
  const [mandatory, optional] = lists.map((list) =>
    extensionFrom(list, (name) => ENTERPRISE_NAME.test(name)),
  );
  if ([mandatory, optional].some((extension = "") => extension.length > MAX_EXTENSION_BYTES / 3)) {
    return refuse(
      "too_large",
      `extensions for a peer may have ${Math.floor(MAX_EXTENSION_BYTES / 3)} characters`,
    );
  }
  // Keys that wait for several networks would have to be voided in all of them together.
  const isOnePeer = envoys.length === 1 && targets.every(({ peer }) => peer);
  return { envoys, mandatory, optional, prefill: (isOnePeer && targets[0]?.peer?.prefill) || undefined };
}
