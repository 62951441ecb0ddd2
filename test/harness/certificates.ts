/** Certificates of any shape, for the gate to judge. */
import "reflect-metadata";
import { KeyObject, randomUUID, X509Certificate } from "node:crypto";
import { join } from "node:path";
import * as x509 from "@peculiar/x509";
import { write } from "./files.ts";

const DAY_MS = 86_400_000;

/** Without an issuer it signs itself. Its `cert` file holds the intermediates too. */
export async function makeCertificate(folder, subject, options = {}) {
  const { issuer, isCa = false, pathLength, serial, fromDays = -1, toDays = 30, extensions = [] } = options;
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: options.hash ?? "SHA-256" };
  const keys = await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: serial,
    subject,
    issuer: issuer?.subject ?? subject,
    notBefore: new Date(Date.now() + fromDays * DAY_MS),
    notAfter: new Date(Date.now() + toDays * DAY_MS),
    signingAlgorithm: algorithm,
    publicKey: keys.publicKey,
    signingKey: (issuer?.keys ?? keys).privateKey,
    extensions: [new x509.BasicConstraintsExtension(isCa, pathLength, true), ...extensions],
  });
  const pem = `${certificate.toString("pem")}\n`;
  const chain = issuer ? pem + issuer.chain : "";
  const stem = join(folder, randomUUID());
  return {
    subject,
    keys,
    pem,
    chain,
    fingerprint: new X509Certificate(pem).fingerprint256,
    cert: write(`${stem}.pem`, chain || pem),
    key: write(`${stem}.key`, KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" })),
  };
}
