import { relative } from "node:path";
import type { Credentials } from "./pki.ts";

/** One word of a command that is printed to be pasted. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export function curl(ca: string, { cert, key }: Credentials): string {
  // curl would read a colon in --cert as the start of a password.
  return `curl -sS -w '\\n' --noproxy localhost --cacert ${shellWord(ca)} --cert ${shellWord(cert.replace(/[:\\]/g, "\\$&"))} --key ${shellWord(key)}`;
}

export function shortPath(path: string): string {
  const near = relative(process.cwd(), path);
  return near.startsWith("..") || near === "" ? path : near;
}
