import { keyPath } from "../../core/config/problems.ts";
import type { Change } from "../../core/network/changes.ts";
import { withoutSensitive } from "../../core/network/schema.ts";
import { review } from "../../core/signing/review.ts";
import type { KeyEntry } from "../../core/signing/schema.ts";
import { asOperator, type DeploymentFlags, folderOf } from "../admin-client.ts";
import { loadNetworkFile } from "../network-file.ts";
import { narrator, type OutputFlags, show } from "../output.ts";
import { confirm } from "../prompt.ts";

interface ApplyFlags extends DeploymentFlags, OutputFlags {
  readonly dryRun?: boolean;
  readonly check?: boolean;
  readonly yes?: boolean;
}

const REMARKS = { open: "left open", uncapped: "UNCAPPED", never: "can never pass" };
const SIGNS = { add: "+", change: "~", remove: "-" };

export async function apply(named: string | undefined, flags: ApplyFlags): Promise<void> {
  const path = named ?? folderOf(flags)?.network_file ?? "network.toml";
  const written = loadNetworkFile(path);
  const say = narrator(flags);
  for (const line of written.keys.flatMap(describeRemarks)) say(line);
  if (flags.check) {
    const parts = ["nodes", "links", "saes", "neighbours", "peers", "cas", "keys"] as const;
    const counts = parts.map((part) => `${part}: ${Object.keys(written[part]).length}`);
    return show(
      flags,
      { valid: true, network: withoutSensitive(written) },
      () => `${path} is valid (${counts.join(", ")}).`,
    );
  }

  await asOperator(flags, async (admin) => {
    const network = flags.demo
      ? await (await import("../demo/layout.ts")).withDemoCertificates(flags.demo, written)
      : written;
    const preview = await admin.apply({ network, dry_run: true });
    const { changes, revision } = preview;
    if (changes.length === 0)
      return show(flags, preview, () => `No changes: revision ${revision} is this network.`);
    say(changes.flatMap(describeChange).join("\n"));
    if (flags.dryRun) return show(flags, preview, () => "Nothing was applied (--dry-run).");

    const losesKey = changes.some(({ destroys }) => destroys);
    if (losesKey && !flags.yes) await confirm("this destroys stored key", "Nothing was applied");
    const applied = await admin.apply({ network, allow_key_loss: losesKey, if_revision: revision });
    show(flags, applied, () => `Applied as revision ${applied.revision}.`);
  });
}

function describeRemarks({ label, chain, policy }: KeyEntry): string[] {
  const remarks = review(chain, policy).map(({ kind, text }) => `    ${REMARKS[kind]}: ${text}`);
  return remarks.length > 0 ? [`! ${keyPath(["keys", label, "policy"])}`, ...remarks] : [];
}

function describeChange({ action, key, details, destroys }: Change): string[] {
  const brief = details.map((text) =>
    text.replace(`${key}: `, "").replace(/\b([0-9a-f]{16})[0-9a-f]{48}\b/g, "$1…"),
  );
  const notes = [...brief, ...(destroys ? [`DESTROYS ${destroys}`] : [])];
  return [`${SIGNS[action]} ${key}`, ...notes.map((note) => `    ${note}`)];
}
