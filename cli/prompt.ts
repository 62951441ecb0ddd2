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

/** Throws unless the operator agrees. `otherwise` says what then holds. */
export async function confirm(danger: string, otherwise: string): Promise<void> {
  if (!process.stdin.isTTY) throw new OperatorError(`${otherwise}: ${danger}. To go ahead, add --yes.`);
  using prompt = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await prompt
    .question(`${danger.charAt(0).toUpperCase()}${danger.slice(1)}. Go ahead? [y/N] `)
    .catch(() => "");
  if (!/^y(es)?$/i.test(answer.trim())) throw new OperatorError(`${otherwise}.`);
}
