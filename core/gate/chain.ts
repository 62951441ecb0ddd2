import { MAX_CHAIN_LENGTH } from "../limits.ts";
import { type Refusal, refuse } from "../refusal.ts";
import type { Certificate } from "./certificate.ts";

/**
 * The chain from `leaf` to the nearest of the `anchors`, leaf first and anchor last.
 * Dates and revocation are left to the caller, since they change while a chain does not.
 */
export function buildChain(
  leaf: Certificate,
  intermediates: readonly Certificate[],
  anchors: readonly Certificate[],
): Certificate[] | Refusal {
  if (leaf.isCa) return untrusted("is not registered, and a CA's certificate names no caller");
  const chain = [leaf];
  let child = leaf;
  while (chain.length < MAX_CHAIN_LENGTH) {
    const signedChild = (issuer: Certificate): boolean => !chain.includes(issuer) && signed(issuer, child);
    const anchor = anchors.find(signedChild);
    const issuer = anchor ?? intermediates.find(signedChild);
    if (!issuer) break;
    chain.push(issuer);
    if (anchor) return faultIn(chain) ?? chain;
    child = issuer;
  }
  return untrusted("is not registered, and does not chain to a registered CA");
}

function signed(issuer: Certificate, child: Certificate): boolean {
  try {
    // checkIssued compares the names, and the issuer's key usage.
    return issuer.isCa && child.x509.checkIssued(issuer.x509) && child.x509.verify(issuer.x509.publicKey);
  } catch {
    return false;
  }
}

function faultIn(chain: readonly Certificate[]): Refusal | undefined {
  for (const [depth, certificate] of chain.entries()) {
    const subject = depth === 0 ? "" : "has an issuer that ";
    if (certificate.unsupported) return untrusted(subject + certificate.unsupported);
    if (!certificate.allowsClientAuth) return untrusted(`${subject}is not for client authentication`);
    if (certificate.weakSignature && depth < chain.length - 1) {
      return untrusted(`${subject}is signed with a broken hash (SHA-1 or older)`);
    }
    if (depth - 1 > certificate.pathLength) return untrusted("has a longer chain than its CA allows");
  }
  return undefined;
}

export function untrusted(why: string): Refusal {
  return refuse("unauthenticated", `the client certificate ${why}`);
}
