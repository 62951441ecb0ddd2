import { Buffer } from "node:buffer";
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import { concat, equalInConstantTime } from "./bytes.ts";

const FORMAT = 1;
const KEY_ID_BYTES = 4;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const PREFIX_BYTES = 1 + KEY_ID_BYTES;

/**
 * Seals one object's key at rest: `format ‖ key ID ‖ nonce ‖ AES-256-GCM ‖ tag`.
 * Each owner has a derived key and each row a label, so sealed bytes open only where they were put.
 */
export class Sealer {
  readonly #key: Uint8Array;
  readonly #prefix: Uint8Array;

  constructor(storageKey: Uint8Array, owner: string) {
    const derive = (purpose: string, lengthBytes: number): Uint8Array =>
      new Uint8Array(hkdfSync("sha256", storageKey, owner, `keyhop ${purpose} 1`, lengthBytes));
    this.#key = derive("sealing key", 32);
    this.#prefix = concat([Uint8Array.of(FORMAT), derive("sealing key ID", KEY_ID_BYTES)]);
  }

  seal(label: string, plain: Uint8Array): Uint8Array {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv("aes-256-gcm", this.#key, nonce);
    cipher.setAAD(Buffer.from(label));
    return concat([this.#prefix, nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  open(label: string, stored: ArrayBuffer | Uint8Array): Uint8Array {
    const sealed = new Uint8Array(stored);
    if (!equalInConstantTime(sealed.subarray(0, PREFIX_BYTES), this.#prefix)) {
      throw new Error("stored key was sealed under another STORAGE_KEY; restore that secret");
    }
    const bodyStart = PREFIX_BYTES + NONCE_BYTES;
    const decipher = createDecipheriv("aes-256-gcm", this.#key, sealed.subarray(PREFIX_BYTES, bodyStart), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(Buffer.from(label));
    decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    return concat([decipher.update(sealed.subarray(bodyStart, -TAG_BYTES)), decipher.final()]);
  }
}
