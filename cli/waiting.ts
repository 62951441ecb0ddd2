import { setTimeout } from "node:timers/promises";
import { OperatorError } from "../hsm-bridge/files.ts";

export async function waitFor(
  what: string,
  timeoutMs: number,
  isDone: () => Promise<boolean>,
): Promise<void> {
  const deadline = Date.now() + timeoutMs;
  while (!(await isDone())) {
    if (Date.now() > deadline)
      throw new OperatorError(`gave up waiting for ${what} after ${timeoutMs / 1000} s`);
    await setTimeout(50);
  }
}
