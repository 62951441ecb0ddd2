#!/usr/bin/env node
// Keyhop runs on Node 24, which it installs as a dependency. Any Node from 20 on can start it.
import { spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import nodeModule from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const root = new URL("..", import.meta.url).href;
const [major, minor] = process.versions.node.split(".").map(Number);

if (major > 24 || (major === 24 && minor >= 21)) {
  if (root.includes("/node_modules/")) allowTypeScript();
  await import("../cli/main.ts");
} else runOnOwnNode();

/** Node strips types everywhere but under node_modules. */
function allowTypeScript() {
  const { emitWarning } = process;
  process.emitWarning = () => {};
  nodeModule.stripTypeScriptTypes("");
  process.emitWarning = emitWarning;
  nodeModule.registerHooks({
    load(url, context, next) {
      if (!url.startsWith(root) || !url.endsWith(".ts")) return next(url, context);
      const source = nodeModule.stripTypeScriptTypes(readFileSync(new URL(url), "utf8"));
      return { format: "module", source, shortCircuit: true };
    },
  });
}

function runOnOwnNode() {
  const require = nodeModule.createRequire(import.meta.url);
  const node = join(dirname(require.resolve("node/package.json")), require("node/package.json").bin.node);
  if (!existsSync(node)) {
    console.error(
      "Keyhop's own Node is missing. Run `npm rebuild node` with install scripts allowed, or use Node 24.21 or later.",
    );
    process.exit(1);
  }
  // The IPC channel closes if this launcher is killed, and the command then stops too.
  const child = spawn(node, [fileURLToPath(import.meta.url), ...process.argv.slice(2)], {
    stdio: ["inherit", "inherit", "inherit", "ipc"],
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => child.kill(signal));
  child.on("exit", (code) => process.exit(code ?? 1));
}
