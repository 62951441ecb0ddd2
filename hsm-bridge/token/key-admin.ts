/** What an operator does to a token's keys: making them, and taking them out and back under wrap. */

import { secp256k1 } from "@noble/curves/secp256k1.js";
import { HDKey } from "@scure/bip32";
import { mnemonicToSeedSync, validateMnemonic } from "@scure/bip39";
import { wordlist } from "@scure/bip39/wordlists/english.js";
import { HDKey as Slip10 } from "micro-key-producer/slip10.js";
import * as z from "zod";
import { messageOf } from "../../core/refusal.ts";
import { CHAINS, type Chain, type KeyKind, sha256 } from "../../core/signing/addresses.ts";
import { isPublicKey, verifierFor } from "../../core/signing/signature.ts";
import type { TokenKey } from "../../core/tunnel/protocol.ts";
import { OperatorError } from "../files.ts";
import { publicKeyOf } from "./software-token.ts";
import { findKey, isSameKey, type KeyName, type Token } from "./token.ts";

export const keyBackupSchema = z.object({
  version: z.literal(1),
  keys: z.array(
    z.object({
      label: z.string(),
      chain: z.enum(CHAINS),
      object_id: z.int().min(0).max(0xffff).nullable(),
      public_key: z.hex(),
      wrapped: z.base64(),
    }),
  ),
});

export type Backup = z.infer<typeof keyBackupSchema>;

export function standardPath({ chain, address_style }: KeyKind): string {
  if (chain === "solana") return "m/44'/501'/0'/0'";
  return address_style === "evm" ? "m/44'/60'/0'/0/0" : "m/44'/118'/0'/0/0";
}

/** SLIP-10 for Solana, and BIP-32 for Cosmos. No error quotes a word of the mnemonic. */
export function deriveSecret(chain: Chain, path: string, mnemonic: string, passphrase: string): Uint8Array {
  const words = mnemonic.trim().toLowerCase().split(/\s+/).join(" ");
  if (!validateMnemonic(words, wordlist)) {
    const unknown = words.split(" ").findIndex((word) => !wordlist.includes(word));
    if (unknown >= 0)
      throw new OperatorError(`word ${unknown + 1} of the mnemonic is not an English BIP-39 word`);
    throw new OperatorError("the mnemonic is not 12 to 24 English BIP-39 words with a good checksum");
  }
  const seed = mnemonicToSeedSync(words, passphrase);
  try {
    return (chain === "solana" ? Slip10 : HDKey).fromMasterSeed(seed).derive(path.replaceAll("h", "'"))
      .privateKey as Uint8Array;
  } catch {
    throw new OperatorError(
      `the path is not valid${chain === "solana" ? "; on Solana every step must be hardened (')" : ""}`,
    );
  }
}

/** With a secret, imports it. Without one, the token makes the key. */
export async function addKey(
  token: Token,
  name: KeyName,
  exportable: boolean,
  secret?: Uint8Array,
): Promise<TokenKey> {
  const key = secret && { ...name, publicKey: publicKeyOf(name.chain, secret) };
  requireFree(await token.list(), key ?? name);
  await (key && secret ? token.import(key, secret, exportable) : token.generate(name, exportable));
  return proven(token, name);
}

/** All of the keys or none, so that no backup is quietly short of one. */
export async function backUp(
  token: Token,
  keys: readonly TokenKey[],
  wrappingKey: Uint8Array,
): Promise<Backup> {
  const backup: Backup = { version: 1, keys: [] };
  const failures: string[] = [];
  for (const key of keys) {
    try {
      const wrapped = Buffer.from(await token.wrap(key, wrappingKey)).toString("base64");
      const public_key = Buffer.from(key.publicKey).toString("hex");
      backup.keys.push({ label: key.label, chain: key.chain, object_id: key.objectId, public_key, wrapped });
    } catch (error) {
      failures.push(
        `THE KEY ${JSON.stringify(key.label)} CANNOT BE BACKED UP: the token will not wrap it (${messageOf(error)}).`,
      );
    }
  }
  if (failures.length === 0) return backup;
  const advice =
    "Nothing was written. Choose the other keys with --label. A key that cannot be wrapped is safe from loss only if it was provisioned from a mnemonic.";
  throw new OperatorError([...failures, advice].join("\n"));
}

/** Keys that the token already has are passed over, so a restore can be run again. */
export async function restore(token: Token, backup: Backup, wrappingKey: Uint8Array): Promise<TokenKey[]> {
  const restored: TokenKey[] = [];
  for (const { label, chain, object_id, public_key, wrapped } of backup.keys) {
    const key = { label, chain, objectId: object_id, publicKey: Buffer.from(public_key, "hex") };
    const present = await token.list();
    if (present.some((other) => isSameKey(other, key))) continue;
    try {
      if (!isPublicKey(chain, key.publicKey)) throw new Error("its public key is not valid");
      requireFree(present, key);
      await token.unwrap(key, Buffer.from(wrapped, "base64"), wrappingKey);
      restored.push(await proven(token, key));
    } catch (error) {
      throw new OperatorError(
        `The key ${JSON.stringify(label)} was not restored: ${messageOf(error)}. Is the wrapping key the backup's?`,
      );
    }
  }
  return restored;
}

function requireFree(present: readonly TokenKey[], wanted: KeyName | TokenKey): void {
  for (const key of present) {
    const clash =
      (key.label === wanted.label && "that label") ||
      (key.objectId !== null && key.objectId === wanted.objectId && "that object ID") ||
      ("publicKey" in wanted && isSameKey(key, wanted) && "the same secret");
    if (clash) throw new OperatorError(`the token's key ${JSON.stringify(key.label)} already has ${clash}`);
  }
}

/** Funds must never be sent to an address whose private key is not really there. */
async function proven(token: Token, name: KeyName): Promise<TokenKey> {
  const key = findKey(await token.list(), name);
  if (!key) throw new OperatorError("the token does not list the key that it was given");
  const input = sha256(Buffer.from("Keyhop checks a new key. This is no transaction."));
  const signature = await token.sign(key, input);
  const holds =
    key.chain === "solana"
      ? verifierFor(key.chain, key.publicKey)(input, signature)
      : secp256k1.verify(signature, input, key.publicKey, { prehash: false, lowS: false });
  if (holds) return key;
  await token.destroy(key);
  throw new OperatorError("its private half does not match its public half");
}
