import * as z from "zod";
import { keyPath } from "../config/problems.ts";
import { isRecord } from "../json.ts";
import { endOf, type LinkEnd } from "../link/link.ts";
import { keysOf, type Network } from "./network.ts";
import type { NetworkFile } from "./schema.ts";
import { hideSensitive, SENSITIVE_FIELD } from "./schema.ts";

export const changeSchema = z
  .object({
    action: z.enum(["add", "change", "remove"]),
    key: z.string().meta({ example: "links.paris-brussels" }),
    details: z.array(z.string()),
    destroys: z.string().optional().meta({ description: "The stored key that this change loses" }),
  })
  .meta({ id: "Change" });

export type Change = z.infer<typeof changeSchema>;

type Entry = Record<string, unknown>;

const MAX_DETAIL_LENGTH = 1000;
const SETTINGS = [
  "delivery",
  "metrics",
  "journal",
  "retiring_fingerprints",
  "signing",
  "pairing",
  "seal",
] as const;
const SECTIONS = ["nodes", "links", "saes", "neighbours", "peers", "cas", "keys"] as const;

type Section = (typeof SECTIONS)[number];

export function changesBetween(before: NetworkFile, after: NetworkFile): Change[] {
  const revoked = ({ revoked_fingerprints }: NetworkFile): Entry => ({ revoked_fingerprints });
  const changes = [
    ...SETTINGS.map((table) => compare(table, before[table], after[table])),
    compare("revoked_fingerprints", revoked(before), revoked(after)),
  ];
  for (const section of SECTIONS) {
    const [old, next] = [entriesOf(before, section), entriesOf(after, section)];
    for (const name of new Set([...old.keys(), ...next.keys()])) {
      const change = compare(keyPath([section, name]), old.get(name), next.get(name));
      const destroys = lossFrom(section, old.get(name), next.get(name));
      changes.push(change && destroys ? { ...change, destroys } : change);
    }
  }
  return changes.filter((change) => change !== undefined);
}

function entriesOf(file: NetworkFile, section: Section): ReadonlyMap<string, Entry> {
  return section === "keys" ? keysOf(file) : new Map<string, Entry>(Object.entries(file[section]));
}

/** The pools of `before` that `after` no longer has. */
export function retiredPools(before: Network, after: Network): LinkEnd[] {
  return before.nodes
    .flatMap((node) => before.linksAt(node).map((link) => endOf(link, node)))
    .filter((end) => !after.has(end));
}

function compare(key: string, before?: Entry, after?: Entry): Change | undefined {
  if (!before && !after) return undefined;
  if (!before) return { action: "add", key, details: [] };
  if (!after) return { action: "remove", key, details: [] };
  const details = describeFields("", before, after).map((text) =>
    text.length > MAX_DETAIL_LENGTH ? `${text.slice(0, MAX_DETAIL_LENGTH)}…` : text,
  );
  return details.length > 0 ? { action: "change", key, details } : undefined;
}

function describeFields(prefix: string, before: Entry, after: Entry): string[] {
  return [...new Set([...Object.keys(before), ...Object.keys(after)])]
    .filter((field) => !same(before[field], after[field]))
    .flatMap((field) => {
      const [old, next] = [before[field], after[field]];
      const isTable = isRecord(old) && isRecord(next);
      return isTable
        ? describeFields(`${prefix}${field}.`, old, next)
        : describeField(prefix + field, old, next);
    });
}

function describeField(field: string, before: unknown, after: unknown): string {
  // Changes go to the journal.
  if (field === "certificate" || SENSITIVE_FIELD.test(field)) return `${field}: replaced`;
  if (field !== "ends" && Array.isArray(before) && Array.isArray(after)) {
    const texts = (items: unknown[]): Set<string> =>
      new Set(items.map((item) => (typeof item === "string" ? item : JSON.stringify(item))));
    const only = (sign: string, these: unknown[], others: unknown[]): string[] =>
      [...texts(these).difference(texts(others))].map((item) => `${sign}${item}`);
    const items = [...only("-", before, after), ...only("+", after, before)];
    return `${field}: ${items.join(" ") || "reordered"}`;
  }
  return `${field}: ${JSON.stringify(before, hideSensitive) ?? "unset"} -> ${JSON.stringify(after, hideSensitive) ?? "unset"}`;
}

function lossFrom(section: Section, before?: Entry, after?: Entry): string | undefined {
  if (!before) return undefined;
  if (section === "links" && !same(before.ends, after?.ends)) return "the key in this link's pools";
  if (section === "saes" && before.node !== after?.node) {
    return "the use of keys that are buffered for this SAE, or issued to or by it and not yet redeemed";
  }
  if (section === "peers" && before.node !== after?.node)
    return "the use of keys that are on their way to or from this peer";
  if (section === "keys" && after && (before.node !== after.node || before.chain !== after.chain)) {
    return "this signing key's pairing and counters, since it becomes another key";
  }
  if (section === "nodes" && before.local_source === "folder" && after?.local_source !== "folder") {
    return "the key imported from this node's own folder";
  }
  return undefined;
}

function same(a: unknown, b: unknown): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}
