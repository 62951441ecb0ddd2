import { X509Certificate } from "node:crypto";
import { existsSync, renameSync } from "node:fs";
import { basename, dirname, join, relative } from "node:path";
import { hexDigits } from "../../core/config/fields.ts";
import { parseBundle } from "../../core/gate/certificate.ts";
import { readCertificates } from "../../hsm-bridge/client-tls.ts";
import { OperatorError, readTextFile } from "../../hsm-bridge/files.ts";
import { lockFolder } from "../../hsm-bridge/folder-lock.ts";
import { writeWhole } from "../../hsm-bridge/write-file.ts";
import { fileNameFor } from "../file-name.ts";
import { Authority, keyInRequest, newKeyPair, privatePem } from "../pki.ts";
import { type Holder, type Issued, REGISTER_FILE, readRegister, writeRegister } from "./register.ts";

export interface Wishes {
  readonly days: number;
  /** The files' path, without an extension. */
  readonly out?: string;
  readonly csr?: string;
  /** Write PKCS#12, under this passphrase. */
  readonly passphrase?: string;
}

export function caFolder(dir: string): string {
  return join(dir, dirname(REGISTER_FILE));
}

export function siteFolder(dir: string, node: string): string {
  return join(dir, "sites", fileNameFor(node));
}

export function usualStem(dir: string, { role, name }: Holder): string {
  if (role === "server") return join(dir, "server");
  return role === "bridge" ? join(siteFolder(dir, name), "bridge") : join(dir, `${role}s`, fileNameFor(name));
}

/** Changes the register, with no other process in between. */
export async function withIssued<T>(
  dir: string,
  change: (certificates: Issued[]) => T | Promise<T>,
): Promise<T> {
  const path = join(dir, REGISTER_FILE);
  if (!existsSync(path))
    throw new OperatorError(
      `there is no ${path}; run this in the folder that \`keyhop init\` wrote, or name it with --dir`,
    );
  const unlock = lockFolder(caFolder(dir), "`keyhop cert`");
  try {
    const certificates = readRegister(path);
    const result = await change(certificates);
    writeRegister(path, certificates);
    return result;
  } finally {
    unlock();
  }
}

/** Files that are there are never lost. Those of a certificate in `replaceable` are renamed, and any other stops it. */
export async function issue(
  dir: string,
  holder: Holder,
  wishes: Wishes,
  replaceable: readonly Issued[] = [],
): Promise<{ issued: Issued; files: string[] }> {
  const authority = new Authority(caFolder(dir));
  const keys = wishes.csr ? undefined : await newKeyPair();
  const hosts = holder.role === "server" ? holder.name.split(",") : [];
  const cert = await authority.sign(
    { subject: hosts[0] ?? holder.name, purpose: hosts[0] ? "server" : "client", days: wishes.days, hosts },
    keys?.publicKey ?? (await keyInRequest(wishes.csr ?? "")),
  );

  const stem = (wishes.out ?? usualStem(dir, holder)).replace(/\.(pem|p12)$/, "");
  const contents = new Map<string, string | Uint8Array>();
  if (keys && wishes.passphrase !== undefined) {
    const { pkcs12Of } = await import("./pkcs12.ts");
    contents.set(
      `${stem}.p12`,
      await pkcs12Of(privatePem(keys), [cert, readCertificates(authority.cert)], wishes.passphrase),
    );
  } else if (keys) contents.set(`${stem}.key`, privatePem(keys));
  contents.set(`${stem}.pem`, cert);

  const x509 = new X509Certificate(cert);
  const there = [".key", ".p12", ".pem"]
    .map((ending) => stem + ending)
    .filter((path) => existsSync(path) && (keys || contents.has(path)));
  const occupant = existsSync(`${stem}.pem`) && parseBundle(readTextFile(`${stem}.pem`))?.[0]?.fingerprint;
  if (there[0] && !replaceable.some(({ fingerprint }) => fingerprint === occupant))
    throw new OperatorError(
      `${there[0]} is there already; name other files with --out, or if it is this holder's, use \`keyhop cert rotate\``,
    );
  const stamp = Date.now();
  for (const path of there) renameSync(path, join(dirname(path), `replaced-${stamp}-${basename(path)}`));
  for (const [path, content] of contents) writeWhole(path, content);
  const issued: Issued = {
    form: !keys ? "csr" : wishes.passphrase === undefined ? "pem" : "pkcs12",
    ...holder,
    fingerprint: hexDigits(x509.fingerprint256),
    not_after: x509.validToDate.toISOString(),
    file: relative(dir, `${stem}.pem`),
  };
  return { issued, files: [...contents.keys()] };
}
