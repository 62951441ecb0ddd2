import { createPublicKey, type KeyObject, verify } from "node:crypto";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { asBuffer } from "../bytes.ts";
import { type Chain, type KeyKind, sha256 } from "./addresses.ts";

export const SIGNATURE_BYTES = 64;

/** What the HSM is given: a whole Solana message, or the digest that the key's type calls for. */
export function signingInput({ chain, address_style }: KeyKind, transaction: Uint8Array): Uint8Array {
  if (chain === "solana") return transaction;
  return address_style === "evm" ? keccak_256(transaction) : sha256(transaction);
}

export type Verifier = (input: Uint8Array, signature: Uint8Array) => boolean;

/** A high S fails, as it would on the chain. */
export function verifierFor(chain: Chain, publicKey: Uint8Array): Verifier {
  if (chain === "cosmos") {
    const point = secp256k1.Point.fromBytes(publicKey).toBytes(false);
    return (digest, signature) => secp256k1.verify(signature, digest, point, { prehash: false, lowS: true });
  }
  const x = asBuffer(publicKey).toString("base64url");
  const key: KeyObject = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
  return (message, signature) => verify(null, message, key, signature);
}

export function isPublicKey(chain: Chain, bytes: Uint8Array): boolean {
  return chain === "solana" ? bytes.length === 32 : secp256k1.utils.isValidPublicKey(bytes, true);
}
