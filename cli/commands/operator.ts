import { type Command, Option } from "commander";
import { group, number, repeated, verb, withDeployment, withServer } from "./flags.ts";

const auditVerbs = (): Promise<typeof import("../verbs/audit.ts")> => import("../verbs/audit.ts");

export function addOperatorVerbs(program: Command): void {
  withDeployment(
    verb(
      program,
      "apply [file]",
      "check a network file, show what it changes, and apply it",
      "keyhop apply network.toml --url https://kme.example.com --token-file admin-token",
    ),
  )
    .option("--dry-run", "only show the difference")
    .option("--check", "only check the file; needs no deployment")
    .option("--yes", "go ahead even if stored key is destroyed")
    .action(async (file, flags) => (await import("../verbs/apply.ts")).apply(file, flags));

  withDeployment(
    verb(
      program,
      "status",
      "show every node and link, and what is wrong; exits with 3 at a fault",
      "keyhop status",
    ),
  ).action(async (flags) => (await import("../verbs/status.ts")).status(flags));

  withDeployment(
    verb(
      program,
      "doctor",
      "check a deployment or a bridge from end to end; exits with 3 at a fault",
      "keyhop doctor\n  keyhop doctor --bridge sites/paris/bridge.toml",
    ),
  )
    .option("--bridge <file>", "check this bridge file's site; may be repeated", repeated)
    .action(async (flags) => (await import("../verbs/doctor.ts")).doctor(flags));

  withDeployment(
    verb(
      program,
      "network",
      "show the nodes, links and SAEs that a deployment knows, its neighbours' included",
      "keyhop network",
    ),
  ).action(async (flags) => (await import("../verbs/network.ts")).network(flags));

  withServer(
    verb(
      program,
      "fetch <other-sae>",
      "get or redeem keys as an SAE, over ETSI 014",
      "keyhop fetch --as sae-paris sae-brussels\n  keyhop fetch --as sae-brussels sae-paris --key-id ID",
    ),
  )
    .option("--as <sae>", "the SAE whose certificate is in the folder, or the demo")
    .option("--cert <file>", "or else this certificate")
    .option("--key <file>", "and its key")
    .option("--number <n>", "how many keys", number(1, 1_000_000))
    .option("--size <bits>", "of each", number(1, 10_000_000))
    .option("--also <sae>", "another SAE that gets the same keys; may be repeated", repeated)
    .addOption(
      new Option("--key-id <id>", "redeem this key of the other SAE's; may be repeated")
        .argParser(repeated)
        .conflicts(["number", "size", "also"]),
    )
    .addOption(
      new Option("--status", "only show what could be delivered").conflicts([
        "number",
        "size",
        "also",
        "keyId",
      ]),
    )
    .action(async (other, flags) => (await import("../verbs/fetch.ts")).fetchKeys(other, flags));

  addAuditVerbs(group(program, "audit", "follow, export and verify the journal", "keyhop audit verify"));
}

function addAuditVerbs(audit: Command): void {
  const reading = (usage: string, description: string, flags: string): Command =>
    withDeployment(verb(audit, usage, description, `keyhop audit ${usage} ${flags}`)).option(
      "--node <name>",
      'only this journal ("" is the deployment\'s, and "(seal)" Seal\'s); may be repeated',
      repeated,
    );
  reading("follow", "print entries as they come", "--type sign_refused")
    .option("--type <type>", "only these entries; may be repeated", repeated)
    .option("--last <n>", "how many earlier entries of each journal to start with", number(0, 1_000_000), 10)
    .action(async (flags) => (await auditVerbs()).follow(flags));
  reading("export", "write every entry as JSON Lines", "--out journal.jsonl")
    .option("--out <file>", "a new file, in place of standard output")
    .option("--heads <file>", "with --out: where to note its end (default: audit-heads.json)")
    .action(async (flags) => (await auditVerbs()).exportLines(flags));
  reading(
    "verify",
    "check each chain, and that it extends the head that was last saved; exits with 3 if not",
    "--heads /mnt/vault/heads.json",
  )
    .option("--file <file>", "check an export, in place of the deployment")
    .option("--heads <file>", "where heads are saved (default: audit-heads.json)")
    .action(async (flags) => (await auditVerbs()).verify(flags));
}
