import { dirname, resolve } from "node:path";
import { isRecord } from "../core/json.ts";
import { checkNetwork } from "../core/network/check.ts";
import type { NetworkFile } from "../core/network/schema.ts";
import { readCertificates } from "../hsm-bridge/client-tls.ts";
import { atKey, OperatorError, orProblemsIn, readTomlFile } from "../hsm-bridge/files.ts";
import { readRegister, withRegister } from "./certificates/register.ts";

/** Reads and checks a network file, with the CAs' certificates and the register that it names. */
export function loadNetworkFile(path: string): NetworkFile {
  const { certificates_file, ...input } = readTomlFile(path);
  const near = (named: unknown): string => {
    if (typeof named !== "string") throw new OperatorError("must be a path in quotes");
    return resolve(dirname(path), named);
  };
  for (const [name, ca] of Object.entries(isRecord(input.cas) ? input.cas : {})) {
    if (!isRecord(ca) || ca.certificate_file === undefined) continue;
    ca.certificate = atKey(path, ["cas", name, "certificate_file"], () => {
      if (ca.certificate !== undefined) throw new OperatorError("stands beside certificate; keep only one");
      return readCertificates(near(ca.certificate_file));
    });
    delete ca.certificate_file;
  }
  const file = orProblemsIn(path, checkNetwork(input));
  if (certificates_file === undefined) return file;
  const issued = atKey(path, ["certificates_file"], () => readRegister(near(certificates_file)));
  return orProblemsIn(path, checkNetwork(withRegister(file, issued)));
}
