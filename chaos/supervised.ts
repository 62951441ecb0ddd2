import type { ChildProcess } from "node:child_process";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { workerdsOf } from "./proc.ts";

/** A process that the campaign starts, kills and starts again. Its output goes to a log, which the checker reads too. */
export class Supervised {
  readonly #args: readonly string[];
  readonly #logPath: string;
  readonly #env: Readonly<Record<string, string>>;
  #child: ChildProcess | undefined;

  constructor(args: readonly string[], logPath: string, env: Readonly<Record<string, string>> = {}) {
    this.#args = args;
    this.#logPath = logPath;
    this.#env = env;
  }

  get pid(): number {
    return this.#child?.pid ?? 0;
  }

  get isRunning(): boolean {
    return this.#child !== undefined && this.#child.exitCode === null && this.#child.signalCode === null;
  }

  /** Resolves once it has said `readyText`. */
  start(readyText: string): Promise<void> {
    const env = {
      ...process.env,
      HTTPS_PROXY: "",
      https_proxy: "",
      NODE_COMPILE_CACHE: join(tmpdir(), "keyhop-chaos-cache"),
      ...this.#env,
    };
    // It stops when the IPC channel closes, so it cannot outlive the campaign.
    const child = spawn(process.execPath, this.#args, {
      env,
      detached: true,
      stdio: ["ignore", "pipe", "pipe", "ipc"],
    });
    this.#child = child;
    return new Promise((ready, failed) => {
      for (const stream of [child.stdout, child.stderr]) {
        stream?.on("data", (chunk: Buffer) => {
          appendFileSync(this.#logPath, chunk);
          if (chunk.includes(readyText)) ready();
        });
      }
      child.once("exit", () => failed(new Error(`a process stopped as it started; see ${this.#logPath}`)));
    });
  }

  /** With all that it has started. */
  async kill(): Promise<void> {
    if (!this.#child || !this.isRunning) return;
    const closed = once(this.#child, "close");
    process.kill(-this.pid, "SIGKILL");
    await closed;
  }

  /** The workerd that it has started, if one runs. */
  get workerdPid(): number | undefined {
    return workerdsOf(this.pid)[0];
  }
}
