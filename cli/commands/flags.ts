import { type Command, InvalidArgumentError, Option } from "commander";

export function number(min: number, max: number, whole = true): (text: string) => number {
  return (text) => {
    const value = text.trim() === "" ? Number.NaN : Number(text);
    if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value;
    throw new InvalidArgumentError(`Give a ${whole ? "whole " : ""}number from ${min} to ${max}.`);
  };
}

export const repeated = (text: string, earlier: string[] = []): string[] => [...earlier, text];
export const port = number(0, 65_535);

export function withDeployment(command: Command): Command {
  return command
    .addOption(new Option("--url <url>", "the deployment's address").env("KEYHOP_URL"))
    .addOption(
      new Option("--ca <file>", "the CA of its server certificate, if that is private").env("KEYHOP_CA"),
    )
    .option("--token-file <file>", "holds the operator's token (or set KEYHOP_TOKEN)")
    .option("--demo <dir>", "in place of the three above: the demo that runs in this folder");
}

/** A verb that can answer in JSON, and whose help ends in an example. */
export function verb(parent: Command, usage: string, description: string, example: string): Command {
  return parent
    .command(usage)
    .description(description)
    .option("--json", "print JSON")
    .addHelpText("after", `\nExample:\n  ${example}`);
}
