/** `keyhop serve` for the folder in the first argument, on a Worker that the campaign has bundled. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { serve } from "../../cli/verbs/serve.ts";

const [dir = "", port] = process.argv.slice(2);
const worker = JSON.parse(readFileSync(join(dir, "worker.json"), "utf8"));
await serve({ dir }, { worker, inspectorPort: port ? Number(port) : undefined });
