import { CommanderError } from "commander";
import { messageOf } from "../core/refusal.ts";
import { errorCode, OperatorError } from "../hsm-bridge/files.ts";
import { newProgram } from "./commands/program.ts";
import { EXIT_USAGE } from "./output.ts";

process.channel?.unref();
// As when the output is piped to `head`.
process.stdout.on("error", (error) => process.exit(errorCode(error) === "EPIPE" ? 0 : 1));
try {
  await newProgram().parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : EXIT_USAGE);
  // The system's own message names the path and the cause.
  const isPlain = error instanceof OperatorError || (error instanceof Error && "syscall" in error);
  if (process.argv.includes("--json")) console.log(JSON.stringify({ error: messageOf(error) }));
  console.error(isPlain ? messageOf(error) : error);
  process.exit(1);
}
