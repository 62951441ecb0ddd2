/** A user's certificate for a session key, and that key's signature on a request. */
import { Buffer } from "node:buffer";
import { bcs } from "@mysten/sui/bcs";
import { isValidPersonalMessageSignature } from "@mysten/sui/verify";
import { concat } from "../bytes.ts";
import type { Refusal } from "../refusal.ts";
import { sealError } from "./errors.ts";
import { decodeExactly } from "./ptb.ts";
import type { Certificate, KeyRequest } from "./request.ts";

const [MULTISIG, ZK_LOGIN] = [3, 5];

export function timeRefusal(
  { createdAt, ttlMinutes }: Certificate,
  mostMinutes: number,
  now: number,
): Refusal | undefined {
  if (ttlMinutes > mostMinutes)
    return sealError("InvalidCertificate", `its ttl is too long; this server allows ${mostMinutes} minutes`);
  if (createdAt > now)
    return sealError(
      "InvalidCertificate",
      "it is early; its creation time is still to come, so check your clock",
    );
  return now - createdAt > 60_000 * ttlMinutes
    ? sealError("InvalidCertificate", "it has expired")
    : undefined;
}

/** What the user signed. Its time must already have been checked. */
export function certificateText(
  { mvrName, ttlMinutes, createdAt, sessionKey }: Certificate,
  firstVersion: string,
): string {
  const time = new Date(createdAt).toISOString().slice(0, 19).replace("T", " ");
  const key = Buffer.from(sessionKey).toString("base64");
  return `Accessing keys of package ${mvrName ?? firstVersion} for ${ttlMinutes} mins from ${time} UTC, session key ${key}`;
}

/** zkLogin rests on the epoch and the providers' keys, which only a full node has. */
export function needsFullNode({ signature }: Certificate): boolean {
  if (signature[0] !== MULTISIG) return signature[0] === ZK_LOGIN;
  return (
    decodeExactly(bcs.MultiSig, signature.subarray(1))?.sigs.some(({ $kind }) => $kind === "ZkLogin") ?? false
  );
}

export function isSignedByUser({ signature, user }: Certificate, text: string): Promise<boolean> {
  // The library throws for some malformed signatures, and says false for others.
  return isValidPersonalMessageSignature(Buffer.from(text), Buffer.from(signature).toString("base64"), {
    address: user,
  }).catch(() => false);
}

export function requestBytes(signedParts: readonly Uint8Array[]): Uint8Array {
  return concat(
    signedParts.map((part) =>
      bcs
        .byteVector()
        .serialize(part, { maxSize: part.length + 8 })
        .toBytes(),
    ),
  );
}

export async function isSignedBySession({
  certificate,
  signature,
  signedParts,
}: KeyRequest): Promise<boolean> {
  try {
    const key = await crypto.subtle.importKey(
      "raw",
      concat([certificate.sessionKey]) as Uint8Array<ArrayBuffer>,
      "Ed25519",
      false,
      ["verify"],
    );
    return await crypto.subtle.verify(
      "Ed25519",
      key,
      signature as Uint8Array<ArrayBuffer>,
      requestBytes(signedParts) as Uint8Array<ArrayBuffer>,
    );
  } catch {
    return false;
  }
}
