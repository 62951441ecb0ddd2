import * as z from "zod";
import { KEYS_PER_CALL } from "../etsi020/model.ts";
import { isRecord, parseJson } from "../json.ts";
import { MAX_BATCH_NUMBER } from "../keys/key-id.ts";
import {
  MAX_ADDITIONAL_TARGETS,
  MAX_BATCH_BYTES,
  MAX_EXTENSION_BYTES,
  MAX_NAME_LENGTH,
  MAX_SAE_ID_LENGTH,
} from "../limits.ts";
import { isRefusal } from "../refusal.ts";

export const wireName = z.string().min(1).max(MAX_NAME_LENGTH);
export const wireSae = z.object({ id: z.string().min(1).max(MAX_SAE_ID_LENGTH), node: wireName });
const time = z.int().min(0);

export const partiesSchema = z.object({
  master: wireSae,
  targets: z
    .array(wireSae)
    .min(1)
    .max(1 + MAX_ADDITIONAL_TARGETS)
    .readonly(),
});

/** A run of one outbox's batches whose key IDs share a secret. */
const seriesSchema = partiesSchema.extend({ id: z.string().regex(/^[0-9a-f]{16}$/), expiresAt: time });

export const keyIdSchema = z.string().regex(/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/);
export const extensionSchema = z
  .string()
  .max(MAX_EXTENSION_BYTES)
  .refine((text) => {
    const parsed = parseJson(text);
    return !isRefusal(parsed) && isRecord(parsed.value);
  });

const manifestSchema = z
  .array(z.object({ id: keyIdSchema, lengthBytes: z.int().min(1), extension: extensionSchema.optional() }))
  .max(KEYS_PER_CALL);

/** All that is public about a batch. */
export const batchSchema = z.object({
  series: seriesSchema,
  number: z.int().min(0).max(MAX_BATCH_NUMBER),
  lengthBytes: z.int().min(1).max(MAX_BATCH_BYTES),
  expiresAt: time,
  /** For keys from another network, which have IDs of their own: how the batch is cut into them. */
  manifest: manifestSchema.optional(),
});

/** The SAEs that share a key. */
export type Parties = z.infer<typeof partiesSchema>;
export type Series = z.infer<typeof seriesSchema>;
export type Batch = z.infer<typeof batchSchema>;

/** All that is secret about a batch. */
export interface Payload {
  readonly idSecret: Uint8Array;
  readonly key: Uint8Array;
}

export function batchName(seriesId: string, number: number): string {
  return `${seriesId}/${number}`;
}

/** Ten minutes for the targets, and one for clocks that disagree. */
const LEAST_LEFT_MS = 11 * 60_000;

/** When an outbox stops issuing from a batch that lives `lifetimeMs` in all. */
export function lastIssueTime(expiresAt: number, lifetimeMs: number): number {
  return expiresAt - Math.max(LEAST_LEFT_MS, lifetimeMs / 2);
}
