import type { Command } from "commander";
import { withDeployment } from "./flags.ts";

export function addNetworkVerbs(program: Command): void {
  withDeployment(program.command("apply"))
    .description("check a network file, show what it changes, and apply it")
    .argument("<file>", "the network file")
    .option("--dry-run", "only show the difference")
    .option("--check", "only check the file; needs no deployment")
    .option("--yes", "go ahead even if stored key is destroyed")
    .addHelpText(
      "after",
      "\nExample:\n  keyhop apply network.toml --url https://kme.example.com --token-file admin-token",
    )
    .action(async (file, options) => (await import("../verbs/apply.ts")).apply(file, options));

  withDeployment(program.command("network"))
    .description("show the nodes, links and SAEs that a deployment knows, its neighbours' included")
    .option("--json", "print the answer of GET /admin/network")
    .addHelpText("after", "\nExample:\n  keyhop network --demo .keyhop/demo")
    .action(async (options) => (await import("../verbs/network.ts")).network(options));
}
