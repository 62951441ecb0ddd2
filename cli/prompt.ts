import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import { OperatorError } from "../hsm-bridge/files.ts";

/** Reads a secret from the terminal, and shows none of it. `instead` says how to do without a terminal. */
export async function askSecret(what: string, instead: string): Promise<string> {
  if (!process.stdin.isTTY)
    throw new OperatorError(`there is no terminal to ask for the ${what}; ${instead}`);
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  using prompt = createInterface({ input: process.stdin, output, terminal: true });
  prompt.on("SIGINT", () => process.exit(130));
  process.stderr.write(`The ${what}: `);
  const answer = await prompt.question("").catch(() => "");
  process.stderr.write("\n");
  // An empty PIN would use up one of the token's tries.
  if (answer === "") throw new OperatorError(`no ${what} was given`);
  return answer;
}
