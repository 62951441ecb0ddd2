/** What the private CA has issued. The network file names this file, so `keyhop cert` never edits that one. */

import * as z from "zod";
import { fingerprint } from "../../core/config/fields.ts";
import type { NetworkFile } from "../../core/network/schema.ts";
import { readJsonFile } from "../../hsm-bridge/files.ts";
import { writeJson } from "../../hsm-bridge/write-file.ts";

export const REGISTER_FILE = "ca/register.json";

export const ROLES = ["sae", "bridge", "peer", "neighbour", "server"] as const;

const issuedSchema = z.object({
  role: z.enum(ROLES),
  name: z.string(),
  fingerprint,
  not_after: z.iso.datetime(),
  file: z.string(),
  /** Where its key is: beside it, in a PKCS#12 file, or with whoever made the request. */
  form: z.enum(["pem", "pkcs12", "csr"]),
  retires_at: z.iso.datetime().optional(),
  revoked_at: z.iso.datetime().optional(),
});

const registerSchema = z.object({ version: z.literal(1), certificates: z.array(issuedSchema) });

export type Issued = z.infer<typeof issuedSchema>;
export type Holder = Pick<Issued, "role" | "name">;

export function readRegister(path: string): Issued[] {
  return readJsonFile(path, registerSchema, "a register of certificates").certificates;
}

export function writeRegister(path: string, certificates: readonly Issued[]): void {
  writeJson(path, { version: 1, certificates });
}

export function stateOf({
  not_after,
  retires_at,
  revoked_at,
}: Issued): "active" | "retiring" | "retired" | "expired" | "revoked" {
  if (revoked_at) return "revoked";
  if (retires_at && Date.parse(retires_at) <= Date.now()) return "retired";
  if (Date.parse(not_after) < Date.now()) return "expired";
  return retires_at ? "retiring" : "active";
}

export const SECTIONS = { sae: "saes", bridge: "nodes", peer: "peers", neighbour: "neighbours" } as const;

/** The network file's own list for a holder, if it has that holder. */
export function pinsOf(file: NetworkFile, { role, name }: Holder): string[] | undefined {
  if (role === "server" || !Object.hasOwn(file[SECTIONS[role]], name)) return undefined;
  return role === "bridge" ? file.nodes[name]?.bridge_fingerprints : file[SECTIONS[role]][name]?.fingerprints;
}

/** It does not look at the clock, so the same files always give the same network. */
export function withRegister(written: NetworkFile, certificates: readonly Issued[]): NetworkFile {
  const file = structuredClone(written);
  for (const issued of certificates.filter(({ role }) => role !== "server")) {
    const list = issued.revoked_at ? file.revoked_fingerprints : pinsOf(file, issued);
    if (list && !list.includes(issued.fingerprint)) list.push(issued.fingerprint);
    if (list && issued.retires_at && !issued.revoked_at)
      file.retiring_fingerprints[issued.fingerprint] = issued.retires_at;
  }
  return file;
}
