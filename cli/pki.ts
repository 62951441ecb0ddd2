/** A private CA for the demo and the simulator, kept as PEM files. */
import "reflect-metadata";
import { createPrivateKey, KeyObject, randomBytes, type webcrypto, X509Certificate } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as x509 from "@peculiar/x509";
import { hexDigits } from "../core/config/fields.ts";
import { writeWhole } from "../hsm-bridge/write-file.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;
const VALID_DAYS = 3650;

/** Paths of a certificate and its private key. */
export interface Credentials {
  readonly cert: string;
  readonly key: string;
}

export type Purpose = "client" | "server" | "both";

export function fingerprintOf({ cert }: Credentials): string {
  return hexDigits(new X509Certificate(readFileSync(cert)).fingerprint256);
}

export class Authority {
  readonly cert: string;
  readonly #folder: string;
  readonly #certificate: x509.X509Certificate;
  readonly #key: webcrypto.CryptoKey;

  private constructor(folder: string, { cert, key }: Credentials) {
    this.cert = cert;
    this.#folder = folder;
    this.#certificate = new x509.X509Certificate(readFileSync(cert, "utf8"));
    this.#key = createPrivateKey(readFileSync(key)).toCryptoKey(ALGORITHM, false, ["sign"]);
  }

  /** Opens the CA in a folder, or makes one there. */
  static async in(folder: string, name: string): Promise<Authority> {
    const credentials = await once(join(folder, "ca"), async (keys) =>
      x509.X509CertificateGenerator.createSelfSigned({
        ...commonFields(),
        name: nameOf(name),
        keys,
        extensions: [
          new x509.BasicConstraintsExtension(true, 0, true),
          new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
          await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
        ],
      }),
    );
    return new Authority(folder, credentials);
  }

  /** The credentials at `stem`.pem and `stem`.key, issued if they are not there. Servers are localhost. */
  credentials(stem: string, subject: string, purpose: Purpose): Promise<Credentials> {
    const { clientAuth, serverAuth } = x509.ExtendedKeyUsage;
    const usages = { client: [clientAuth], server: [serverAuth], both: [clientAuth, serverAuth] }[purpose];
    const loopback = new x509.SubjectAlternativeNameExtension([
      { type: "dns", value: "localhost" },
      { type: "ip", value: "127.0.0.1" },
    ]);
    return once(join(this.#folder, stem), async ({ publicKey }) =>
      x509.X509CertificateGenerator.create({
        ...commonFields(),
        subject: nameOf(subject),
        issuer: this.#certificate.subjectName,
        publicKey,
        signingKey: this.#key,
        extensions: [
          new x509.BasicConstraintsExtension(false, undefined, true),
          new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
          new x509.ExtendedKeyUsageExtension(usages),
          await x509.SubjectKeyIdentifierExtension.create(publicKey),
          await x509.AuthorityKeyIdentifierExtension.create(this.#certificate.publicKey),
          ...(purpose === "client" ? [] : [loopback]),
        ],
      }),
    );
  }
}

async function once(
  stem: string,
  sign: (keys: webcrypto.CryptoKeyPair) => Promise<x509.X509Certificate>,
): Promise<Credentials> {
  const credentials = { cert: `${stem}.pem`, key: `${stem}.key` };
  if (existsSync(credentials.cert)) return credentials;
  const keys = await crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await sign(keys);
  // The key comes first, so a certificate is never there without it.
  writeWhole(credentials.key, KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }));
  writeWhole(credentials.cert, `${certificate.toString("pem")}\n`);
  return credentials;
}

function commonFields(): {
  serialNumber: string;
  notBefore: Date;
  notAfter: Date;
  signingAlgorithm: typeof ALGORITHM;
} {
  return {
    serialNumber: `40${randomBytes(15).toString("hex")}`,
    notBefore: new Date(Date.now() - DAY_MS),
    notAfter: new Date(Date.now() + VALID_DAYS * DAY_MS),
    signingAlgorithm: ALGORITHM,
  };
}

function nameOf(commonName: string): x509.Name {
  return new x509.Name([{ CN: [{ utf8String: commonName }] }]);
}
