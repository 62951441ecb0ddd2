/** The messages of ETSI GS QKD 014 V1.1.1, clause 6. */
import * as z from "zod";

const extensions = (name: string): z.ZodType<Record<string, unknown>[]> =>
  z.array(
    z.record(z.string(), z.unknown(), `${name} must be a list of objects`),
    `${name} must be a list of objects`,
  );

const positive = (name: string): z.ZodInt => {
  const error = `${name} must be a positive whole number`;
  return z.int({ error, abort: true }).min(1, error);
};

const TARGETS = "additional_slave_SAE_IDs must be a list of one or more SAE IDs";

export const keyRequestSchema = z
  .object({
    number: positive("number").optional().meta({ description: "How many keys; 1 by default" }),
    size: positive("size").optional().meta({ description: "Bits in each key; `key_size` by default" }),
    additional_slave_SAE_IDs: z.array(z.string(TARGETS), TARGETS).min(1, TARGETS).optional(),
    extension_mandatory: extensions("extension_mandatory").optional(),
    extension_optional: extensions("extension_optional").optional(),
  })
  .meta({ id: "KeyRequest" });

const KEY_ID = "each key_ID must be a UUID";
const KEY_IDS = "key_IDs must be a list of one or more objects, each with a key_ID";

export const keyIdSchema = z.guid(KEY_ID);

export const keyIdsSchema = z
  .object({ key_IDs: z.array(z.object({ key_ID: keyIdSchema }, KEY_IDS), KEY_IDS).min(1, KEY_IDS) })
  .meta({ id: "KeyIds" });

export const keyContainerSchema = z
  .object({
    keys: z.array(
      z.object({
        key_ID: z.guid(),
        key: z.base64(),
        key_extension: z.record(z.string(), z.unknown()).optional(),
      }),
    ),
  })
  .meta({ id: "KeyContainer" });

export const statusSchema = z
  .object({
    source_KME_ID: z.string(),
    target_KME_ID: z.string(),
    master_SAE_ID: z.string(),
    slave_SAE_ID: z.string(),
    key_size: z.int32(),
    stored_key_count: z.int32(),
    max_key_count: z.int32(),
    max_key_per_request: z.int32(),
    max_key_size: z.int32(),
    min_key_size: z.int32(),
    max_SAE_ID_count: z.int32(),
    status_extension: z.object({
      key_source: z.enum(["qkd", "local_folder", "random"]),
      buffered_key_count: z.int().meta({ description: "Of the stored keys, those that are already relayed" }),
      path: z.array(z.string()).optional().meta({ description: "The nodes that the next batch would pass" }),
      links: z.array(z.string()).optional().meta({ description: "The links between them" }),
      obstacle: z.string().optional().meta({ description: "Why no more key can be relayed" }),
    }),
  })
  .meta({ id: "Status" });

const id = z
  .union([z.string(), z.number()])
  .meta({ description: "A number where the ID is a 64-bit integer" });

export const saeInfoSchema = z.object({ SAE_ID: id, KME_ID: id }).meta({ id: "SaeInfo" });

export const entropySchema = z
  .object({
    total_entropy: z.number().min(0).max(8).meta({ description: "Shannon entropy, in bits per byte" }),
  })
  .meta({ id: "Entropy" });

export type KeyRequest = z.infer<typeof keyRequestSchema>;
export type KeyContainer = z.infer<typeof keyContainerSchema>;
export type Status = z.infer<typeof statusSchema>;
