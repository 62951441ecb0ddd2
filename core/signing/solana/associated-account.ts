import { Buffer } from "node:buffer";
import { ed25519 } from "@noble/curves/ed25519.js";
import { base58 } from "@scure/base";
import { concat } from "../../bytes.ts";
import { sha256 } from "../addresses.ts";
import { ASSOCIATED_TOKEN } from "./programs.ts";

const MOST_REMEMBERED = 8192;
const remembered = new Map<string, string>();

/** The token account that belongs to an owner and a mint: the first derived address that is off the curve. */
export function associatedAccount(owner: string, tokenProgram: string, mint: string): string {
  const seeds = [owner, tokenProgram, mint];
  const known = remembered.get(seeds.join());
  if (known) return known;
  const head = concat(seeds.map((seed) => base58.decode(seed)));
  const tail = concat([base58.decode(ASSOCIATED_TOKEN), Buffer.from("ProgramDerivedAddress")]);
  for (let bump = 255; ; bump--) {
    const candidate = sha256(concat([head, Uint8Array.of(bump), tail]));
    if (ed25519.utils.isValidPublicKey(candidate, true)) continue;
    if (remembered.size >= MOST_REMEMBERED) remembered.clear();
    remembered.set(seeds.join(), base58.encode(candidate));
    return base58.encode(candidate);
  }
}
