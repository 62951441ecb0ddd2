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

export function withServer(command: Command): Command {
  return command
    .option("--dir <dir>", "the folder that keyhop init wrote (default: this one)")
    .addOption(new Option("--url <url>", "or else the deployment's address").env("KEYHOP_URL"))
    .addOption(
      new Option("--ca <file>", "the CA of its server certificate, if that is private").env("KEYHOP_CA"),
    )
    .option("--demo <dir>", "or else the demo that runs in this folder");
}

export function withDeployment(command: Command): Command {
  return withServer(command).option(
    "--token-file <file>",
    "holds the operator's token (or set KEYHOP_TOKEN)",
  );
}

export function group(parent: Command, name: string, description: string, example: string): Command {
  return parent.command(name).description(description).addHelpText("after", `\nExample:\n  ${example}`);
}

/** A verb that can answer in JSON, and whose help ends in an example. */
export function verb(parent: Command, usage: string, description: string, example: string): Command {
  return group(parent, usage, description, example).option("--json", "print JSON");
}
