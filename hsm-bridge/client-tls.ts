import { X509Certificate } from "node:crypto";
import {
  type ConnectionOptions,
  checkServerIdentity,
  createSecureContext,
  type SecureContextOptions,
  type SecureVersion,
} from "node:tls";
import { hexDigits } from "../core/config/fields.ts";
import { messageOf } from "../core/refusal.ts";
import type { SecretField, TlsFields } from "./bridge-file.ts";
import { OperatorError, readBinaryFile, readTextFile } from "./files.ts";

/** Reads one field's value, and blames that field for any mistake. */
export type FieldReader = <T>(field: keyof TlsFields, read: () => T) => T;

/**
 * TLS settings for a call out. The server's certificate is always checked: it must chain to `ca`
 * (or the system's CAs), and match the pinned fingerprints or else the name.
 */
export function clientTls(
  fields: TlsFields,
  resolve: (path: string) => string,
  at: FieldReader,
  minVersion: SecureVersion = "TLSv1.2",
): ConnectionOptions {
  const { ca, server_name: name, server_fingerprints: pins } = fields;
  const options: SecureContextOptions = {
    minVersion,
    ...identity(fields, resolve, at),
    ca: ca === undefined ? undefined : at("ca", () => readCertificates(resolve(ca))),
    // So that a device's own certificate can be given as `ca`, whoever signed it.
    allowPartialTrustChain: ca !== undefined,
  };
  return {
    secureContext: at(fields.pkcs12 ? "pkcs12" : "key", () => contextFor(options)),
    // Spelled out, so that NODE_TLS_REJECT_UNAUTHORIZED cannot switch the check off.
    rejectUnauthorized: true,
    checkServerIdentity: (host, certificate) => {
      if (pins.length === 0) return checkServerIdentity(name ?? host, certificate);
      if (pins.includes(hexDigits(certificate.fingerprint256))) return undefined;
      return new Error(
        `the server's certificate (${certificate.fingerprint256}) is not in server_fingerprints`,
      );
    },
  };
}

/** PEM text, from a PEM or a DER file. */
export function readCertificates(path: string): string {
  const bytes = readBinaryFile(path);
  try {
    const pem =
      bytes[0] === 0x30 && bytes[1] === 0x82 ? new X509Certificate(bytes).toString() : readTextFile(path);
    new X509Certificate(pem);
    return pem;
  } catch {
    throw new OperatorError(`${path}: it holds no certificate; give one in PEM or DER form`);
  }
}

function identity(
  fields: TlsFields,
  resolve: (path: string) => string,
  at: FieldReader,
): SecureContextOptions {
  const { cert, key, pkcs12, passphrase: source } = fields;
  const passphrase = source && at("passphrase", () => readSecret(source, resolve));
  if (pkcs12 && !cert && !key)
    return { pfx: at("pkcs12", () => readBinaryFile(resolve(pkcs12))), passphrase };
  if (cert && key && !pkcs12) {
    return {
      cert: at("cert", () => readCertificates(resolve(cert))),
      key: at("key", () => readTextFile(resolve(key))),
      passphrase,
    };
  }
  return at(pkcs12 ? "pkcs12" : cert ? "key" : "cert", () => {
    throw new OperatorError("give the client certificate in one way: as both cert and key, or as pkcs12");
  });
}

export function readSecret({ file, env = "" }: SecretField, resolve: (path: string) => string): string {
  if (file) return readTextFile(resolve(file)).replace(/\n+$/, "");
  const value = process.env[env];
  // The name is left out, in case someone wrote the secret itself there.
  if (value === undefined)
    throw new OperatorError("the environment variable that it names is not set; set it");
  return value;
}

function contextFor(options: SecureContextOptions): ReturnType<typeof createSecureContext> {
  try {
    return createSecureContext(options);
  } catch (error) {
    const cause = messageOf(error);
    if (/mac verify|decrypt|password/i.test(cause)) {
      throw new OperatorError("cannot be decrypted; set passphrase to the right one");
    }
    if (/mismatch|different key/i.test(cause))
      throw new OperatorError("is not the key of cert; name the matching one");
    const fix = options.pfx
      ? "export it again with AES (openssl pkcs12 -export), or use PEM"
      : "give a private key in PEM form";
    throw new OperatorError(`cannot be read (${cause}); ${fix}`);
  }
}
