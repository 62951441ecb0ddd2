import { createCipheriv, createPrivateKey, type KeyObject, randomBytes, sign } from "node:crypto";
import { existsSync } from "node:fs";
import { aeskw } from "@noble/ciphers/aes.js";
import { ed25519 } from "@noble/curves/ed25519.js";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import * as z from "zod";
import { CHAINS, type Chain } from "../../core/signing/addresses.ts";
import type { TokenKey } from "../../core/tunnel/protocol.ts";
import { OperatorError, readJsonFile } from "../files.ts";
import { writeJson } from "../write-file.ts";
import { isSameKey, type KeyName, NotSigned, type Token } from "./token.ts";

const hex = z.hex().length(64);
const fileSchema = z.object({
  version: z.literal(1),
  storageKeys: z.array(z.object({ epoch: z.int(), secret: hex })),
  keys: z.array(
    z.object({
      label: z.string(),
      chain: z.enum(CHAINS),
      objectId: z.int().nullable(),
      exportable: z.boolean(),
      secret: hex,
    }),
  ),
});

type Contents = z.infer<typeof fileSchema>;
type Held = TokenKey & { secret: Buffer; exportable: boolean; native?: KeyObject };

export function publicKeyOf(chain: Chain, secret: Uint8Array): Uint8Array {
  return (chain === "solana" ? ed25519 : secp256k1).getPublicKey(secret);
}

/** A stand-in for an HSM, whose keys lie in a file in the clear. It is not for real funds. */
export class SoftwareToken implements Token {
  readonly concurrency = 1;
  readonly #path: string;
  #held: Held[] = [];

  constructor(path: string) {
    this.#path = path;
  }

  async ping(): Promise<void> {
    this.#read();
  }

  async list(): Promise<TokenKey[]> {
    this.#held = this.#read().keys.map((key) => {
      const secret = Buffer.from(key.secret, "hex");
      return { ...key, secret, publicKey: publicKeyOf(key.chain, secret) };
    });
    return this.#held.map(({ label, chain, objectId, publicKey }) => ({ label, chain, objectId, publicKey }));
  }

  async sign(key: TokenKey, input: Uint8Array): Promise<Uint8Array> {
    const held = this.#find(key);
    if (key.chain === "cosmos") return secp256k1.sign(input, held.secret, { prehash: false });
    const [d, x] = [held.secret, key.publicKey].map((bytes) => Buffer.from(bytes).toString("base64url"));
    held.native ??= createPrivateKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", d, x } });
    return sign(null, input, held.native);
  }

  generate(name: KeyName, exportable: boolean): Promise<void> {
    return this.import(name, secp256k1.utils.randomSecretKey(), exportable);
  }

  async import({ label, chain, objectId }: KeyName, secret: Uint8Array, exportable: boolean): Promise<void> {
    const contents = this.#read();
    contents.keys.push({ label, chain, objectId, exportable, secret: Buffer.from(secret).toString("hex") });
    writeJson(this.#path, contents);
  }

  async wrap(key: TokenKey, wrappingKey: Uint8Array): Promise<Uint8Array> {
    const { exportable, secret } = this.#find(key);
    if (!exportable) throw new OperatorError("it was made with --no-backup");
    return aeskw(wrappingKey).encrypt(secret);
  }

  async unwrap(key: TokenKey, wrapped: Uint8Array, wrappingKey: Uint8Array): Promise<void> {
    const secret = aeskw(wrappingKey).decrypt(wrapped);
    if (secret.length !== 32 || !isSameKey(key, { publicKey: publicKeyOf(key.chain, secret) })) {
      throw new OperatorError("it is not this key, or is from another kind of token");
    }
    return this.import(key, secret, true);
  }

  async destroy(key: TokenKey): Promise<void> {
    const [contents, secret] = [this.#read(), this.#find(key).secret.toString("hex")];
    writeJson(this.#path, { ...contents, keys: contents.keys.filter((other) => other.secret !== secret) });
  }

  async storageKeys(): Promise<number[]> {
    return this.#read().storageKeys.map(({ epoch }) => epoch);
  }

  async makeStorageKey(epoch: number): Promise<void> {
    const contents = this.#read();
    contents.storageKeys.push({ epoch, secret: randomBytes(32).toString("hex") });
    writeJson(this.#path, contents);
  }

  async deriveStorageKey(epoch: number, input: Uint8Array): Promise<Uint8Array | undefined> {
    const key = this.#read().storageKeys.find((one) => one.epoch === epoch);
    return (
      key &&
      createCipheriv("aes-256-ecb", Buffer.from(key.secret, "hex"), null).setAutoPadding(false).update(input)
    );
  }

  async destroyStorageKey(epoch: number): Promise<void> {
    const contents = this.#read();
    writeJson(this.#path, {
      ...contents,
      storageKeys: contents.storageKeys.filter((one) => one.epoch !== epoch),
    });
  }

  async close(): Promise<void> {}

  #find(key: TokenKey): Held {
    const held = this.#held.find((other) => isSameKey(other, key));
    if (!held) throw new NotSigned("the token has no such key");
    return held;
  }

  #read(): Contents {
    if (!existsSync(this.#path)) return { version: 1, keys: [], storageKeys: [] };
    return readJsonFile(this.#path, fileSchema, "a software token");
  }
}
