import { Buffer } from "node:buffer";
import { ECDSASigValue } from "@peculiar/asn1-ecc";
import { AsnConvert } from "@peculiar/asn1-schema";
import * as asn from "@peculiar/asn1-x509";
import { type Certificate, sha256Hex } from "./certificate.ts";

/** Group orders of P-256, P-384 and P-521 (NIST SP 800-186). */
const CURVE_ORDERS = new Map([
  ["prime256v1", 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n],
  [
    "secp384r1",
    0xffffffffffffffffffffffffffffffffffffffffffffffffc7634d81f4372ddf581a0db248b0a77aecec196accc52973n,
  ],
  [
    "secp521r1",
    0x1fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffa51868783bf2f966b7fcc0148f709a5d03bb5c9b8899c47aebb6fb71e91386409n,
  ],
]);

/**
 * The fingerprints under which a certificate may have been issued.
 *
 * Its holder can change its fingerprint without the CA: by encoding it loosely, or by turning an
 * ECDSA signature (r, s) into the equally valid (r, n - s). Revocation must catch those twins.
 * Gives `undefined` when the issuer's curve is not one whose twin can be worked out.
 */
export function twinFingerprints(certificate: Certificate, issuer: Certificate): string[] | undefined {
  const parsed = AsnConvert.parse(certificate.x509.raw, asn.Certificate);
  const fingerprintOfParsed = (): string => sha256Hex(new Uint8Array(AsnConvert.serialize(parsed)));
  const twins = [certificate.fingerprint, fingerprintOfParsed()];

  const { asymmetricKeyType, asymmetricKeyDetails } = issuer.x509.publicKey;
  if (asymmetricKeyType !== "ec") return twins;
  const order = CURVE_ORDERS.get(asymmetricKeyDetails?.namedCurve ?? "");
  if (order === undefined) return undefined;

  const signature = AsnConvert.parse(parsed.signatureValue, ECDSASigValue);
  const s = BigInt(`0x${Buffer.from(new Uint8Array(signature.s)).toString("hex")}`);
  signature.s = derInteger(order - s);
  parsed.signatureValue = AsnConvert.serialize(signature);
  return [...twins, fingerprintOfParsed()];
}

function derInteger(value: bigint): ArrayBuffer {
  const lengthBytes = Math.floor(value.toString(2).length / 8) + 1;
  return new Uint8Array(Buffer.from(value.toString(16).padStart(lengthBytes * 2, "0"), "hex")).buffer;
}
