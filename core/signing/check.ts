import type { Problem } from "../config/problems.ts";
import { isRecord } from "../json.ts";
import { quote } from "../refusal.ts";
import { type Chain, canonicalAddress } from "./addresses.ts";
import { EXECUTE_CONTRACT, fieldsThatBind, isDecoded } from "./cosmos/messages.ts";
import type { Policy } from "./policy.ts";
import type { KeyEntry } from "./schema.ts";

/** Mistakes among a network file's `[[keys]]`, beyond what their schema can see. */
export function* checkKeys(keys: readonly KeyEntry[], nodes: readonly string[]): Iterable<Problem> {
  const onlyNode = nodes.length === 1 ? nodes[0] : undefined;
  yield* repeats(["keys"], "label", keys, ({ label }) => label);
  // One key under two labels would have each cap twice.
  yield* repeats(["keys"], "object_id", keys, ({ node = onlyNode, object_id }) =>
    object_id === undefined ? undefined : `${object_id} at ${node}`,
  );
  for (const [i, key] of keys.entries()) {
    const node = key.node ?? onlyNode;
    if (node === undefined || !nodes.includes(node)) {
      const known = nodes.slice(0, 8).map(quote).join(", ");
      yield {
        key: ["keys", i, "node"],
        text: `must name the node whose bridge has this key${known && `: ${known}`}`,
      };
    }
    if (key.chain === "cosmos" && key.address_style === "solana") {
      yield { key: ["keys", i, "address_style"], text: 'must be "cosmos" or "evm" for a Cosmos key' };
    }
    if (key.address !== undefined && canonicalAddress(key.chain, key.address) !== key.address) {
      yield {
        key: ["keys", i, "address"],
        text: "is not an address of its chain; `keyhop keys address` prints it",
      };
    }
    for (const problem of checkPolicy(key.chain, key.policy)) {
      yield { ...problem, key: ["keys", i, "policy", ...problem.key] };
    }
  }
}

export function* checkPolicy(chain: Chain, policy: Policy): Iterable<Problem> {
  yield* repeats(["allowed_mints"], "mint", policy.allowed_mints, ({ mint }) => mint);
  yield* repeats(["allowed_denoms"], "denom", policy.allowed_denoms, ({ denom }) => denom);
  yield* repeats(["pinned_lookup_tables"], "key", policy.pinned_lookup_tables, ({ key }) => key);
  // Contracts may each have a block of their own.
  yield* repeats(["allowed_messages"], "type_url", policy.allowed_messages, ({ type_url }) =>
    type_url === EXECUTE_CONTRACT ? undefined : type_url,
  );
  for (const [i, { addresses }] of policy.allowed_recipients.entries()) {
    const at = addresses.findIndex((address) => !canonicalAddress(chain, address));
    if (at >= 0)
      yield { key: ["allowed_recipients", i, "addresses", at], text: `must be a ${chain} address` };
  }
  for (const [i, { type_url, comment: _, ...fields }] of policy.allowed_messages.entries()) {
    // An entry that can never pass promises nothing, and is only remarked on.
    if (!isDecoded(type_url) && !fields.uncapped) continue;
    for (const [field, value] of Object.entries(fields)) {
      const isSet = value === true || Object.keys(value).length > 0;
      if (isSet && !fieldsThatBind(type_url).includes(field)) {
        yield {
          key: ["allowed_messages", i, field],
          text: "cannot be enforced on this type of message; remove it",
        };
      }
    }
  }
}

/** openKMS's clients send `null` for what they leave unset. */
export function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (!isRecord(value)) return value;
  const set = Object.entries(value).filter(([, field]) => field !== null);
  return Object.fromEntries(set.map(([name, field]) => [name, withoutNulls(field)]));
}

function* repeats<Entry>(
  list: Problem["key"],
  field: string,
  entries: readonly Entry[],
  identityOf: (entry: Entry) => string | undefined,
): Iterable<Problem> {
  const seen = new Map<string, number>();
  for (const [i, identity] of entries.map(identityOf).entries()) {
    if (identity === undefined) continue;
    const first = seen.get(identity);
    if (first === undefined) seen.set(identity, i);
    else yield { key: [...list, i, field], text: `is the same as that of entry ${first}; keep only one` };
  }
}
