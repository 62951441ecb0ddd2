// Installs the dependencies if they are missing or out of date. Runs on a bare Node 20.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const root = new URL("..", import.meta.url);
const installed = new URL("node_modules/.package-lock.json", root);

function hasLockedVersions() {
  if (!existsSync(installed)) return false;
  const packagesIn = (file) => JSON.parse(readFileSync(file, "utf8")).packages;
  const present = packagesIn(installed);
  return Object.entries(packagesIn(new URL("package-lock.json", root))).every(
    ([path, { version, optional }]) => path === "" || optional || present[path]?.version === version,
  );
}

if (!hasLockedVersions()) {
  console.error("Installing dependencies (once; about a minute)...");
  // Errors only: npm would warn that these packages need a later Node, which is among them.
  const { status } = spawnSync("npm ci --include=dev --loglevel=error --no-audit --no-fund", {
    cwd: root,
    shell: true,
    stdio: ["ignore", 2, 2],
  });
  process.exitCode = status ?? 1;
}
