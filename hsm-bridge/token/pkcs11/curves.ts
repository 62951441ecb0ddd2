import { secp256k1 } from "@noble/curves/secp256k1.js";
import type { Chain } from "../../../core/signing/addresses.ts";
import { CKK, CKM } from "./constants.ts";

export const CURVES = {
  solana: {
    keyType: CKK.EC_EDWARDS,
    generate: CKM.EC_EDWARDS_KEY_PAIR_GEN,
    sign: CKM.EDDSA,
    /** The name "edwards25519", which is the only form that every module takes; then the curve's OID. */
    parameters: ["130c656477617264733235353139", "06032b6570"],
  },
  cosmos: { keyType: CKK.EC, generate: CKM.EC_KEY_PAIR_GEN, sign: CKM.ECDSA, parameters: ["06052b8104000a"] },
} as const;

export function chainOf(parameters: Buffer): Chain | undefined {
  const hex = parameters.toString("hex");
  return (["solana", "cosmos"] as const).find((chain) =>
    CURVES[chain].parameters.some((form) => form === hex),
  );
}

/** Some modules wrap a point in a DER octet string, and some do not. Only the length tells which. */
export function publicKeyFrom(chain: Chain, point: Uint8Array): Uint8Array | undefined {
  const bareLengths = chain === "solana" ? [32] : [33, 65];
  const isWrapped = !bareLengths.includes(point.length) && point[0] === 4 && point[1] === point.length - 2;
  const bare = Uint8Array.from(isWrapped ? point.subarray(2) : point);
  if (!bareLengths.includes(bare.length)) return undefined;
  if (chain === "solana") return bare;
  return secp256k1.utils.isValidPublicKey(bare) ? secp256k1.Point.fromBytes(bare).toBytes(true) : undefined;
}

export function pointFor(chain: Chain, publicKey: Uint8Array): Buffer {
  const bare = chain === "solana" ? publicKey : secp256k1.Point.fromBytes(publicKey).toBytes(false);
  return Buffer.concat([Uint8Array.of(4, bare.length), bare]);
}
