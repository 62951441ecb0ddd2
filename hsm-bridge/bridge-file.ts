/** The bridge file: all that is local to a site. The cloud side can name these things, and no more. */
import * as z from "zod";
import {
  expecting,
  fingerprints,
  flag,
  httpsUrl,
  listOf,
  named,
  oneOf,
  table,
  text,
  wholeNumber,
} from "../core/config/fields.ts";
import { MAX_KEY_BITS, MAX_KEYS_PER_BLOCK } from "../core/limits.ts";
import { nameSchema, saeIdSchema } from "../core/network/schema.ts";
import { keyKindFields, labelSchema, objectIdSchema } from "../core/signing/schema.ts";

const path = text("a path in quotes");

const secret = table({
  file: path.optional(),
  env: text("the name of an environment variable").optional(),
}).refine(
  ({ file, env }) => (file === undefined) !== (env === undefined),
  'must be { file = "PATH" } or { env = "NAME" }',
);

const tls = {
  cert: path.optional(),
  key: path.optional(),
  pkcs12: path.optional(),
  passphrase: secret.optional(),
  ca: path.optional(),
  server_name: text("the name in the server's certificate").optional(),
  server_fingerprints: fingerprints,
};

const folder = table({
  path,
  extensions: listOf(text('an extension, such as "cor"'), '["cor"]')
    .min(1, "must not be empty; leave it out to take every file")
    .optional(),
  delete_after_import: flag().default(false),
  settle_ms: wholeNumber(0, 3_600_000).default(1000),
});

const device = table({
  url: httpsUrl,
  far_sae_id: saeIdSchema,
  ...tls,
  enc_keys_method: oneOf("GET", "POST").default("GET"),
  dec_keys_method: oneOf("GET", "POST").default("POST"),
  key_size: wholeNumber(8, MAX_KEY_BITS).multipleOf(8, "must be a multiple of 8 (sizes are bits)").optional(),
  max_keys_per_request: wholeNumber(1, MAX_KEYS_PER_BLOCK).optional(),
  timeout_ms: wholeNumber(100, 600_000).default(30_000),
  max_lag_ms: wholeNumber(0, 3_600_000).default(30_000),
});

const link = table({ folder: folder.optional(), device: device.optional() }).refine(
  (sources) => (sources.folder === undefined) !== (sources.device === undefined),
  "needs exactly one source; give it a [links.NAME.folder] or a [links.NAME.device] table",
);

const token = table({
  module: path.optional(),
  label: text("the token's label").optional(),
  pin: secret.optional(),
  environment: z.record(z.string(), text("text in quotes"), expecting('{ NAME = "value" }')).default({}),
  software_file: path.optional(),
  sessions: wholeNumber(1, 64).default(4),
  max_queue: wholeNumber(0, 4096).default(256),
}).refine(
  ({ module, label, pin, software_file }) => (software_file ? !module && !label && !pin : module && label),
  "needs module and label for an HSM, or else software_file alone",
);

const key = table({
  ...keyKindFields,
  object_id: objectIdSchema.optional(),
  max_signs_per_minute: wholeNumber(1, 1_000_000).default(6000),
});

export const bridgeFileSchema = table({
  version: z.literal(1, "must be 1, without quotes; a later version needs a later Keyhop").default(1),
  state_dir: path,
  tunnel: table({ url: httpsUrl, ...tls, heartbeat_ms: wholeNumber(100, 30_000).default(15_000) }),
  links: named(nameSchema, link, "[links.paris-brussels.folder]"),
  local_folder: folder.optional(),
  neighbours: named(nameSchema, table({ url: httpsUrl, ...tls }), "[neighbours.east]"),
  peers: named(nameSchema, table({ url: httpsUrl, ...tls }), "[peers.vendor-x]"),
  token: token.optional(),
  keys: named(labelSchema, key, "[keys.solana-hot-0]"),
});

export type BridgeFile = z.output<typeof bridgeFileSchema>;

export type TlsFields = z.output<z.ZodObject<typeof tls>>;
export type SecretField = z.output<typeof secret>;
export type FolderSettings = z.output<typeof folder>;
export type DeviceFields = z.output<typeof device>;
