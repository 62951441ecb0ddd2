import { createInterface } from "node:readline/promises";
import { keyPath } from "../../core/config/problems.ts";
import type { Change } from "../../core/network/changes.ts";
import { review } from "../../core/signing/review.ts";
import type { KeyEntry } from "../../core/signing/schema.ts";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { AdminClient, type DeploymentFlags } from "../admin-client.ts";
import { loadNetworkFile } from "../network-file.ts";

interface ApplyFlags extends DeploymentFlags {
  readonly dryRun?: boolean;
  readonly check?: boolean;
  readonly yes?: boolean;
}

const REMARKS = { open: "left open", uncapped: "UNCAPPED", never: "can never pass" };
const SIGNS = { add: "+", change: "~", remove: "-" };

export async function apply(path: string, flags: ApplyFlags): Promise<void> {
  let network = loadNetworkFile(path);
  for (const line of network.keys.flatMap(describeRemarks)) console.log(line);
  if (flags.check) {
    const counts = (["nodes", "links", "saes", "neighbours", "peers", "cas", "keys"] as const).map(
      (part) => `${part}: ${Object.keys(network[part]).length}`,
    );
    return console.log(`${path} is valid (${counts.join(", ")}).`);
  }
  const admin = AdminClient.from(flags);
  try {
    if (flags.demo)
      network = await (await import("../demo/layout.ts")).withDemoCertificates(flags.demo, network);
    const { changes, revision } = await admin.apply({ network, dry_run: true });
    if (changes.length === 0) return console.log(`No changes: revision ${revision} is this network.`);
    console.log(changes.flatMap(describeChange).join("\n"));
    if (flags.dryRun) return console.log("Nothing was applied (--dry-run).");

    const losesKey = changes.some(({ destroys }) => destroys);
    if (losesKey && !flags.yes) await confirmLoss();
    const applied = await admin.apply({ network, allow_key_loss: losesKey, if_revision: revision });
    console.log(`Applied as revision ${applied.revision}.`);
  } finally {
    await admin.close();
  }
}

function describeRemarks({ label, chain, policy }: KeyEntry): string[] {
  const remarks = review(chain, policy).map(({ kind, text }) => `    ${REMARKS[kind]}: ${text}`);
  return remarks.length > 0 ? [`! ${keyPath(["keys", label, "policy"])}`, ...remarks] : [];
}

function describeChange({ action, key, details, destroys }: Change): string[] {
  const notes = [...details, ...(destroys ? [`DESTROYS ${destroys}`] : [])];
  return [`${SIGNS[action]} ${key}`, ...notes.map((note) => `    ${note}`)];
}

async function confirmLoss(): Promise<void> {
  if (!process.stdin.isTTY)
    throw new OperatorError("Nothing was applied: this destroys stored key. To go ahead, add --yes.");
  using prompt = createInterface({ input: process.stdin, output: process.stdout });
  const answer = await prompt.question("This destroys stored key. Go ahead? [y/N] ");
  if (!/^y(es)?$/i.test(answer.trim())) throw new OperatorError("Nothing was applied.");
}
