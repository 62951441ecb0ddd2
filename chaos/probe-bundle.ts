import { bundleWorker, KEYHOP_CONFIG, type WorkerBundle } from "../cli/host/bundle.ts";

export function bundleWithProbe(): Promise<WorkerBundle> {
  return bundleWorker(KEYHOP_CONFIG, new URL("probe/worker.ts", import.meta.url));
}
