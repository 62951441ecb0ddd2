import type { AgentOptions } from "node:https";
import { BlockList, isIP } from "node:net";
import { messageOf } from "../core/refusal.ts";
import { errorCode, OperatorError } from "./files.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

/** The proxy that `HTTPS_PROXY` names for a URL, unless `NO_PROXY` exempts it. TLS still runs from end to end. */
export function proxyFor(url: string, env: Environment): string | undefined {
  const named = (env.https_proxy || env.HTTPS_PROXY)?.trim();
  const exempt = (env.no_proxy || env.NO_PROXY || "").toLowerCase().split(/[\s,]+/);
  if (!named || exempt.some((pattern) => matches(pattern, new URL(url)))) return undefined;
  const proxy = URL.parse(named.includes("://") ? named : `http://${named}`);
  // Its value is left out, since it may hold a password.
  if (!proxy || !/^https?:$/.test(proxy.protocol))
    throw new OperatorError("HTTPS_PROXY must be an http:// or https:// address");
  return proxy.href;
}

/** Why a connection failed. Node's own message may quote the proxy's password. */
export function causeOf(error: unknown): string {
  return (messageOf(error) || `${errorCode(error)}`).replace(/\/\/[^/\s]*@/g, "//");
}

/** As curl reads the list: a name covers its subdomains, and an address may have a prefix length. */
function matches(pattern: string, { hostname, port }: URL): boolean {
  const host = hostname.replace(/^\[(.*)\]$/, "$1");
  const [, network = "", bits] = /^(.+)\/(\d+)$/.exec(pattern) ?? [];
  if (isIP(network)) {
    const family = isIP(network) === 4 ? "ipv4" : "ipv6";
    const list = new BlockList();
    if (isIP(host) !== isIP(network) || Number(bits) > (family === "ipv4" ? 32 : 128)) return false;
    list.addSubnet(network, Number(bits), family);
    return list.check(host, family);
  }
  const suffix = pattern.replace(/^\*?\./, "");
  const forms = [host, hostname, `${hostname}:${port || 443}`];
  return (
    pattern === "*" ||
    (suffix !== "" && forms.some((form) => form === suffix || (!isIP(host) && form.endsWith(`.${suffix}`))))
  );
}

export function viaProxy(proxy: string | undefined): AgentOptions {
  return proxy ? { proxyEnv: { HTTPS_PROXY: proxy } } : {};
}
