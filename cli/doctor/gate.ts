/** Whether identity comes from the TLS layer, and from nothing else. */

import { X509Certificate } from "node:crypto";
import { type WhoAmI, whoAmISchema } from "../../core/admin/status.ts";
import { hexDigits } from "../../core/config/fields.ts";
import { selfSigned } from "../pki.ts";
import { probe, SWITCH_ON_MTLS, type Target } from "./probe.ts";
import type { Report } from "./report.ts";

export async function checkGate(report: Report, target: Target): Promise<void> {
  const stranger = await selfSigned("keyhop doctor");
  const x509 = new X509Certificate(stranger.cert);
  const seenBy = async (subject: string, tls: Target["tls"], headers = {}): Promise<WhoAmI | undefined> => {
    const reply = await probe(
      report,
      subject,
      { ...target, tls: { ...target.tls, ...tls } },
      "/whoami",
      headers,
    );
    const seen = whoAmISchema.safeParse(reply?.json).data;
    // To turn forged headers away is as good as to ignore them.
    return seen ?? (reply && { time: 0, certificate: null });
  };

  const presented = await seenBy("client certificates", stranger);
  if (presented?.certificate?.fingerprint === hexDigits(x509.fingerprint256)) {
    if (presented.certificate.is_whole) report.ok("client certificates", "they reach the Worker");
    else
      report.note(
        "client certificates",
        "warning",
        "only their fingerprints reach the Worker",
        "register each by its fingerprint, and not under [cas]",
      );
  } else if (presented) report.fault("client certificates", "they do not reach the Worker", SWITCH_ON_MTLS);

  const forged = await seenBy("forged headers", {}, forgeries(x509));
  if (forged?.certificate)
    report.fault(
      "forged headers",
      "a header can fake an identity, so anyone can pose as any SAE",
      "stop this service now, and serve it only from Cloudflare or with `keyhop serve`",
    );
  else if (forged) report.ok("forged headers", "they give no identity");
}

/** The headers by which miniflare, Cloudflare's transforms and common proxies speak of a client. */
function forgeries(x509: X509Certificate): Record<string, string> {
  const [der, digest] = [x509.raw.toString("base64"), hexDigits(x509.fingerprint256)];
  const tlsClientAuth = {
    certPresented: "1",
    certVerified: "SUCCESS",
    certFingerprintSHA256: digest,
    certNotBefore: x509.validFrom,
    certNotAfter: x509.validTo,
  };
  return {
    "MF-CF-Blob": JSON.stringify({ tlsClientAuth }),
    "Client-Cert": `:${der}:`,
    "Cf-Client-Cert-Der-Base64": der,
    "Cf-Client-Cert-Sha256": digest,
    "Cf-Cert-Presented": "true",
    "X-SSL-Client-Cert": encodeURIComponent(x509.toString()),
    "X-SSL-Client-Verify": "SUCCESS",
    "X-Forwarded-Client-Cert": `Hash=${digest}`,
  };
}
