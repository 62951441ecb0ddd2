import { readFileSync, writeFileSync } from "node:fs";

/** Writes a file that is generated and committed. With --check, fails if it differs instead. */
export function writeGenerated(path: string, value: unknown, script: string): void {
  const [file, text] = [new URL(`../${path}`, import.meta.url), `${JSON.stringify(value, null, 2)}\n`];
  if (!process.argv.includes("--check")) writeFileSync(file, text);
  else if (readFileSync(file, "utf8").replaceAll("\r\n", "\n") !== text) {
    console.error(`${path} no longer matches its source; run \`npm run ${script}\``);
    process.exitCode = 1;
  }
}
