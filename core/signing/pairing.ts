/** The rules of pairing that need no state. Their texts are openKMS's, which its clients match. */
import { type Refusal, refuse } from "../refusal.ts";
import { canonicalAddress } from "./addresses.ts";
import type { Asset, PairRequest, Pending } from "./messages.ts";

export const TOKEN_PREFIX = "okms_";

export function bearerFault(bearer: string): string | undefined {
  if (bearer === "") return "bearer must not be empty";
  if (!bearer.startsWith(TOKEN_PREFIX)) return "bearer must start with okms_";
  if (bearer.length !== TOKEN_PREFIX.length + 64) return "bearer must be okms_ followed by 64 hex characters";
  return /^[0-9a-f]+$/i.test(bearer.slice(TOKEN_PREFIX.length)) ? undefined : "bearer hex segment is invalid";
}

/** What a client asks for. */
export type Wish = Omit<Pending, "id" | "requested_at" | "expires_at">;

export function wishOf({
  client_id,
  label,
  chain,
  pick,
  asset,
  display_name,
  bearer,
}: PairRequest): Wish | Refusal {
  const bad = (reason: string): Refusal => refuse("bad_request", reason);
  if (client_id.trim() === "") return bad("client_id is required");
  const fault = typeof bearer === "string" && bearerFault(bearer.trim());
  if (fault) return bad(fault);
  const client = { client_id: client_id.trim(), display_name: display_name ?? null };
  if (typeof label === "string") {
    return { ...client, request_kind: "labeled", label, chain: null, pick: null, asset: null };
  }
  if (!chain) return bad("chain is required for auto pairing");
  if (!pick) return bad("pick is required for auto pairing");
  if (pick !== "random" && !asset) return bad("asset is required for pick=most|least");
  if (pick !== "random" && asset && !isOfChain(asset, chain)) return bad(`that asset is not one of ${chain}`);
  return { ...client, request_kind: "auto", label: null, chain, pick, asset: asset ?? null };
}

function isOfChain(asset: Asset, chain: string): boolean {
  if (asset.kind === "spl") return chain === "solana" && canonicalAddress("solana", asset.mint) !== undefined;
  return asset.kind === "native" || chain === "cosmos";
}

/** By balance and then by label: `least` takes the first, and `most` the last. */
export function pickByBalance<Key extends { label: string; balance: bigint }>(
  keys: readonly Key[],
  pick: "most" | "least",
): Key | undefined {
  const compare = <T>(a: T, b: T): number => Number(a > b) - Number(a < b);
  return keys
    .toSorted((a, b) => compare(a.balance, b.balance) || compare(a.label, b.label))
    .at(pick === "most" ? -1 : 0);
}

/**
 * Whose request gives way when the queue is full: the oldest of the source that holds the most, if that
 * is two more than the newcomer's. So one source cannot keep the others out.
 */
export function displaced<Entry extends { source: string }>(
  queue: readonly Entry[],
  source: string,
): Entry | undefined {
  const bySource = Map.groupBy(queue, (entry) => entry.source);
  const [largest = []] = [...bySource.values()].sort((a, b) => b.length - a.length);
  return largest.length >= (bySource.get(source)?.length ?? 0) + 2 ? largest[0] : undefined;
}
