/**
 * Key IDs: version 4 UUIDs whose 122 free bits are a locator, sealed in the manner of SIV.
 *
 *     locator (64 bits) = batch (28) ‖ offset (20) ‖ length (16)
 *     tag     (58 bits) = AES(secret, 0 ‖ locator), cut short
 *     ID                = tag, and locator XOR AES(secret, 1 ‖ tag)
 *
 * An ID depends on no byte of its key, and an inbox can check it without a row for each key.
 */
import { Buffer } from "node:buffer";
import { type Cipheriv, createCipheriv } from "node:crypto";

export const ID_SECRET_BYTES = 32;
export const MAX_BATCH_NUMBER = 2 ** 28 - 1;

export interface Locator {
  readonly batch: number;
  readonly offset: number;
  readonly lengthBytes: number;
}

const BLOCK = 16;
/** The bits of a UUID's middle two words that its version and variant leave free. */
const FREE_IN_WORD_1 = 0xffff0fff | 0;
const FREE_IN_WORD_2 = 0x3fffffff;
const VERSION_4 = 0x4000;
const VARIANT = 0x80000000 | 0;

/** Works on whole lists, so a request costs two cipher calls however many keys it has. */
export class KeyIds {
  readonly #cipher: Cipheriv;

  constructor(secret: Uint8Array) {
    // ECB, because each block is an independent call of the block cipher as a PRF.
    this.#cipher = createCipheriv("aes-256-ecb", secret, null).setAutoPadding(false);
  }

  encode(locators: readonly Locator[]): string[] {
    const plain = Buffer.alloc(locators.length * BLOCK);
    for (const [i, { batch, offset, lengthBytes }] of locators.entries()) {
      plain.writeInt32BE((batch << 4) | (offset >>> 16), i * BLOCK + 4);
      plain.writeInt32BE((offset << 16) | lengthBytes, i * BLOCK + 8);
    }
    // The tag takes the middle words, and the masked locator the outer two.
    const ids = this.#cipher.update(plain);
    for (let at = 0; at < ids.length; at += BLOCK) {
      ids.writeInt32BE((ids.readInt32BE(at + 4) & FREE_IN_WORD_1) | VERSION_4, at + 4);
      ids.writeInt32BE((ids.readInt32BE(at + 8) & FREE_IN_WORD_2) | VARIANT, at + 8);
    }
    const masks = this.#masks(ids);
    for (let at = 0; at < ids.length; at += BLOCK) {
      ids.writeInt32BE(plain.readInt32BE(at + 4) ^ masks.readInt32BE(at), at);
      ids.writeInt32BE(plain.readInt32BE(at + 8) ^ masks.readInt32BE(at + 4), at + 12);
    }
    const hex = ids.toString("hex");
    return locators.map((_, i) => withDashes(hex.slice(i * 32, i * 32 + 32)));
  }

  /** Takes well-formed UUIDs, and gives `undefined` for each that this secret did not make. */
  decode(uuids: readonly string[]): (Locator | undefined)[] {
    const ids = Buffer.from(uuids.join("").replaceAll("-", ""), "hex");
    const masks = this.#masks(ids);
    const plain = Buffer.alloc(ids.length);
    for (let at = 0; at < ids.length; at += BLOCK) {
      plain.writeInt32BE(ids.readInt32BE(at) ^ masks.readInt32BE(at), at + 4);
      plain.writeInt32BE(ids.readInt32BE(at + 12) ^ masks.readInt32BE(at + 4), at + 8);
    }
    const tags = this.#cipher.update(plain);
    return uuids.map((_, i) => {
      const at = i * BLOCK;
      const difference =
        (((tags.readInt32BE(at + 4) & FREE_IN_WORD_1) | VERSION_4) ^ ids.readInt32BE(at + 4)) |
        (((tags.readInt32BE(at + 8) & FREE_IN_WORD_2) | VARIANT) ^ ids.readInt32BE(at + 8));
      if (difference !== 0) return undefined;
      const high = plain.readUInt32BE(at + 4);
      const low = plain.readUInt32BE(at + 8);
      return { batch: high >>> 4, offset: ((high & 0xf) << 16) | (low >>> 16), lengthBytes: low & 0xffff };
    });
  }

  #masks(ids: Buffer): Buffer {
    const inputs = Buffer.alloc(ids.length);
    inputs.set(ids);
    for (let at = 0; at < inputs.length; at += BLOCK) {
      inputs.writeInt32BE(1, at);
      inputs.writeInt32BE(0, at + 12);
    }
    return this.#cipher.update(inputs);
  }
}

function withDashes(hex: string): string {
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}
