/** Judges every key that a client saw. The campaign's keys, and all that is cut from links, are multiples of 32 bytes. */

import { createHash } from "node:crypto";
import { add, type Deed, type Findings, isUnknown, type Key } from "./evidence.ts";
import type { Recorded } from "./record.ts";

const PIECE_BYTES = 32;

interface Issue {
  readonly master: string;
  readonly count: number;
  readonly digest: string;
  readonly fates: Map<string, { redeemed: number; wasUnknown: boolean; wasRefused: boolean }>;
}

export class KeyJudge {
  readonly #findings: Findings;
  /** By the first key's ID. */
  readonly #issues = new Map<string, Issue>();
  readonly #ids = new Set<string>();
  readonly #pieces = new Set<string>();
  readonly #seen = new Map<string, number>();
  readonly #perhaps = new Map<string, number>();

  constructor(findings: Findings) {
    this.#findings = findings;
  }

  issue({ status, master, targets, number, size, keys = [] }: Extract<Deed, { op: "enc" }>): void {
    const findings = this.#findings;
    if (isUnknown(status)) add(this.#perhaps, master, number);
    findings.count("enc_keys refused or cut off", Number(status !== 200));
    if (status !== 200) return;
    findings.count("keys issued", keys.length);
    add(this.#seen, master, keys.length);
    findings.unless(keys.length === number, "short list", `${keys.length} keys for ${number}`);
    for (const { key_ID, key } of keys) {
      const bytes = Buffer.from(key, "base64");
      findings.unless(8 * bytes.length === size, "short list", `${key_ID} has ${bytes.length} bytes`);
      findings.unless(!this.#ids.has(key_ID), "issued twice", `the ID ${key_ID}`);
      this.#ids.add(key_ID);
      for (const piece of piecesOf(bytes)) {
        findings.unless(!this.#pieces.has(piece), "issued twice", `the bytes of ${key_ID}`);
        this.#pieces.add(piece);
      }
    }
    const fates = new Map(
      targets.map((target) => [target, { redeemed: 0, wasUnknown: false, wasRefused: false }]),
    );
    this.#issues.set(keys[0]?.key_ID ?? "", { master, count: keys.length, digest: digestOf(keys), fates });
  }

  redeem({ status, target, first, keys = [] }: Extract<Deed, { op: "dec" }>): void {
    const issue = this.#issues.get(first);
    const fate = issue?.fates.get(target);
    if (!issue || !fate) return;
    fate.wasUnknown ||= isUnknown(status);
    fate.wasRefused ||= status === 400;
    if (status !== 200) return;
    this.#findings.count("keys redeemed", keys.length);
    this.#findings.unless(++fate.redeemed === 1, "redeemed twice", `${first} by ${target}`);
    this.#findings.unless(
      digestOf(keys) === issue.digest,
      "mismatch",
      `${target} got other keys for ${first}`,
    );
  }

  /** A key that its target never saw counts as not lost only if the answer was cut off, and the journal has the redemption. */
  finish({ issued, redeemed }: Recorded): void {
    const findings = this.#findings;
    const owed = new Map<string, number>();
    for (const [first, { master, count, fates }] of this.#issues) {
      for (const [target, fate] of fates) {
        const wasCutOff = fate.redeemed === 0 && fate.wasUnknown && fate.wasRefused;
        findings.unless(
          fate.redeemed > 0 || wasCutOff,
          "issued key lost",
          `${target} could not redeem ${first}`,
        );
        if (wasCutOff) findings.count("keys redeemed, in an answer that a fault cut off", count);
        if (fate.redeemed > 0 || wasCutOff) add(owed, `${master} ${target}`, count);
      }
    }
    for (const [pair, count] of owed) {
      findings.unless(
        (redeemed.get(pair) ?? 0) >= count,
        "not on the record",
        `${pair}: ${count} keys left, and ${redeemed.get(pair)} are recorded`,
      );
      findings.unless(
        (redeemed.get(pair) ?? 0) <= count,
        "journal",
        `${pair}: ${count} keys left, and ${redeemed.get(pair)} are recorded`,
      );
    }
    for (const [master, count] of this.#seen) {
      const text = `${master} got ${count} keys, and ${issued.get(master)} are recorded`;
      findings.unless((issued.get(master) ?? 0) >= count, "not on the record", text);
      findings.unless((issued.get(master) ?? 0) <= count + (this.#perhaps.get(master) ?? 0), "journal", text);
    }
  }

  checkLog(name: string, text: string): void {
    for (const [word] of text.matchAll(/[\w+/]{43,}/g)) {
      const pieces = (["base64", "hex"] as const).flatMap((form) => [...piecesOf(Buffer.from(word, form))]);
      this.#findings.unless(!pieces.some((piece) => this.#pieces.has(piece)), "key in a log", name);
    }
  }

  /** Call this last: it uses the pieces up. */
  checkSources(sources: Iterable<Buffer>): void {
    for (const source of sources) for (const piece of piecesOf(source)) this.#pieces.delete(piece);
    for (const _ of this.#pieces)
      this.#findings.unless(false, "not link key", "no device or file gave these bytes");
  }
}

function* piecesOf(bytes: Buffer): Iterable<string> {
  for (let at = 0; at + PIECE_BYTES <= bytes.length; at += PIECE_BYTES)
    yield bytes.toString("latin1", at, at + PIECE_BYTES);
}

function digestOf(keys: readonly Key[]): string {
  return createHash("sha256").update(JSON.stringify(keys)).digest("hex");
}
