/** The curve operations that a request for Seal keys cannot do without, and nothing else. */
import { bls12_381 } from "@noble/curves/bls12-381.js";
import { bytesToNumberBE } from "@noble/curves/utils.js";

const { G1, G2, shortSignatures, utils } = bls12_381;
const scalar = (): bigint => bytesToNumberBE(utils.randomSecretKey());

export default {
  async fetch(request: Request): Promise<Response> {
    const { g1, g2, count } = await request.json<{ g1: string; g2: string; count: number }>();
    const [encKey, masterKey] = [G1.Point.fromHex(g1), scalar()];
    G2.Point.fromHex(g2);
    const keys = Array.from({ length: count }, (_, i) => {
      const [r, key] = [scalar(), shortSignatures.hash(Uint8Array.of(i)).multiply(masterKey)];
      return [G1.Point.BASE.multiply(r).toHex(), encKey.multiply(r).add(key).toHex()];
    });
    return Response.json({ keys });
  },
};
