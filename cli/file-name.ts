import { sha256Hex } from "../core/gate/certificate.ts";

/** Names are users' text. One that is not safe as a file name, on any system, gets a digest. */
export function fileNameFor(name: string): string {
  if (/^[a-z0-9][a-z0-9_-]{0,47}$/.test(name)) return name;
  return `${name.replace(/[^\w-]/g, "_").slice(0, 32)}.${sha256Hex(name).slice(0, 12)}`;
}
