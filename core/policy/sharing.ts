/** Whom an SAE may share keys with, and how much it may draw. */
import type { Neighbour, Network, Peer } from "../network/network.ts";
import { quote, type Refusal, refuse } from "../refusal.ts";
import { PERIODS, WINDOW_MS } from "./windows.ts";

export interface Quota {
  /** As the network file spells it. */
  readonly setting: string;
  readonly windowMs: number;
  readonly bits: number;
}

/** In a pattern, `*` stands for any text, and every other character for itself. */
export function matchesAny(patterns: readonly string[], id: string): boolean {
  return patterns.some((pattern) => {
    const [head = "", ...parts] = pattern.split("*");
    const tail = parts.pop();
    if (tail === undefined || !id.startsWith(head)) return id === pattern;
    let from = head.length;
    for (const part of parts) {
      const at = id.indexOf(part, from);
      if (at === -1) return false;
      from = at + part.length;
    }
    return id.length - tail.length >= from && id.endsWith(tail);
  });
}

/** Everyone who holds a key shares it with all the others, so each one's list must allow them all. */
export function sharingRefusal(
  network: Network,
  ids: readonly string[],
  advertised?: ReadonlyMap<string, { mayShareWith: readonly string[] | null } | undefined>,
): Refusal | undefined {
  for (const id of ids) {
    const allowed = network.sae(id)
      ? network.file.saes[id]?.may_share_with
      : advertised?.get(id)?.mayShareWith;
    const stranger = allowed && ids.find((other) => other !== id && !matchesAny(allowed, other));
    if (stranger)
      return refuse("forbidden", `may_share_with of ${quote(id)} does not allow ${quote(stranger)}`);
  }
  return undefined;
}

export function saeQuotas(network: Network, id: string): Quota[] {
  return quotasIn(network.file.saes[id] ?? {}, "max_bits_per");
}

export function peerQuotas(peer: Peer): Quota[] {
  return quotasIn(peer, "max_bits_per");
}

export function transitQuotas(neighbour: Neighbour): Quota[] {
  return quotasIn(neighbour, "max_transit_bits_per");
}

function quotasIn(entry: Readonly<Record<string, unknown>>, stem: string): Quota[] {
  return PERIODS.flatMap((period) => {
    const setting = `${stem}_${period}`;
    const bits = entry[setting];
    return typeof bits === "number" ? [{ setting, windowMs: WINDOW_MS[period], bits }] : [];
  });
}
