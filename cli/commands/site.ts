import type { Command } from "commander";

export function addSiteVerbs(program: Command): void {
  program
    .command("bridge")
    .description("attach this site's QKD devices and key folders to its node")
    .requiredOption("--config <file>", "the bridge file")
    .option("--check", "only check the file and the credentials that it names")
    .addHelpText("after", "\nExample:\n  keyhop bridge --config bridge.toml")
    .action(async (options) => (await import("../verbs/bridge.ts")).bridge(options));

  program
    .command("release")
    .description("let a bridge that lost its import record import the key files that it holds back")
    .requiredOption("--config <file>", "the bridge file")
    .addHelpText(
      "after",
      "\nFirst remove every file that may have been imported before: its key would be handed out again.\nThe bridge may be running.\n\nExample:\n  keyhop release --config bridge.toml",
    )
    .action(async (options) => (await import("../verbs/release.ts")).release(options));
}
