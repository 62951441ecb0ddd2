import type { X509Certificate } from "node:crypto";
import type { TLSSocket } from "node:tls";
import { hexDigits } from "../../core/config/fields.ts";
import { MAX_CHAIN_LENGTH } from "../../core/limits.ts";

const MAX_LEAF_BYTES = 10 * 1024;
const MAX_CHAIN_BYTES = 16 * 1024;

const TEXT_FIELDS = [
  "certSubjectDN",
  "certSubjectDNRFC2253",
  "certSubjectDNLegacy",
  "certIssuerDN",
  "certIssuerDNRFC2253",
  "certIssuerDNLegacy",
  "certSerial",
  "certIssuerSerial",
  "certSKI",
  "certIssuerSKI",
  "certFingerprintSHA1",
  "certFingerprintSHA256",
  "certNotBefore",
  "certNotAfter",
  "certRFC9440",
  "certChainRFC9440",
];

const WITHOUT_CERTIFICATE = {
  ...Object.fromEntries(TEXT_FIELDS.map((field) => [field, ""])),
  certPresented: "0",
  certVerified: "NONE",
  certRevoked: "0",
  certRFC9440TooLarge: false,
  certChainRFC9440TooLarge: false,
};

/**
 * `request.cf.tlsClientAuth`, as Cloudflare's edge fills it in for a CA that it does not know.
 * The key identifiers and the issuer's serial, which nothing reads, stay empty.
 */
export function tlsClientAuthOf(socket: TLSSocket): Record<string, string | boolean> {
  const leaf = socket.getPeerX509Certificate();
  if (!leaf) return WITHOUT_CERTIFICATE;
  const issuers: X509Certificate[] = [];
  for (
    let next = leaf.issuerCertificate;
    next && issuers.length < MAX_CHAIN_LENGTH;
    next = next.issuerCertificate
  ) {
    issuers.push(next);
  }
  const leafTooLarge = leaf.raw.length > MAX_LEAF_BYTES;
  const chainTooLarge = issuers.reduce((sum, { raw }) => sum + raw.length, 0) > MAX_CHAIN_BYTES;
  return {
    ...WITHOUT_CERTIFICATE,
    ...nameFields("certSubjectDN", leaf.subject),
    ...nameFields("certIssuerDN", leaf.issuer),
    certPresented: "1",
    certVerified: "FAILED:unable to get local issuer certificate",
    certSerial: leaf.serialNumber,
    certFingerprintSHA1: hexDigits(leaf.fingerprint),
    certFingerprintSHA256: hexDigits(leaf.fingerprint256),
    certNotBefore: leaf.validFrom,
    certNotAfter: leaf.validTo,
    certRFC9440: leafTooLarge ? "" : rfc9440(leaf),
    certRFC9440TooLarge: leafTooLarge,
    certChainRFC9440: chainTooLarge ? "" : issuers.map(rfc9440).join(", "),
    certChainRFC9440TooLarge: chainTooLarge,
  };
}

function rfc9440({ raw }: X509Certificate): string {
  return `:${raw.toString("base64")}:`;
}

function nameFields(field: string, lines = ""): Record<string, string> {
  const parts = lines.slice(0, 1024).split("\n");
  const rfc2253 = parts.toReversed().join(",");
  return {
    [field]: rfc2253,
    [`${field}RFC2253`]: rfc2253,
    [`${field}Legacy`]: `/${parts.join("/").replaceAll("\\,", ",")}`,
  };
}
