import { Command } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { EXIT_NO, EXIT_USAGE } from "../output.ts";
import { addCustodyVerbs } from "./custody.ts";
import { addOperatorVerbs } from "./operator.ts";
import { addSealVerbs } from "./seal.ts";
import { addSetUpVerbs } from "./set-up.ts";
import { addSigningVerbs } from "./signing.ts";
import { addSiteVerbs } from "./site.ts";
import { addTrialVerbs } from "./trial.ts";

/** Each verb loads its own code, so that a bridge does not carry the Worker's tools. */
export function newProgram(): Command {
  const program = new Command("keyhop")
    .description(manifest.description)
    .version(manifest.version)
    .exitOverride()
    .addHelpText(
      "after",
      `\nExit codes: 0, done; 1, it failed; ${EXIT_USAGE}, a wrong command line; ${EXIT_NO}, it ran and the answer is no.\n\nExample:\n  keyhop demo`,
    );
  addTrialVerbs(program.commandsGroup("Try it:"));
  addSetUpVerbs(program.commandsGroup("Set up:"));
  addOperatorVerbs(program.commandsGroup("Operate:"));
  addCustodyVerbs(program);
  addSiteVerbs(program.commandsGroup("At a site:"));
  addSigningVerbs(program.commandsGroup("Signing:"));
  addSealVerbs(program.commandsGroup("Seal:"));
  return program;
}
