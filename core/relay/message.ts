/**
 * One hop of a relay. The link bytes that it spends are laid out as:
 *
 *     tag key (32) ‖ acknowledgement's tag key (32) ‖ pad for the ID secret (32) ‖ key or its pad
 *
 * A batch that originates on this hop is those last bytes, so only its ID secret travels.
 */
import * as z from "zod";
import { bytesSchema, concat, equalInConstantTime, xor } from "../bytes.ts";
import { ID_SECRET_BYTES } from "../keys/key-id.ts";
import { MAX_BATCH_BYTES } from "../limits.ts";
import { oneTimeTag, TAG_KEY_BYTES, tagSchema } from "../link/one-time-tag.ts";
import { rangesSchema } from "../ranges.ts";
import { batchSchema, type Payload } from "./batch.ts";
import { hopNumber, hopOf, pathSchema } from "./path.ts";

const PAD_START = 2 * TAG_KEY_BYTES;
export const HOP_OVERHEAD_BYTES = PAD_START + ID_SECRET_BYTES;

export const relayMessageSchema = z.object({
  batch: batchSchema,
  path: pathSchema,
  hop: hopNumber,
  ranges: rangesSchema,
  body: bytesSchema(ID_SECRET_BYTES, ID_SECRET_BYTES + MAX_BATCH_BYTES),
  tag: tagSchema,
});

export type RelayMessage = z.infer<typeof relayMessageSchema>;
export type Heading = Omit<RelayMessage, "body" | "tag">;

/** What one end of a hop knows once it has used the hop's link bytes. */
export interface Crossing {
  readonly payload: Payload;
  /** The tag that says "the batch is in its inbox". The receiver holds it back until that is so. */
  readonly acknowledgement: Uint8Array;
}

/** Without a `key`, the batch originates here. */
export function wrap(
  heading: Heading,
  linkBytes: Uint8Array,
  idSecret: Uint8Array,
  key?: Uint8Array,
): Crossing & { message: RelayMessage } {
  const plain = concat(key ? [idSecret, key] : [idSecret]);
  const body = xor(plain, linkBytes.subarray(PAD_START, key ? undefined : HOP_OVERHEAD_BYTES));
  const message = { ...heading, body, tag: messageTag(heading, body, linkBytes) };
  return {
    message,
    payload: { idSecret, key: key ?? concat([linkBytes.subarray(HOP_OVERHEAD_BYTES)]) },
    acknowledgement: acknowledgementTag(message, linkBytes),
  };
}

/** Gives `undefined` unless the message is exactly what the far end sent. */
export function unwrap(message: RelayMessage, linkBytes: Uint8Array): Crossing | undefined {
  const { batch, body, hop, tag } = message;
  const originates = hop === 0 && body.length === ID_SECRET_BYTES;
  if (linkBytes.length !== HOP_OVERHEAD_BYTES + batch.lengthBytes) return undefined;
  if (!originates && body.length !== ID_SECRET_BYTES + batch.lengthBytes) return undefined;
  if (!equalInConstantTime(tag, messageTag(message, body, linkBytes))) return undefined;

  const plain = xor(body, linkBytes.subarray(PAD_START, PAD_START + body.length));
  const key = originates ? linkBytes.subarray(HOP_OVERHEAD_BYTES) : plain.subarray(ID_SECRET_BYTES);
  return {
    payload: { idSecret: plain.slice(0, ID_SECRET_BYTES), key: concat([key]) },
    acknowledgement: acknowledgementTag(message, linkBytes),
  };
}

/** Names a message on its link: no other begins at the same byte. */
export function addressOf({ ranges }: Heading): number {
  return ranges[0]?.[0] ?? -1;
}

function messageTag(heading: Heading, body: Uint8Array, linkBytes: Uint8Array): Uint8Array {
  const key = linkBytes.subarray(0, TAG_KEY_BYTES);
  return oneTimeTag(key, "relay", hopOf(heading.path, heading.hop), coveredFields(heading), body);
}

function acknowledgementTag(message: RelayMessage, linkBytes: Uint8Array): Uint8Array {
  const key = linkBytes.subarray(TAG_KEY_BYTES, PAD_START);
  const sender = hopOf(message.path, message.hop);
  return oneTimeTag(key, "acknowledgement", sender, coveredFields(message), message.tag);
}

/** Spelled out, so that the tag depends on these values and not on how an object was built. */
function coveredFields({ batch, path, hop, ranges }: Heading): unknown {
  const { id, master, targets, expiresAt } = batch.series;
  return [
    [id, [master, ...targets].map((sae) => [sae.id, sae.node]), expiresAt],
    [batch.number, batch.lengthBytes, batch.expiresAt],
    path.map(({ link, node }) => [link.name, link.ends, node]),
    hop,
    ranges,
    batch.manifest?.map((key) => [key.id, key.lengthBytes, key.extension ?? null]) ?? null,
  ];
}
