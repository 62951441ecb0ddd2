/** Bundles the console into JSON, which every bundler of the Worker can import with no build step. */

import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { writeGenerated } from "./generated.ts";

const folder = new URL("../console/", import.meta.url);

const { outputFiles, metafile } = buildSync({
  absWorkingDir: fileURLToPath(folder),
  entryPoints: ["main.ts", "style.css"],
  outdir: "out",
  bundle: true,
  write: false,
  metafile: true,
  format: "esm",
  target: "es2023",
  minify: true,
  lineLimit: 400,
});
const foreign = Object.keys(metafile.inputs).find((path) => path.includes("node_modules"));
if (foreign) throw new Error(`the console's bundle is committed, so it takes no package, such as ${foreign}`);

const files = [
  ...["index.html", "icon.svg"].map((name) => [name, readFileSync(new URL(name, folder), "utf8")]),
  ...outputFiles.map(({ path, text }) => [basename(path), text]),
];
writeGenerated(
  "console/bundle.json",
  Object.fromEntries(files.map(([name, text = ""]) => [name, text.split(/\r?\n/)])),
  "console",
);
