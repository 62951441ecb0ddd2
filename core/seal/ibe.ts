/** Boneh-Franklin keys on BLS12-381, as Seal defines them. A secret scalar only ever meets `multiply`. */
import { Buffer } from "node:buffer";
import { bls12_381 } from "@noble/curves/bls12-381.js";
import { bytesToNumberBE, numberToBytesBE } from "@noble/curves/utils.js";
import { hkdf } from "@noble/hashes/hkdf.js";
import { sha3_256 } from "@noble/hashes/sha3.js";
import { concat } from "../bytes.ts";

const { G1, G2, fields, shortSignatures, utils } = bls12_381;

export type G1Point = InstanceType<typeof G1.Point>;

/** These prefix the message. The hash to the curve has the usual tag of its own. */
const ID_PREFIX = Buffer.from("SUI-SEAL-IBE-BLS12381-00");
const POP_PREFIX = Buffer.from("SUI-SEAL-IBE-BLS12381-POP-00");

export function hashId(fullId: Uint8Array): G1Point {
  return shortSignatures.hash(concat([ID_PREFIX, fullId]));
}

export function publicKeyOf(masterKey: bigint): Uint8Array {
  return G2.Point.BASE.multiply(masterKey).toBytes();
}

export function proofOfPossession(masterKey: bigint, publicKey: Uint8Array, objectId: string): Uint8Array {
  return popBase(publicKey, objectId).multiply(masterKey).toBytes();
}

export function provesPossession(proof: Uint8Array, publicKey: Uint8Array, objectId: string): boolean {
  return (
    g1Point(proof) !== undefined && shortSignatures.verify(proof, popBase(publicKey, objectId), publicKey)
  );
}

/** The key of an ID, under ElGamal for the holder of `encKey`'s secret. `r` is fresh for each key. */
export function encryptedKey(
  masterKey: bigint,
  fullId: Uint8Array,
  encKey: G1Point,
  r = randomScalar(),
): [Uint8Array, Uint8Array] {
  return [
    G1.Point.BASE.multiply(r).toBytes(),
    encKey.multiply(r).add(hashId(fullId).multiply(masterKey)).toBytes(),
  ];
}

export function derivedKey(seed: Uint8Array, index: number): bigint {
  return fields.Fr.create(
    bytesToNumberBE(hkdf(sha3_256, seed, new Uint8Array(), numberToBytesBE(index, 8), 64)),
  );
}

/** 32 bytes, written in hex or in base64. */
export function secretBytes(text: string): Uint8Array | undefined {
  const hex = /^(?:0x)?([0-9a-f]{64})$/i.exec(text.trim())?.[1];
  if (hex) return Buffer.from(hex, "hex");
  return /^[A-Za-z0-9+/]{43}=$/.test(text.trim()) ? Buffer.from(text, "base64") : undefined;
}

export function scalarFrom(bytes: Uint8Array): bigint | undefined {
  const scalar = bytesToNumberBE(bytes);
  return fields.Fr.isValidNot0(scalar) ? scalar : undefined;
}

export function scalarHex(scalar: bigint): string {
  return Buffer.from(numberToBytesBE(scalar, 32)).toString("hex");
}

export function randomScalar(): bigint {
  return bytesToNumberBE(utils.randomSecretKey());
}

/** Compressed, in the subgroup, and not the identity, under which a key would go out in the clear. */
export function g1Point(bytes: Uint8Array): G1Point | undefined {
  return bytes.length === 48 ? usable(() => G1.Point.fromBytes(bytes)) : undefined;
}

export function isG2Point(bytes: Uint8Array): boolean {
  return bytes.length === 96 && usable(() => G2.Point.fromBytes(bytes)) !== undefined;
}

function usable<Point extends { is0(): boolean; assertValidity(): void }>(
  decode: () => Point,
): Point | undefined {
  try {
    const point = decode();
    point.assertValidity();
    return point.is0() ? undefined : point;
  } catch {
    return undefined;
  }
}

function popBase(publicKey: Uint8Array, objectId: string): G1Point {
  return shortSignatures.hash(concat([POP_PREFIX, publicKey, Buffer.from(objectId.slice(2), "hex")]));
}
