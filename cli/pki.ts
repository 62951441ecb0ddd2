/** A private CA, kept as PEM files. */

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { hexDigits } from "../core/config/fields.ts";
import { WINDOW_MS } from "../core/policy/windows.ts";
import { readCertificates } from "../hsm-bridge/client-tls.ts";
import { OperatorError, readBinaryFile, readTextFile } from "../hsm-bridge/files.ts";
import { writeWhole } from "../hsm-bridge/write-file.ts";
import "reflect-metadata";
import { createPrivateKey, KeyObject, randomBytes, type webcrypto, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import * as x509 from "@peculiar/x509";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const CA_DAYS = 7300;
const LEAST_RSA_BITS = 2048;

/** Paths of a certificate and its private key. */
export interface Credentials {
  readonly cert: string;
  readonly key: string;
}

export type Purpose = "client" | "server" | "both";

export interface Order {
  readonly subject: string;
  readonly purpose: Purpose;
  readonly days: number;
  /** For a server: its names and addresses. */
  readonly hosts: readonly string[];
}

export type PublicKey = x509.PublicKey | webcrypto.CryptoKey;

export function fingerprintOf({ cert }: Credentials): string {
  return hexDigits(new X509Certificate(readFileSync(cert)).fingerprint256);
}

export function newKeyPair(): Promise<webcrypto.CryptoKeyPair> {
  return crypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
}

export function privatePem({ privateKey }: webcrypto.CryptoKeyPair): string {
  return KeyObject.from(privateKey).export({ type: "pkcs8", format: "pem" }).toString();
}

/** Only its key is taken. Names and extensions are for the CA to say. */
export async function keyInRequest(path: string): Promise<PublicKey> {
  const bytes = readBinaryFile(path);
  const read = async (): Promise<x509.PublicKey | undefined> => {
    const request = new x509.Pkcs10CertificateRequest(
      bytes[0] === 0x30 ? new Uint8Array(bytes) : readTextFile(path),
    );
    return (await request.verify()) ? request.publicKey : undefined;
  };
  const key = await read().catch(() => undefined);
  if (!key)
    throw new OperatorError(
      `${path}: it is not a signing request that its own key has signed; make one with: openssl req -new`,
    );
  const { modulusLength = LEAST_RSA_BITS } = key.algorithm as { modulusLength?: number };
  if (modulusLength < LEAST_RSA_BITS)
    throw new OperatorError(`${path}: its RSA key has ${modulusLength} bits; use at least ${LEAST_RSA_BITS}`);
  return key;
}

/** A certificate that no CA vouches for, and its key, in PEM form. */
export async function selfSigned(name: string, asCa = false): Promise<{ cert: string; key: string }> {
  const keys = await newKeyPair();
  const extensions = [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
    await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
  ];
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    ...commonFields(asCa ? CA_DAYS : 1),
    name: nameOf(name),
    keys,
    extensions: asCa ? extensions : [],
  });
  return { cert: `${certificate.toString("pem")}\n`, key: privatePem(keys) };
}

export class Authority {
  readonly cert: string;
  readonly #folder: string;
  readonly #certificate: x509.X509Certificate;
  readonly #key: webcrypto.CryptoKey;

  /** Opens the CA in a folder. */
  constructor(folder: string) {
    this.cert = join(folder, "ca.pem");
    this.#folder = folder;
    this.#certificate = new x509.X509Certificate(readCertificates(this.cert));
    this.#key = createPrivateKey(readTextFile(join(folder, "ca.key"))).toCryptoKey(ALGORITHM, false, [
      "sign",
    ]);
  }

  /** Makes one if the folder has none. */
  static async in(folder: string, name: string): Promise<Authority> {
    await unlessThere(join(folder, "ca"), () => selfSigned(name, true));
    return new Authority(folder);
  }

  /** For the demo and the simulator: the credentials at `stem`, issued if they are not there. Servers are localhost. */
  credentials(stem: string, subject: string, purpose: Purpose): Promise<Credentials> {
    return unlessThere(join(this.#folder, stem), async () => {
      const keys = await newKeyPair();
      const order = { subject, purpose, days: CA_DAYS / 2, hosts: ["localhost", "127.0.0.1"] };
      return { cert: await this.sign(order, keys.publicKey), key: privatePem(keys) };
    });
  }

  async sign({ subject, purpose, days, hosts }: Order, publicKey: PublicKey): Promise<string> {
    const { clientAuth, serverAuth } = x509.ExtendedKeyUsage;
    const usages = { client: [clientAuth], server: [serverAuth], both: [clientAuth, serverAuth] }[purpose];
    const names = hosts.map((value) => ({ type: isIP(value) ? "ip" : "dns", value }) as const);
    const certificate = await x509.X509CertificateGenerator.create({
      ...commonFields(days),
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
        ...(purpose === "client" ? [] : [new x509.SubjectAlternativeNameExtension(names)]),
      ],
    });
    return `${certificate.toString("pem")}\n`;
  }
}

async function unlessThere(
  stem: string,
  make: () => Promise<{ cert: string; key: string }>,
): Promise<Credentials> {
  const credentials = { cert: `${stem}.pem`, key: `${stem}.key` };
  if (existsSync(credentials.cert)) return credentials;
  const { cert, key } = await make();
  // The key comes first, so a certificate is never there without it.
  writeWhole(credentials.key, key);
  writeWhole(credentials.cert, cert);
  return credentials;
}

function commonFields(days: number): {
  serialNumber: string;
  notBefore: Date;
  notAfter: Date;
  signingAlgorithm: typeof ALGORITHM;
} {
  return {
    serialNumber: `40${randomBytes(15).toString("hex")}`,
    notBefore: new Date(Date.now() - WINDOW_MS.day),
    notAfter: new Date(Date.now() + days * WINDOW_MS.day),
    signingAlgorithm: ALGORITHM,
  };
}

function nameOf(commonName: string): x509.Name {
  return new x509.Name([{ CN: [{ utf8String: commonName }] }]);
}
