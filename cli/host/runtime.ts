import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Log, LogLevel, Miniflare } from "miniflare";
import type { Logger } from "pino";
import { OperatorError } from "../../hsm-bridge/files.ts";
import { STOP_SIGNALS } from "../lifetime.ts";
import type { WorkerBundle } from "./bundle.ts";
import { watchWorkerd } from "./watchdog.ts";

export interface RuntimeOptions {
  readonly worker: WorkerBundle;
  readonly stateDir: string;
  readonly secrets: Readonly<Record<string, string>>;
  readonly log: Logger;
  /** For benchmarks. Whoever reaches it can read all key. */
  readonly inspectorPort?: number;
}

/** A Worker on workerd, on a loopback port that is of no use without `frontSecret`. */
export interface Runtime {
  /** Changes if workerd has to be restarted. */
  readonly url: URL;
  readonly frontSecret: string;
  /** Rejects if workerd has stopped, and will not start again. */
  readonly failure: Promise<never>;
  close(): Promise<void>;
}

export async function startRuntime({
  worker,
  stateDir,
  secrets,
  log,
  inspectorPort,
}: RuntimeOptions): Promise<Runtime> {
  const failure = Promise.withResolvers<never>();
  failure.promise.catch(() => undefined);
  // By the next turn miniflare has begun its restart.
  let hasStarted = false;
  const giveUp = (): void => failure.reject(new OperatorError("workerd stopped, and could not be restarted"));
  const unwatch = watchWorkerd(() => hasStarted && setImmediate(() => miniflare.ready.catch(giveUp)));
  const frontSecret = randomBytes(32).toString("hex");
  const texts = Object.entries({ ...secrets, FRONT_SECRET: frontSecret });
  const objects = Object.entries(worker.objects);
  let url: URL;

  const miniflare: Miniflare = await keepingSignals(async () => {
    const started = new Miniflare({
      host: "127.0.0.1",
      port: 0,
      cf: false,
      inspectorPort,
      enableDevRegistry: false,
      log: new Log(LogLevel.NONE),
      resourcePersistencePath: stateDir,
      resourceTmpPath: join(stateDir, "tmp"),
      handleStructuredLogs: ({ level, message }) =>
        log[level === "error" ? "error" : "warn"]({ from: "workerd" }, message),
      unsafeHandleRuntimeRestart: async () => {
        url = await miniflare.unsafeGetDirectURL();
        log.error("workerd stopped, and was restarted");
      },
      workers: [
        {
          config: {
            name: worker.name,
            compatibilityDate: worker.compatibilityDate,
            manifest: {
              mainModule: "doorman.js",
              modules: {
                "doorman.js": {
                  type: "esm",
                  contents: readFileSync(new URL("doorman.js", import.meta.url), "utf8"),
                },
                "worker.js": { type: "esm", contents: worker.code },
              },
            },
            env: Object.fromEntries([
              ...texts.map(([name, value]) => [name, { type: "text", value }]),
              ...objects.map(([name, exportName]) => [
                name,
                { type: "durable-object", worker: worker.name, exportName },
              ]),
            ]),
            exports: Object.fromEntries(
              objects.map(([, name]) => [name, { type: "durable-object", storage: "sqlite" }]),
            ),
          },
          // Two to three times as fast as miniflare's entry socket.
          dev: {
            unsafeInspectorProxy: inspectorPort !== undefined,
            unsafeDirectSockets: [{ host: "127.0.0.1", port: 0 }],
          },
        },
      ],
    });
    url = await started.unsafeGetDirectURL();
    return started;
  });
  hasStarted = true;
  return {
    get url(): URL {
      return url;
    },
    frontSecret,
    failure: failure.promise,
    close() {
      unwatch();
      return miniflare.dispose();
    },
  };
}

/** miniflare would exit the process on a signal, before anything else could shut down. */
async function keepingSignals<T>(start: () => Promise<T>): Promise<T> {
  const ours = new Set(STOP_SIGNALS.flatMap((signal) => process.listeners(signal)));
  const started = await start();
  for (const signal of STOP_SIGNALS) {
    for (const listener of process.listeners(signal)) if (!ours.has(listener)) process.off(signal, listener);
  }
  return started;
}
