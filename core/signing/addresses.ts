import { createHash } from "node:crypto";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { ripemd160 } from "@noble/hashes/legacy.js";
import { keccak_256 } from "@noble/hashes/sha3.js";
import { base58, bech32 } from "@scure/base";

export const CHAINS = ["solana", "cosmos"] as const;
export type Chain = (typeof CHAINS)[number];

/** All that decides a key's address and what it signs. */
export interface KeyKind {
  readonly chain: Chain;
  readonly address_style: "cosmos" | "evm" | "solana";
  readonly default_hrp: string;
}

const MAX_ADDRESS_LENGTH = 255;

export function sha256(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(createHash("sha256").update(bytes).digest());
}

/** A public key is 32 bytes on Solana, and a compressed point on Cosmos. */
export function addressOf(kind: KeyKind, publicKey: Uint8Array): string {
  if (kind.chain === "solana") return base58.encode(publicKey);
  const account =
    kind.address_style === "evm"
      ? keccak_256(secp256k1.Point.fromBytes(publicKey).toBytes(false).subarray(1)).subarray(12)
      : ripemd160(sha256(publicKey));
  return bech32.encode(kind.default_hrp, bech32.toWords(account), MAX_ADDRESS_LENGTH);
}

/** An address in the one spelling by which it is compared, or nothing if it is not an address. */
export function canonicalAddress(chain: Chain, text: string): string | undefined {
  if (chain === "solana") {
    return /^[1-9A-HJ-NP-Za-km-z]{32,44}$/.test(text) && base58.decode(text).length === 32 ? text : undefined;
  }
  return /^0x[0-9a-fA-F]{40}$/.test(text) || accountBytes(text) ? text.toLowerCase() : undefined;
}

/** What a bech32 address names, whatever its chain's prefix. */
export function accountBytes(address: string): Uint8Array | undefined {
  const decoded = bech32.decodeUnsafe(address, MAX_ADDRESS_LENGTH);
  const bytes = decoded && bech32.fromWordsUnsafe(decoded.words);
  return bytes && bytes.length > 0 ? bytes : undefined;
}
