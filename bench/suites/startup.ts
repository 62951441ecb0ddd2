/** From starting workerd, with nothing around it, to the first answer. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { get } from "node:http";
import { createRequire } from "node:module";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { bundleKeyhop, type WorkerBundle } from "../../cli/host/bundle.ts";
import type { Lifetime } from "../../cli/lifetime.ts";
import { alternated, quantile, timed } from "../load.ts";
import type { Report } from "../report.ts";
import { bundleBaseline, tempFolder } from "../rig.ts";

const STARTS = 15;

export async function startup(lifetime: Lifetime, report: Report): Promise<void> {
  const starter = (worker: WorkerBundle): (() => Promise<number>) => {
    const dir = tempFolder(lifetime);
    writeFileSync(join(dir, "worker.js"), worker.code);
    const secret = (name: string): string => `(name = "${name}", text = "${"0".repeat(64)}")`;
    writeFileSync(
      join(dir, "config.capnp"),
      `using Workerd = import "/workerd/workerd.capnp";
       const config :Workerd.Config = (
         services = [(name = "main", worker = (
           modules = [(name = "worker.js", esModule = embed "worker.js")],
           compatibilityDate = "${worker.compatibilityDate}",
           bindings = [${secret("STORAGE_KEY")}, ${secret("ADMIN_TOKEN_SHA256")}]))],
         sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")]);`,
    );
    return () => timed(() => firstAnswer(dir));
  };
  const keyhop = await bundleKeyhop();
  const { hono, own } = await alternated(
    { hono: starter(await bundleBaseline("hono")), own: starter(keyhop) },
    { rounds: STARTS },
  );
  report.table("From starting workerd to the first answer", [
    ["", "p50 ms"],
    ["an empty Hono Worker", quantile(hono, 0.5).toFixed(0)],
    [`Keyhop (${(keyhop.code.length / 1e6).toFixed(1)} MB of code)`, quantile(own, 0.5).toFixed(0)],
  ]);
  report.judge(
    "Start-up, to an empty Hono Worker's",
    own.map((time, i) => time / (hono[i] ?? 0)),
    { atMost: 3 },
  );
}

async function firstAnswer(dir: string): Promise<void> {
  const workerd = spawn(
    createRequire(import.meta.url)("workerd").default,
    ["serve", "config.capnp", "--control-fd=3"],
    { cwd: dir, stdio: ["ignore", "ignore", "inherit", "pipe"] },
  );
  try {
    const [listening] = await once(workerd.stdio[3] as NodeJS.ReadableStream, "data");
    // It passes the gate, and needs no object.
    const [response] = await once(
      get(`http://127.0.0.1:${JSON.parse(listening).port}/whoami`, { agent: false }),
      "response",
    );
    const body = await text(response);
    if (response.statusCode !== 200) throw new Error(body);
  } finally {
    workerd.kill("SIGKILL");
  }
}
