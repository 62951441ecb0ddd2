import { Buffer } from "node:buffer";
import * as z from "zod";
import { hexDigits } from "../config/fields.ts";
import { MAX_CHAIN_LENGTH } from "../limits.ts";
import { type Refusal, refuse } from "../refusal.ts";
import { untrusted } from "./chain.ts";

/** What the TLS layer saw of a client whose handshake proved that it holds the private key. */
export interface PresentedCertificate {
  readonly fingerprint: string;
  readonly notBefore: number;
  readonly notAfter: number;
  /** The leaf and then its intermediates, in RFC 9440 form. */
  readonly chain: string;
}

/** `certVerified` is left out: it speaks of Cloudflare's CAs, and Keyhop checks its own. */
const tlsClientAuthSchema = z.object({
  certPresented: z.literal("1"),
  certRevoked: z.string().optional(),
  certFingerprintSHA256: z.string(),
  certNotBefore: z.string(),
  certNotAfter: z.string(),
  certRFC9440: z.string().default(""),
  certChainRFC9440: z.string().default(""),
});

export function readTlsClientAuth(tlsClientAuth: unknown): PresentedCertificate | Refusal {
  const { data } = tlsClientAuthSchema.safeParse(tlsClientAuth);
  if (!data) return refuse("unauthenticated", "no client certificate was presented");
  if (data.certRevoked === "1") return untrusted("is revoked");
  return {
    fingerprint: hexDigits(data.certFingerprintSHA256),
    notBefore: Date.parse(data.certNotBefore),
    notAfter: Date.parse(data.certNotAfter),
    chain: `${data.certRFC9440},${data.certChainRFC9440}`,
  };
}

export function derChain({ chain }: PresentedCertificate): Uint8Array[] {
  return chain
    .split(",", MAX_CHAIN_LENGTH + 1)
    .map((item) => Buffer.from(item.replace(/[:\s]/g, ""), "base64"));
}
