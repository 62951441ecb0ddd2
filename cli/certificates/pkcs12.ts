import { createPrivateKey, X509Certificate } from "node:crypto";
import { OctetString } from "asn1js";
import * as pkijs from "pkijs";

/** What OpenSSL 3 writes, and so what Java, Windows and current devices read: PBES2 with AES-256, and HMAC-SHA-256. */
const PROTECTION = {
  contentEncryptionAlgorithm: { name: "AES-CBC", length: 256 },
  hmacHashAlgorithm: "SHA-256",
  iterationCount: 100_000,
};

const OID = {
  keyBag: "1.2.840.113549.1.12.10.1.2",
  certBag: "1.2.840.113549.1.12.10.1.3",
  localKeyId: "1.2.840.113549.1.9.21",
};

/** `chain` is in PEM form, the key's own certificate first. */
export async function pkcs12Of(
  keyPem: string,
  chain: readonly string[],
  passphrase: string,
): Promise<Uint8Array> {
  const password = new TextEncoder().encode(passphrase).buffer;
  const certificates = chain.map((pem) =>
    pkijs.Certificate.fromBER(new Uint8Array(new X509Certificate(pem).raw)),
  );
  const key = new pkijs.PKCS8ShroudedKeyBag({
    parsedValue: pkijs.PrivateKeyInfo.fromBER(
      new Uint8Array(createPrivateKey(keyPem).export({ type: "pkcs8", format: "der" })),
    ),
  });
  await key.makeInternalValues({ password, ...PROTECTION } as Parameters<typeof key.makeInternalValues>[0]);

  // Java pairs a key with its certificate by this attribute.
  const paired = [
    new pkijs.Attribute({ type: OID.localKeyId, values: [new OctetString({ valueHex: Uint8Array.of(1) })] }),
  ];
  const safeBags = [
    new pkijs.SafeBag({ bagId: OID.keyBag, bagValue: key, bagAttributes: paired }),
    ...certificates.map(
      (parsedValue, i) =>
        new pkijs.SafeBag({
          bagId: OID.certBag,
          bagValue: new pkijs.CertBag({ parsedValue }),
          ...(i === 0 && { bagAttributes: paired }),
        }),
    ),
  ];
  const authenticatedSafe = new pkijs.AuthenticatedSafe({
    parsedValue: { safeContents: [{ privacyMode: 0, value: new pkijs.SafeContents({ safeBags }) }] },
  });
  await authenticatedSafe.makeInternalValues({ safeContents: [{}] });
  const pfx = new pkijs.PFX({ parsedValue: { integrityMode: 0, authenticatedSafe } });
  await pfx.makeInternalValues({
    password,
    iterations: PROTECTION.iterationCount,
    pbkdf2HashAlgorithm: "SHA-256",
    hmacHashAlgorithm: "SHA-256",
  });
  return new Uint8Array(pfx.toSchema().toBER());
}
