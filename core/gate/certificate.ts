/** X.509 certificates, read from their DER. The runtime's own X.509 code checks signatures. */
import { Buffer } from "node:buffer";
import { createHash, X509Certificate } from "node:crypto";
import { AsnConvert } from "@peculiar/asn1-schema";
import * as asn from "@peculiar/asn1-x509";
import { serialDigits } from "../config/fields.ts";

export interface Certificate {
  readonly x509: X509Certificate;
  readonly fingerprint: string;
  readonly publicKeyDigest: string;
  readonly serial: string;
  /** The subject's UID, else its CN. A subject with several names none. */
  readonly subjectName: string | undefined;
  readonly notBefore: number;
  readonly notAfter: number;
  readonly isCa: boolean;
  /** How many CAs may stand between this one and a leaf. */
  readonly pathLength: number;
  readonly allowsClientAuth: boolean;
  readonly weakSignature: boolean;
  /** A restriction that Keyhop cannot enforce, and so must not ignore (RFC 5280, 4.2). */
  readonly unsupported: string | undefined;
}

const OID_UID = "0.9.2342.19200300.100.1.1";
const OID_CN = "2.5.4.3";

const UNDERSTOOD_EXTENSIONS = new Set([
  asn.id_ce_basicConstraints,
  asn.id_ce_keyUsage,
  asn.id_ce_extKeyUsage,
  asn.id_ce_subjectAltName,
  asn.id_ce_certificatePolicies,
]);

/** MD2, MD5 and SHA-1 with RSA, and SHA-1 with ECDSA and DSA. */
const WEAK_SIGNATURES = new Set([
  "1.2.840.113549.1.1.2",
  "1.2.840.113549.1.1.4",
  "1.2.840.113549.1.1.5",
  "1.2.840.10045.4.1",
  "1.2.840.10040.4.3",
]);

export function sha256Hex(data: Uint8Array | string): string {
  return createHash("sha256").update(data).digest("hex");
}

export function parseCertificate(der: Uint8Array): Certificate | undefined {
  try {
    return read(der);
  } catch {
    return undefined;
  }
}

/** Every certificate of a PEM text, or `undefined` if there is none or one is damaged. */
export function parseBundle(pem: string): Certificate[] | undefined {
  const blocks = pem.matchAll(/-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/g);
  const bundle = [...blocks].map(([, body = ""]) => parseCertificate(Buffer.from(body, "base64")));
  return bundle.length > 0 && bundle.every((entry) => entry !== undefined) ? bundle : undefined;
}

function read(der: Uint8Array): Certificate {
  const tbs = AsnConvert.parse(der, asn.Certificate).tbsCertificate;
  const extensions = [...(tbs.extensions ?? [])];
  const extension = <T>(id: string, type: new () => T): T | undefined => {
    const found = extensions.find(({ extnID }) => extnID === id);
    return found && AsnConvert.parse(found.extnValue, type);
  };
  const constraints = extension(asn.id_ce_basicConstraints, asn.BasicConstraints);
  const purposes = extension(asn.id_ce_extKeyUsage, asn.ExtendedKeyUsage);
  const unknown = extensions.find(
    ({ extnID, critical }) =>
      extnID === asn.id_ce_nameConstraints || (critical && !UNDERSTOOD_EXTENSIONS.has(extnID)),
  );
  return {
    x509: new X509Certificate(Buffer.from(der)),
    fingerprint: sha256Hex(der),
    publicKeyDigest: sha256Hex(new Uint8Array(tbs.subjectPublicKeyInfo.subjectPublicKey)),
    serial: serialDigits(Buffer.from(new Uint8Array(tbs.serialNumber)).toString("hex")),
    subjectName: nameIn(tbs.subject),
    notBefore: tbs.validity.notBefore.getTime().getTime(),
    notAfter: tbs.validity.notAfter.getTime().getTime(),
    isCa: constraints?.cA === true,
    pathLength: constraints?.pathLenConstraint ?? Number.POSITIVE_INFINITY,
    allowsClientAuth:
      !purposes || purposes.includes(asn.id_kp_clientAuth) || purposes.includes(asn.anyExtendedKeyUsage),
    weakSignature: WEAK_SIGNATURES.has(tbs.signature.algorithm),
    unsupported: unknown && `has the extension ${unknown.extnID}, which Keyhop cannot enforce`,
  };
}

function nameIn(subject: asn.Name): string | undefined {
  const attributes = [...subject].flatMap((rdn) => [...rdn]);
  for (const oid of [OID_UID, OID_CN]) {
    const found = attributes.filter(({ type }) => type === oid);
    if (found.length > 0) return found.length === 1 ? found[0]?.value.toString() : undefined;
  }
  return undefined;
}
