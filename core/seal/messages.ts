import * as z from "zod";

const fixed = (lengthBytes: number): z.ZodString =>
  z.string().meta({ description: `${lengthBytes} bytes, in base64 or hex` });

export const fetchKeySchema = z
  .object({
    ptb: z.string().meta({ description: "Base64 of a ProgrammableTransaction" }),
    enc_key: fixed(48),
    enc_verification_key: fixed(96),
    request_signature: fixed(64),
    certificate: z.object({
      user: z.string(),
      session_vk: fixed(32),
      creation_time: z.number().min(0).multipleOf(1),
      ttl_min: z.int().min(0),
      signature: z.string().max(16_384),
      mvr_name: z.string().max(512).nullish(),
    }),
  })
  .meta({ id: "FetchKeyRequest" });

export const keysSchema = z
  .object({
    decryption_keys: z.array(
      z.union([
        z.object({ id: z.array(z.int()), encrypted_key: z.array(z.base64()).length(2) }),
        z
          .object({ id: z.hex(), encrypted_key: z.object({ 0: z.hex(), 1: z.hex() }) })
          .meta({ description: "For a request in hex" }),
      ]),
    ),
  })
  .meta({ id: "DecryptionKeys" });

export const serviceSchema = z.object({ service_id: z.string(), pop: z.string() });

export const switchRequestSchema = z.strictObject({
  client: z.string().optional(),
  package_id: z.string().optional(),
});

export const sealStatusSchema = z
  .object({
    configured: z.boolean(),
    services: z.array(
      z.object({ object_id: z.string(), client: z.string().optional(), enabled: z.boolean() }),
    ),
    switched_off: z.array(z.string()).meta({ description: '"server", "client NAME" or "package ID"' }),
    outcomes: z
      .record(z.string(), z.number())
      .meta({ description: 'Requests so far: "released", or an error\'s name' }),
  })
  .meta({ id: "SealStatus" });

export type SealStatus = z.infer<typeof sealStatusSchema>;
