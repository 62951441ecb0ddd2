import { dirname, resolve } from "node:path";
import { isRecord } from "../core/json.ts";
import { checkNetwork } from "../core/network/check.ts";
import type { NetworkFile } from "../core/network/schema.ts";
import { readCertificates } from "../hsm-bridge/client-tls.ts";
import { atKey, OperatorError, orProblemsIn, readTomlFile } from "../hsm-bridge/files.ts";

/** Reads and checks a network file. Each CA's `certificate_file` is read into its `certificate`. */
export function loadNetworkFile(path: string): NetworkFile {
  const input = readTomlFile(path);
  for (const [name, ca] of Object.entries(isRecord(input.cas) ? input.cas : {})) {
    if (!isRecord(ca) || ca.certificate_file === undefined) continue;
    ca.certificate = atKey(path, ["cas", name, "certificate_file"], () => {
      if (typeof ca.certificate_file !== "string") throw new OperatorError("must be a path in quotes");
      if (ca.certificate !== undefined) throw new OperatorError("stands beside certificate; keep only one");
      return readCertificates(resolve(dirname(path), ca.certificate_file));
    });
    delete ca.certificate_file;
  }
  return orProblemsIn(path, checkNetwork(input));
}
