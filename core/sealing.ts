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
  readonly #owner: string;
  #keys: { prefix: Uint8Array; key: Uint8Array }[] = [];

  constructor(owner: string, storageKeys: readonly Uint8Array[] = []) {
    this.#owner = owner;
    this.use(storageKeys);
  }

  /** The first seals, and any of them opens. */
  use(storageKeys: readonly Uint8Array[]): void {
    this.#keys = storageKeys.map((storageKey) => {
      const derive = (purpose: string, lengthBytes: number): Uint8Array =>
        new Uint8Array(hkdfSync("sha256", storageKey, this.#owner, `keyhop ${purpose} 1`, lengthBytes));
      return {
        key: derive("sealing key", 32),
        prefix: concat([Uint8Array.of(FORMAT), derive("sealing key ID", KEY_ID_BYTES)]),
      };
    });
  }

  seal(label: string, plain: Uint8Array): Uint8Array {
    const [current] = this.#keys;
    if (!current) throw new Error("this object has no storage key");
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv("aes-256-gcm", current.key, nonce);
    cipher.setAAD(Buffer.from(label));
    return concat([current.prefix, nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  open(label: string, stored: ArrayBuffer | Uint8Array): Uint8Array {
    const sealed = new Uint8Array(stored);
    const key = this.#keys[this.#indexOf(sealed)]?.key;
    if (!key) throw new Error("stored key was sealed under a storage key that this object does not have");
    const bodyStart = PREFIX_BYTES + NONCE_BYTES;
    const decipher = createDecipheriv("aes-256-gcm", key, sealed.subarray(PREFIX_BYTES, bodyStart), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(Buffer.from(label));
    decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    return concat([decipher.update(sealed.subarray(bodyStart, -TAG_BYTES)), decipher.final()]);
  }

  /** The same bytes under the key that seals, unless they already are. */
  resealed(label: string, stored: ArrayBuffer): Uint8Array | undefined {
    return this.#indexOf(new Uint8Array(stored)) === 0
      ? undefined
      : this.seal(label, this.open(label, stored));
  }

  #indexOf(sealed: Uint8Array): number {
    return this.#keys.findIndex(({ prefix }) =>
      equalInConstantTime(sealed.subarray(0, PREFIX_BYTES), prefix),
    );
  }
}
