import { Command } from "commander";
import { OperatorError } from "../hsm-bridge/files.ts";
import manifest from "../package.json" with { type: "json" };
import { addNetworkVerbs } from "./commands/network.ts";
import { addSealVerbs } from "./commands/seal.ts";
import { addSigningVerbs } from "./commands/signing.ts";
import { addSiteVerbs } from "./commands/site.ts";
import { addTrialVerbs } from "./commands/trial.ts";

// Each verb loads its own code, so that a bridge does not carry the Worker's tools.
const program = new Command("keyhop").description(manifest.description).version(manifest.version);
for (const add of [addTrialVerbs, addNetworkVerbs, addSiteVerbs, addSigningVerbs, addSealVerbs]) add(program);

process.channel?.unref();
try {
  await program.parseAsync();
} catch (error) {
  console.error(error instanceof OperatorError ? error.message : error);
  process.exit(1);
}
