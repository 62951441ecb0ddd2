/** `keyhop serve` for the folder in the first argument, on a Worker that the campaign has bundled. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { serve } from "../../cli/verbs/serve.ts";

const dir = process.argv[2] as string;
await serve({ dir }, async () => JSON.parse(readFileSync(join(dir, "worker.json"), "utf8")));
