import { isIP } from "node:net";
import { domainToASCII } from "node:url";
import { quote } from "../core/refusal.ts";
import { OperatorError } from "../hsm-bridge/files.ts";

/** A DNS name in ASCII and lower case, or an IP address. */
export function hostName(typed: string): string {
  const bare = typed.trim().replace(/^\[(.*)\]$/, "$1");
  const name = isIP(bare) || /[/:@]/.test(bare) ? bare : domainToASCII(bare).replace(/\.$/, "");
  if (
    isIP(name) ||
    /^(?=.{1,253}$)[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$/.test(name)
  )
    return name;
  throw new OperatorError(
    `${quote(typed)} is not a hostname; give one such as kme.example.com, without https:// or a port`,
  );
}

export function isLoopback(hostname: string): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}
