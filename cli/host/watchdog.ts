import { type ChildProcess, spawn } from "node:child_process";
import { subscribe } from "node:diagnostics_channel";
import { basename } from "node:path";

/** Waits for the pipe from its parent to close, which happens however the parent dies. */
const SCRIPT = `process.stdin.resume().on("close", () => {
  try { process.kill(Number(process.argv[1]), "SIGKILL") } catch {}
})`;

let watching = false;

/**
 * Ends every workerd of this process when the process dies, by `kill -9` too. One that lived on
 * would share the state folder with its successor. miniflare does not expose its child.
 */
export function guardAgainstOrphans(): void {
  if (watching) return;
  watching = true;
  subscribe("child_process", (message) => {
    const child = (message as { process: ChildProcess }).process;
    child.once("spawn", () => {
      if (!basename(child.spawnfile).startsWith("workerd")) return;
      const watchdog = spawn(process.execPath, ["-e", SCRIPT, String(child.pid)], {
        stdio: ["pipe", "ignore", "ignore"],
      });
      child.once("exit", () => watchdog.kill("SIGKILL"));
    });
  });
}
