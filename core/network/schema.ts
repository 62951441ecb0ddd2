/** The network file. Parsing is idempotent, so what the directory stores parses again unchanged. */

import * as z from "zod";
import {
  expecting,
  fingerprint,
  fingerprints,
  flag,
  httpsUrl,
  listOf,
  name,
  named,
  oneOf,
  serial,
  table,
  text,
  wholeNumber,
} from "../config/fields.ts";
import { DIALECTS, KEYS_PER_CALL, SAE_ID } from "../etsi020/model.ts";
import { isRecord } from "../json.ts";
import {
  MAX_KEY_BITS,
  MAX_KEYS_PER_REQUEST,
  MAX_NAME_LENGTH,
  MAX_SAE_ID_LENGTH,
  MAX_WEIGHT,
  MIN_WEIGHT,
} from "../limits.ts";
import { sealSchema } from "../seal/schema.ts";
import { signingFields } from "../signing/schema.ts";

export const nameSchema: z.ZodType<string> = name(MAX_NAME_LENGTH);
export const saeIdSchema: z.ZodType<string> = name(MAX_SAE_ID_LENGTH);

const keySize = wholeNumber(8, MAX_KEY_BITS).multipleOf(8, "must be a multiple of 8 (sizes are bits)");
const quota = wholeNumber(0, Number.MAX_SAFE_INTEGER).optional();
const patterns = listOf(saeIdSchema, '["sae-paris", "bank-*"]');
const capacity = wholeNumber(8192, 2 ** 33);

const time = z.preprocess(
  (input) => (input instanceof Date ? input.toISOString() : input),
  z.iso.datetime({ offset: true, ...expecting("a time with its zone, such as 2030-01-31T12:00:00Z") }),
);

const delivery = table({
  default_key_size: keySize.default(256),
  min_key_size: keySize.default(64),
  max_key_size: keySize.default(8192),
  max_keys_per_request: wholeNumber(1, MAX_KEYS_PER_REQUEST).default(1024),
  key_lifetime_seconds: wholeNumber(15 * 60, 30 * 86_400).default(86_400),
  pool_capacity_bits: capacity.default(2 ** 27),
});

/** Where Cloudflare should keep a node's objects. */
export const placeSchema = z.object({
  location_hint: oneOf(
    "wnam",
    "enam",
    "sam",
    "weur",
    "eeur",
    "apac",
    "apac-ne",
    "apac-se",
    "oc",
    "afr",
    "me",
  ).optional(),
  jurisdiction: oneOf("eu", "us", "fedramp", "fedramp-high").optional(),
});

const node = table({
  display_name: text("text in quotes, on one line")
    .max(MAX_NAME_LENGTH, `must be at most ${MAX_NAME_LENGTH} characters`)
    .regex(/^\P{Cc}*$/u, "must be text on one line")
    .optional(),
  bridge_fingerprints: fingerprints,
  local_source: oneOf("random", "folder").default("random"),
  local_capacity_bits: capacity.optional(),
  transit: flag().default(true),
  custody: oneOf("worker", "site").default("worker"),
  storage_key_lifetime_seconds: wholeNumber(5, 366 * 86_400).default(86_400),
  ...placeSchema.shape,
});

const WEIGHT = expecting(`a number from ${MIN_WEIGHT} to ${MAX_WEIGHT}, without quotes`);

const link = table({
  ends: z.tuple([nameSchema, nameSchema], expecting('two nodes, such as ["paris", "brussels"]')),
  capacity_bits: capacity.optional(),
  weight: z.number(WEIGHT).min(MIN_WEIGHT, WEIGHT).max(MAX_WEIGHT, WEIGHT).default(1),
  drained: flag().default(false),
});

const sae = table({
  node: nameSchema,
  fingerprints,
  may_share_with: patterns.optional(),
  max_bits_per_minute: quota,
  max_bits_per_hour: quota,
  max_bits_per_day: quota,
});

const neighbour = table({
  nodes: listOf(nameSchema, '["berlin"]').min(1, "must name at least one node"),
  fingerprints,
  saes: patterns,
  max_transit_bits_per_minute: quota,
  max_transit_bits_per_hour: quota,
  max_transit_bits_per_day: quota,
});

const peer = table({
  node: nameSchema,
  url: httpsUrl,
  saes: listOf(
    saeIdSchema.refine((id) => SAE_ID.test(id), "must be 1 to 64 characters that are legal in a URI"),
    '["sae-x"]',
  ),
  fingerprints,
  dialect: oneOf(...DIALECTS).default("1.1.1"),
  mode: oneOf("async", "sync").default("async"),
  callback_url: httpsUrl.optional(),
  timeout_ms: wholeNumber(100, 25_000).default(10_000),
  retry_seconds: wholeNumber(1, 86_400).default(600),
  max_keys_per_request: wholeNumber(1, KEYS_PER_CALL).default(KEYS_PER_CALL),
  prefill_keys: wholeNumber(0, KEYS_PER_CALL).default(0),
  prefill_seconds: wholeNumber(1, 86_400).default(300),
  max_bits_per_minute: quota,
  max_bits_per_hour: quota,
  max_bits_per_day: quota,
});

const ca = table({
  certificate: text("the CA's certificate in PEM form (or name a file with certificate_file)"),
  certificate_file: z.never("is read by `keyhop apply`; send its text as certificate").optional(),
  role: oneOf("sae", "bridge", "neighbour", "peer"),
  nodes: listOf(nameSchema, '["paris"]').default([]),
  peers: listOf(nameSchema, '["vendor-x"]').default([]),
  serials: named(serial, saeIdSchema, '{ "70:F4:4F" = "sae-paris" }'),
  revoked_serials: listOf(serial, '["70:F4:4F"]').default([]),
});

export const networkFileSchema = table({
  version: z.literal(1, "must be 1, without quotes; a later version needs a later Keyhop").default(1),
  certificates_file: z.never("is read by `keyhop apply`; send its fingerprints instead").optional(),
  revoked_fingerprints: fingerprints,
  retiring_fingerprints: named(fingerprint, time, '{ "AB:CD:…" = 2030-01-31T12:00:00Z }'),
  delivery: delivery.prefault({}),
  nodes: named(nameSchema, node, "[nodes.paris]"),
  links: named(nameSchema, link, "[links.paris-brussels]"),
  saes: named(saeIdSchema, sae, "[saes.sae-paris]"),
  neighbours: named(nameSchema, neighbour, "[neighbours.east]"),
  peers: named(nameSchema, peer, "[peers.vendor-x]"),
  cas: named(nameSchema, ca, "[cas.site]"),
  metrics: table({ public: flag().default(false) }).prefault({}),
  journal: table({ retention_days: wholeNumber(1, 36_500).default(365) }).prefault({}),
  ...signingFields,
  seal: sealSchema.optional(),
});

export type NetworkFile = z.output<typeof networkFileSchema>;
export type Delivery = NetworkFile["delivery"];
export type CaEntry = NetworkFile["cas"][string];

/** A provider's URL may hold its API key, and the digest of a weak API key gives it away. */
export const SENSITIVE_FIELD = /(rpc_url|rest_url|full_nodes|api_key_sha256)$/;

export function hideSensitive(field: string, value: unknown): unknown {
  return SENSITIVE_FIELD.test(field) && !isRecord(value) ? undefined : value;
}

export function withoutSensitive(file: NetworkFile): Record<string, unknown> {
  return {
    ...file,
    ...JSON.parse(JSON.stringify({ pairing: file.pairing, seal: file.seal }, hideSensitive)),
  };
}
