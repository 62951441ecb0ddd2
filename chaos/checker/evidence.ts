/** The checker imports nothing of Keyhop's, which the linter enforces. It knows only these files' formats. */
import { createReadStream } from "node:fs";
import { createInterface } from "node:readline";

export const RULES = [
  "issued twice",
  "redeemed twice",
  "pad reused",
  "mismatch",
  "issued key lost",
  "not link key",
  "short list",
  "cap exceeded",
  "bad signature",
  "Seal key to a stranger",
  "not on the record",
  "journal",
  "key in a log",
  "500 or hang",
] as const;

export type Rule = (typeof RULES)[number];

export class Findings {
  readonly counts: Record<string, number> = {};
  readonly broken: { rule: Rule; count: number; example: string }[] = [];

  count(what: string, more = 1): void {
    this.counts[what] = (this.counts[what] ?? 0) + more;
  }

  unless(holds: boolean, rule: Rule, example: string): void {
    if (holds) return;
    const known = this.broken.find((one) => one.rule === rule);
    if (known) known.count++;
    else this.broken.push({ rule, count: 1, example });
  }
}

export interface Key {
  readonly key_ID: string;
  readonly key: string;
}

/** Status 0 is a connection that failed, and -1 one that hung. */
export type Deed =
  | {
      op: "enc";
      status: number;
      master: string;
      targets: string[];
      number: number;
      size: number;
      keys?: Key[];
    }
  | { op: "dec"; status: number; master: string; target: string; first: string; keys?: Key[] }
  | { op: "sign"; status: number; transaction: string; signature?: string }
  | { op: "seal"; status: number; isOwner: boolean }
  | { op: "cap"; lamports: number }
  | { op: "signing key"; publicKey: string }
  | { op: "fault" };

export interface Line {
  readonly journal: string;
  readonly sequence: number;
  readonly hash: string;
  readonly entry: {
    type: string;
    link?: string;
    ranges?: [number, number][];
    spans?: [string, number, number][];
    master?: string;
    target?: string;
    count?: number;
    digest?: string;
  };
}

export async function* linesOf<T>(path: string): AsyncGenerator<T> {
  for await (const text of createInterface({ input: createReadStream(path) })) yield JSON.parse(text);
}

/** The request may have taken effect, for all that its client can tell. */
export function isUnknown(status: number): boolean {
  return status <= 0 || status >= 500;
}

export function add(totals: Map<string, number>, name: string, more: number): void {
  totals.set(name, (totals.get(name) ?? 0) + more);
}
