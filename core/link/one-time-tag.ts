import { poly1305 } from "@noble/ciphers/_poly1305.js";
import { encode } from "cborg";
import { bytesSchema } from "../bytes.ts";
import type { LinkEnd } from "./link.ts";

export const TAG_KEY_BYTES = 32;
export const tagSchema = bytesSchema(16);

type Purpose = "block" | "grant" | "relay" | "acknowledgement";

/**
 * Poly1305 under link key that is used for nothing else: unforgeable whatever the attacker's
 * computing power, and the tag says nothing about the body. A second tag under one key would
 * give the key away, so callers burn it.
 *
 * The fields are deterministic CBOR, which ends where it ends, so no two inputs read alike.
 */
export function oneTimeTag(
  key: Uint8Array,
  purpose: Purpose,
  sender: LinkEnd,
  fields: unknown,
  body: Uint8Array = new Uint8Array(),
): Uint8Array {
  const { link, node } = sender;
  const heading = encode([`keyhop ${purpose} 1`, link.name, link.ends, node, fields]);
  return poly1305.create(key).update(heading).update(body).digest();
}
