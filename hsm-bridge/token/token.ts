import type { TokenKey } from "../../core/tunnel/protocol.ts";
import { OperatorError } from "../files.ts";

export type KeyName = Omit<TokenKey, "publicKey">;

/** The token was not asked to sign. Any other error leaves it open whether it did. */
export class NotSigned extends OperatorError {}

/** Where a site's private keys live. Its errors never hold a PIN or a key. */
export interface Token {
  /** How many signatures it can work on at once. */
  readonly concurrency: number;
  /** Throws unless the token answers. */
  ping(): Promise<void>;
  list(): Promise<TokenKey[]>;
  /** A whole message for Ed25519, or a digest for secp256k1, whose S may come back high. */
  sign(key: TokenKey, input: Uint8Array): Promise<Uint8Array>;
  generate(name: KeyName, exportable: boolean): Promise<void>;
  import(key: TokenKey, secret: Uint8Array, exportable: boolean): Promise<void>;
  /** Under AES key wrap. */
  wrap(key: TokenKey, wrappingKey: Uint8Array): Promise<Uint8Array>;
  unwrap(key: TokenKey, wrapped: Uint8Array, wrappingKey: Uint8Array): Promise<void>;
  destroy(key: TokenKey): Promise<void>;
  /** The epochs of its storage keys: AES keys that never leave it. */
  storageKeys(): Promise<number[]>;
  makeStorageKey(epoch: number): Promise<void>;
  /** Enciphers 32 bytes, block by block. Gives nothing if it has no such key. */
  deriveStorageKey(epoch: number, input: Uint8Array): Promise<Uint8Array | undefined>;
  destroyStorageKey(epoch: number): Promise<void>;
  close(): Promise<void>;
}

/** A key is named by its object ID if one is given, else by its label, which a token need not keep unique. */
export function findKey(
  keys: readonly TokenKey[],
  { label, chain, objectId }: KeyName,
): TokenKey | undefined {
  const found = keys.filter(
    (key) => key.chain === chain && (objectId === null ? key.label === label : key.objectId === objectId),
  );
  if (found.length > 1)
    throw new OperatorError(`the token has ${found.length} keys that could be ${label}; give its object_id`);
  return found[0];
}

export function isSameKey(a: Pick<TokenKey, "publicKey">, b: Pick<TokenKey, "publicKey">): boolean {
  return Buffer.compare(a.publicKey, b.publicKey) === 0;
}
