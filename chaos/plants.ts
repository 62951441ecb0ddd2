/** Faults that are put into the Worker's bundle on purpose, to show that the checker can fail. */
import type { Rule } from "./checker/evidence.ts";

interface Plant {
  readonly what: string;
  /** The rule that must catch it. */
  readonly rule: Rule;
  readonly edits: readonly (readonly [from: string, to: string])[];
}

export const PLANTS: Readonly<Record<string, Plant>> = {
  "pad-twice": {
    what: "a pool sometimes keeps the bytes that it has spent",
    rule: "pad reused",
    edits: [
      [
        "mine: subtract(mine, ranges),\n      toErase:",
        "mine: Math.random() < 0.2 ? mine : subtract(mine, ranges),\n      toErase:",
      ],
    ],
  },
  "issue-twice": {
    what: "an outbox that wakes forgets what it has issued since its last sweep",
    rule: "issued twice",
    edits: [['entry.type === "keys_issued" || entry.type === "keys_drawn"', "false"]],
  },
  "redeem-twice": {
    what: "an inbox does not note a redemption",
    rule: "redeemed twice",
    edits: [["holdings.markRedeemed(target, spans);\n    return { ids,", "return { ids,"]],
  },
  "late-charge": {
    what: "a signature is charged after it is made",
    rule: "cap exceeded",
    edits: [
      ["return this.#allowance.charge(policy", "return [];\nthis.#allowance.charge(policy"],
      [
        "() => this.#inFlight.delete(name",
        "() => this.#allowance.charge(this.#state.policyOf(entry), intent) && this.#inFlight.delete(name",
      ],
    ],
  },
  "wrong-key": {
    what: "the receiver of a hop takes other bytes for the key than the sender did",
    rule: "mismatch",
    edits: [
      [
        "originates ? linkBytes.subarray(HOP_OVERHEAD_BYTES)",
        "originates ? linkBytes.slice(HOP_OVERHEAD_BYTES).reverse()",
      ],
    ],
  },
  substitute: {
    what: "both ends of a hop put other bytes in place of the link's",
    rule: "not link key",
    edits: [["linkBytes.subarray(HOP_OVERHEAD_BYTES)", "linkBytes.slice(HOP_OVERHEAD_BYTES).reverse()"]],
  },
  "early-ack": {
    what: "an inbox sometimes acknowledges a batch that it has not stored",
    rule: "issued key lost",
    edits: [["holdings.add(name", "if (Math.random() < 0.7) holdings.add(name"]],
  },
  "journal-twice": {
    what: "the journal takes a shipment again after a lost reply",
    rule: "journal",
    edits: [["(row) => row.sequence > (", "(row) => true || row.sequence > ("]],
  },
};

export function planted(code: string, name: string): string {
  return (PLANTS[name]?.edits ?? []).reduce((text, [from, to]) => {
    if (!text.includes(from))
      throw new Error(`the plant ${name} no longer fits the code: ${JSON.stringify(from)}`);
    return text.replaceAll(from, to);
  }, code);
}
