/** The network file's tables for signing. The field names are openKMS's, so that its blocks load as they are. */
import * as z from "zod";
import { expecting, flag, listOf, name, oneOf, table, text, webUrl, wholeNumber } from "../config/fields.ts";
import { MAX_NAME_LENGTH, MAX_SIGNING_KEYS } from "../limits.ts";
import { CHAINS } from "./addresses.ts";
import { policySchema } from "./policy.ts";

export const labelSchema: z.ZodType<string> = name(MAX_NAME_LENGTH);
export const objectIdSchema = wholeNumber(0, 0xffff);

const HRP = 'a bech32 prefix in lower case, such as "cosmos"';

export const keyKindFields = {
  chain: oneOf(...CHAINS),
  address_style: oneOf("cosmos", "evm", "solana").default("cosmos"),
  default_hrp: z
    .string(expecting(HRP))
    .regex(/^[a-z0-9_@.-]{1,40}$/, `must be ${HRP}`)
    .default("cosmos"),
};

const key = table({
  label: labelSchema,
  ...keyKindFields,
  node: name(MAX_NAME_LENGTH).optional(),
  object_id: objectIdSchema.optional(),
  address: text("the key's address").optional(),
  allocatable: flag().default(false),
  derivation_path: z
    .string(expecting("a path in quotes"))
    .regex(/^m(\/\d{1,10}['h]?){1,16}$/, `must be a path such as "m/44'/501'/0'/0'"`)
    .optional(),
  policy: policySchema,
});

export const signingFields = {
  keys: listOf(key, "[[keys]] blocks")
    .max(MAX_SIGNING_KEYS, `may have at most ${MAX_SIGNING_KEYS} entries`)
    .default([]),
  signing: table({ replay_window_secs: wholeNumber(1, 3600).default(120) }).prefault({}),
  pairing: table({
    enabled: flag().default(true),
    pending_ttl_secs: wholeNumber(60, 7 * 86_400).default(900),
    max_pending: wholeNumber(1, 1024).default(32),
    reveal_addresses: flag().default(false),
    balance: table({
      solana_rpc_url: webUrl().optional(),
      cosmos_rest_url: webUrl().optional(),
      query_timeout_ms: wholeNumber(100, 30_000).default(2000),
    }).prefault({}),
  }).prefault({}),
};

export type KeyEntry = z.output<typeof key>;
/** A key whose node is known, whether or not the file spells it out. */
export type ConfiguredKey = KeyEntry & { readonly node: string };
export type PairingSettings = z.output<typeof signingFields.pairing>;
