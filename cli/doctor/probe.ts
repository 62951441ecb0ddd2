/** One HTTPS request, and what its failure means. */

import { Agent, type AgentOptions, request } from "node:https";
import { text } from "node:stream/consumers";
import type { TLSSocket } from "node:tls";
import { type WhoAmI, whoAmISchema } from "../../core/admin/status.ts";
import { isRecord, parseJson } from "../../core/json.ts";
import { isRefusal, messageOf } from "../../core/refusal.ts";
import { formatDuration } from "../../core/units.ts";
import { errorCode } from "../../hsm-bridge/files.ts";
import { causeOf } from "../../hsm-bridge/proxy.ts";
import type { Report } from "./report.ts";

const PROBE_MS = 8000;
const SKEW_WARNING_MS = 5000;

/** Expiry allows a minute for clocks that disagree. */
const SKEW_FAULT_MS = 60_000;

export interface Target {
  readonly url: string;
  readonly tls: AgentOptions;
}

export interface Reply {
  readonly status: number;
  readonly json: unknown;
  readonly message: string;
  readonly serverExpiresAt: number;
}

const CAUSES: [code: RegExp, text: string, fix: string][] = [
  [/ENOTFOUND|EAI_AGAIN/, "its name does not resolve", "check the URL and its DNS record"],
  [
    /ERR_PROXY/,
    "the proxy will not connect to it",
    "check HTTPS_PROXY and its password, or list the host in NO_PROXY",
  ],
  [/ECONNREFUSED/, "nothing listens there", "start it, or correct the URL's port"],
  [
    /CERT_HAS_EXPIRED/,
    "its certificate has expired",
    "renew it (`keyhop cert rotate --server HOST`), or set this machine's clock",
  ],
  [/CERT_NOT_YET_VALID/, "its certificate is not yet valid", "set this machine's clock"],
  [
    /ALTNAME_INVALID/,
    "its certificate is for another name",
    "use that name in the URL, or issue a certificate for this one",
  ],
  [
    /server_fingerprints/,
    "its certificate is not the pinned one",
    "if it was renewed, put the new fingerprint in server_fingerprints",
  ],
  [
    /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY)|SIGNATURE_FAILURE/,
    "its certificate is from a CA that is not trusted here",
    "name that CA's certificate in ca (or --ca)",
  ],
  [
    /ALERT_(CERTIFICATE|BAD_CERT|UNKNOWN_CA)/,
    "it refuses the client certificate",
    "give it a certificate that it trusts",
  ],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH|EPROTO/, "it does not speak this TLS", "check the URL's port"],
  [/ABORT_ERR|ETIMEDOUT|UNREACH/, "it does not answer", "check the URL, the firewall and HTTPS_PROXY"],
];

/** Gives nothing, and reports why, if no answer comes. */
export async function probe(
  report: Report,
  subject: string,
  { url, tls }: Target,
  path: string,
  headers: Record<string, string> = {},
): Promise<Reply | undefined> {
  const agent = new Agent({ ...tls, maxCachedSessions: 0 });
  try {
    return await new Promise<Reply>((done, fail) => {
      const options = { agent, headers, signal: AbortSignal.timeout(PROBE_MS) };
      request(url.replace(/\/*$/, path), options, (response) => {
        const serverExpiresAt = Date.parse((response.socket as TLSSocket).getPeerCertificate().valid_to);
        text(response).then((body) => {
          const parsed = parseJson(body);
          const json = isRefusal(parsed) ? undefined : parsed.value;
          const message =
            isRecord(json) && typeof json.message === "string" ? json.message : `HTTP ${response.statusCode}`;
          done({ status: response.statusCode ?? 0, json, message, serverExpiresAt });
        }, fail);
      })
        .on("error", fail)
        .end();
    });
  } catch (error) {
    const [, why, fix] = CAUSES.find(([code]) => code.test(`${errorCode(error)} ${messageOf(error)}`)) ?? [];
    const via = tls.proxyEnv ? " by way of the proxy" : "";
    return report.fault(
      subject,
      `${url}${via}: ${why ?? "the connection failed"} (${causeOf(error).trim()})`,
      fix ?? "check the URL, and the server's log",
    );
  } finally {
    agent.destroy();
  }
}

/** Checks TLS, that Keyhop answers, its secrets and the clocks. Gives what it makes of the caller. */
export async function greet(report: Report, target: Target): Promise<WhoAmI | undefined> {
  const reply = await probe(report, "TLS", target, "/whoami");
  if (!reply) return undefined;
  if (
    !report.expiry(
      "TLS",
      "the server's certificate",
      reply.serverExpiresAt,
      "renew it (`keyhop cert rotate --server HOST`)",
    )
  )
    report.ok("TLS", `${target.url} proves who it is`);
  const seen = whoAmISchema.safeParse(reply.json).data;
  if (!seen && /Worker secret/.test(reply.message))
    return report.fault("secrets", reply.message, "run `wrangler secret bulk secrets/worker.json`");
  if (!seen)
    return report.fault(
      "service",
      `it does not answer as Keyhop does (${reply.message})`,
      "check the URL and the Worker's route, and that no Access or WAF rule is in the way",
    );

  const skewMs = Math.abs(Date.now() - seen.time);
  const text = `this machine's clock and the server's are ${formatDuration(skewMs / 1000)} apart`;
  if (skewMs < SKEW_WARNING_MS) report.ok("clock", "it agrees with the server's");
  else
    report.note(
      "clock",
      skewMs < SKEW_FAULT_MS ? "warning" : "fault",
      text,
      "switch on time synchronisation: timedatectl set-ntp true",
    );
  return seen;
}

export const SWITCH_ON_MTLS =
  "on Cloudflare, run `keyhop mtls`; elsewhere, let no proxy end TLS in front of `keyhop serve`";
