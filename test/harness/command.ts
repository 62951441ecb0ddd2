/** The keyhop command, as processes of its own. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { usersOf } from "./clients.ts";
import { atEnd, tempFolder, write } from "./files.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Starts a verb in a process group of its own. */
export function start(args, env = {}, cwd = undefined) {
  return startProgram(
    process.execPath,
    [join(ROOT, "bin/keyhop.js"), ...args],
    { HTTPS_PROXY: "", https_proxy: "", ...env },
    cwd,
  );
}

export function startProgram(program, args, env = {}, cwd = undefined) {
  const child = spawn(program, args, {
    cwd,
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
    env: { ...process.env, NODE_COMPILE_CACHE: join(ROOT, "node_modules/.cache/node"), ...env },
  });
  const signalAll = (signal) => {
    try {
      return process.kill(-child.pid, signal);
    } catch {
      return false;
    }
  };
  const running = {
    pid: child.pid,
    output: "",
    stdout: "",
    exit: once(child, "close").then(([code]) => code),
    signalAll,
    isAnyLeft: () => signalAll(0),
    async kill() {
      signalAll("SIGKILL");
      await running.exit;
    },
    async untilSaid(text) {
      while (!running.output.includes(text)) {
        if (child.exitCode !== null) throw new Error(`it stopped: ${running.output}`);
        await setTimeout(25);
      }
    },
    async readWhenWritten(path) {
      while (!existsSync(path)) {
        if (child.exitCode !== null) throw new Error(`keyhop ${args[0]} stopped: ${running.output}`);
        await setTimeout(25);
      }
      return JSON.parse(readFileSync(path, "utf8"));
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      running.output += chunk;
    });
  }
  child.stdout.on("data", (chunk) => {
    running.stdout += chunk;
  });
  atEnd(running.kill);
  return running;
}

export async function run(args, env) {
  const running = start(args, env);
  return { code: await running.exit, output: running.output };
}

/** Runs a verb under --json. */
export async function ask(args, env, cwd) {
  const running = start([...args, "--json"], env, cwd);
  return { code: await running.exit, answer: JSON.parse(running.stdout || "null"), output: running.output };
}

export { freePort } from "../../chaos/wire.ts";

export async function startDemo(flags = [], dir = tempFolder()) {
  rmSync(join(dir, "demo.json"), { force: true });
  const command = start(["demo", "--dir", dir, "--port", "0", ...flags]);
  const info = await command.readWhenWritten(join(dir, "demo.json"));
  const feed = (link, name, bytes) => {
    for (const folder of Object.values(info.folders[link])) write(join(folder, name), bytes);
  };
  return { dir, info, command, feed, ...usersOf(info) };
}
