/** What the journal says, and whether it agrees with itself. */

import { createHash } from "node:crypto";
import { add, type Findings, type Line, linesOf, type Rule } from "./evidence.ts";

export interface Recorded {
  /** By master; and by master and target. */
  readonly issued: Map<string, number>;
  readonly redeemed: Map<string, number>;
  /** The types of entry for each transaction's digest. */
  readonly signings: Set<string>;
  sealReleases: number;
}

const TAG_KEY_BYTES = 32;

export async function readJournal(path: string, findings: Findings): Promise<Recorded> {
  const recorded: Recorded = { issued: new Map(), redeemed: new Map(), signings: new Set(), sealReleases: 0 };
  const heads = new Map<string, { sequence: number; hash: string }>();
  const uses = new Map<string, { rule: Rule; ranges: [number, number][] }>();
  const use = (what: string, rule: Rule, ranges: [number, number][]): void => {
    if (!uses.has(what)) uses.set(what, { rule, ranges: [] });
    uses.get(what)?.ranges.push(...ranges);
  };

  for await (const { journal, sequence, hash, entry } of linesOf<Line>(path)) {
    const head = heads.get(journal) ?? { sequence: 0, hash: "0".repeat(64) };
    const expected = createHash("sha256")
      .update(`${head.hash}\n${head.sequence + 1}\n${JSON.stringify(entry)}`)
      .digest("hex");
    findings.unless(hash === expected, "journal", `the chain of "${journal}" breaks at ${sequence}`);
    heads.set(journal, { sequence, hash });
    findings.count("journal entries");

    const { type, link, ranges = [], spans = [], master = "", target, count = 0 } = entry;
    // Both ends' sendings, and the keys of grants' tags, are bytes of one link.
    if (type === "relay_sent") use(`pads of ${link}`, "pad reused", ranges);
    if (type === "grant_sent")
      use(
        `pads of ${link}`,
        "pad reused",
        ranges.slice(0, 1).map(([start, end]) => [start, Math.min(end, start + TAG_KEY_BYTES)]),
      );
    if (type === "relay_received") use(`pads accepted on ${link}`, "pad reused", ranges);
    if (type === "block_confirmed") use(`blocks of ${link} at ${journal}`, "journal", ranges);
    if (type === "keys_issued") add(recorded.issued, master, count);
    if (type === "keys_redeemed") add(recorded.redeemed, `${master} ${target}`, count);
    for (const [batch, start, end] of spans)
      use(`${type} of ${batch} for ${target}`, "journal", [[start, end]]);
    if (entry.digest) recorded.signings.add(`${type} ${entry.digest}`);
    if (type === "seal_released") recorded.sealReleases++;
    if (type === "relay_sent") findings.count("hops relayed");
    if (type === "storage_keys_destroyed") findings.count("storage keys rotated away");
    // No storage was restored, so an object that believes so has thrown good key away.
    findings.unless(
      type !== "key_dropped" && type !== "signing_key_held",
      "issued key lost",
      `${journal}: ${JSON.stringify(entry)}`,
    );
  }

  for (const [what, { rule, ranges }] of uses) {
    let reached = 0;
    for (const [start, end] of ranges.sort((a, b) => a[0] - b[0])) {
      findings.unless(start >= reached, rule, `${what}: byte ${start} comes twice`);
      reached = Math.max(reached, end);
    }
  }
  return recorded;
}
