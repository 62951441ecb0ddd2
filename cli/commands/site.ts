import type { Command } from "commander";
import { verb } from "./flags.ts";

export function addSiteVerbs(program: Command): void {
  const atSite = (usage: string, description: string): Command =>
    verb(program, usage, description, `keyhop ${usage} --config bridge.toml`).requiredOption(
      "--config <file>",
      "the bridge file",
    );

  atSite("bridge", "attach this site's QKD devices, key folders and HSM to its node; it logs JSON lines")
    .option("--check", "only check the file and the credentials that it names")
    .action(async (flags) => (await import("../verbs/bridge.ts")).bridge(flags));

  atSite("release", "let a bridge that lost its import record import the key files that it holds back")
    .addHelpText(
      "after",
      "\nFirst remove every file that may have been imported before: its key would be handed out again.\nThe bridge may be running.",
    )
    .action(async (flags) => (await import("../verbs/release.ts")).release(flags));
}
