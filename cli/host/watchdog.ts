import { type ChildProcess, spawn } from "node:child_process";
import { subscribe } from "node:diagnostics_channel";
import { basename } from "node:path";

/** Waits for the pipe from its parent to close, which happens however the parent dies. */
const SCRIPT = `process.stdin.resume().on("close", () => {
  try { process.kill(Number(process.argv[1]), "SIGKILL") } catch {}
})`;

const onExits = new Set<() => void>();
let isWatching = false;

/**
 * Ends every workerd of this process when the process dies, by `kill -9` too. One that lived on
 * would share the state folder with its successor. miniflare does not expose its child.
 * `onExit` is told when one ends, until the function that this gives is called.
 */
export function watchWorkerd(onExit: () => void): () => void {
  if (!isWatching)
    subscribe("child_process", (message) => guard((message as { process: ChildProcess }).process));
  isWatching = true;
  onExits.add(onExit);
  return () => onExits.delete(onExit);
}

function guard(child: ChildProcess): void {
  child.once("spawn", () => {
    if (!basename(child.spawnfile).startsWith("workerd")) return;
    const watchdog = spawn(process.execPath, ["-e", SCRIPT, String(child.pid)], {
      stdio: ["pipe", "ignore", "ignore"],
    });
    child.once("exit", () => {
      watchdog.kill("SIGKILL");
      for (const onExit of onExits) onExit();
    });
  });
}
