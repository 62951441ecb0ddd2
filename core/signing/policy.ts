/** A signing key's policy. docs/signing-policy.md says what each field means. */
import * as z from "zod";
import { expecting, flag, listOf, table, text, wholeNumber } from "../config/fields.ts";
import { type Chain, canonicalAddress } from "./addresses.ts";

export const DENOM = /^[a-zA-Z][a-zA-Z0-9/:._-]{2,127}$/;

/** `BigInt()` alone would take "", " 5 ", "0x10" and "-1". */
export function parseAmount(digits: string): bigint | undefined {
  return /^(0|[1-9][0-9]{0,77})$/.test(digits) && BigInt(digits) < 2n ** 256n ? BigInt(digits) : undefined;
}

const AMOUNT = 'a whole number of the smallest unit, in quotes, such as "5000000"';
const amount = z.preprocess(
  (input) => (typeof input === "bigint" || Number.isSafeInteger(input) ? String(input) : input),
  z.string(expecting(AMOUNT)).refine((digits) => parseAmount(digits) !== undefined, `must be ${AMOUNT}`),
);
const rate = wholeNumber(1, 2 ** 32 - 1).optional();
const comment = z.string(expecting("text in quotes")).max(1024, "is over 1024 characters").optional();
const denom = z.string(expecting("a denom in quotes")).regex(DENOM, 'must be a denom, such as "uatom"');

function list<Item extends z.ZodType>(item: Item, example: string): z.ZodDefault<z.ZodArray<Item>> {
  return listOf(item, example).max(1024, "may have at most 1024 entries").default([]);
}

function address(...chains: Chain[]): z.ZodString {
  const what = `a whole ${chains.map((chain) => (chain === "solana" ? "Solana" : "Cosmos")).join(" or ")} address`;
  const canonical = (input: string): string | undefined =>
    chains.map((chain) => canonicalAddress(chain, input)).find(Boolean);
  return z
    .string(expecting(`${what} in quotes`))
    .refine(canonical, `must be ${what}; check it for a typing mistake`)
    .overwrite((input) => canonical(input) ?? input);
}

const solanaAddress = address("solana");
const cosmosAddresses = list(address("cosmos"), '["cosmos1…"]');
const caps = { per_tx_cap: amount.optional(), daily_cap: amount.optional(), comment };
const PREFIX = 'the first bytes of an instruction in hex, such as "e517cb97"; or "" for all';

const program = table({
  id: solanaAddress,
  uncapped_instructions: list(
    z
      .string(expecting(PREFIX))
      .regex(/^([0-9a-fA-F]{2}){0,64}$/, `must be ${PREFIX}`)
      .toLowerCase(),
    '["e517cb97"]',
  ),
  comment,
});

const TYPE_URL = 'a type URL, such as "/cosmos.bank.v1beta1.MsgSend"';

const message = table({
  type_url: z.string(expecting(TYPE_URL)).regex(/^\/[A-Za-z][\w.]{0,254}$/, `must be ${TYPE_URL}`),
  per_tx_cap: z.record(denom, amount, expecting('caps by denom, such as { uatom = "5000" }')).default({}),
  allowed_recipients: cosmosAddresses,
  allowed_contracts: cosmosAddresses,
  allowed_methods: list(text("a method's name"), '["swap"]'),
  allowed_validators: cosmosAddresses,
  allowed_channels: list(text('a channel, such as "channel-0"'), '["channel-0"]'),
  allow_memo: flag().default(false),
  uncapped: flag().default(false),
  comment,
});

export const policySchema = table({
  enabled: flag().default(false),
  max_signs_per_minute: rate,
  max_signs_per_hour: rate,
  max_signs_per_day: rate,
  per_tx_cap_lamports: amount.optional(),
  daily_cap_lamports: amount.optional(),
  fee_cap_lamports: amount.optional(),
  allowed_recipients: list(
    table({
      program: z.string(expecting("text in quotes")).max(256, "is over 256 characters").default(""),
      addresses: list(address("solana", "cosmos"), '["ADDRESS"]'),
    }),
    '[{ addresses = ["ADDRESS"] }]',
  ),

  allowed_programs: list(program, '[{ id = "11111111111111111111111111111111" }]'),
  allowed_mints: list(table({ mint: solanaAddress, ...caps }), '[{ mint = "ADDRESS", daily_cap = "5000" }]'),
  pinned_lookup_tables: list(
    table({ key: solanaAddress, addresses: list(solanaAddress, '["ADDRESS"]') }),
    '[{ key = "ADDRESS", addresses = ["ADDRESS"] }]',
  ),

  allowed_messages: list(message, '[{ type_url = "/cosmos.bank.v1beta1.MsgSend" }]'),
  allowed_denoms: list(
    table({ denom, fee_cap: amount.optional(), ...caps }),
    '[{ denom = "uatom", daily_cap = "5000" }]',
  ),
  chain_ids: list(text("a chain ID").max(50, "is over 50 characters"), '["cosmoshub-4"]'),
  allowed_fee_payers: cosmosAddresses,
  allow_unordered: flag().default(false),
  require_timeout: flag().default(false),
  max_lifetime_secs: wholeNumber(1, 2 ** 31).optional(),
});

export type Policy = z.output<typeof policySchema>;
export type MessageRule = Policy["allowed_messages"][number];
/** The fields that an operator has set over the network file's. */
export type Overlay = Partial<Policy>;

/** An overlay can switch a key off, but cannot switch on one that the network file has off. */
export function withOverlay(baseline: Policy, overlay: Overlay | null): Policy {
  return overlay
    ? { ...baseline, ...overlay, enabled: baseline.enabled && overlay.enabled !== false }
    : baseline;
}

/** Nothing if the policy takes any recipient. */
export function listedRecipients({ allowed_recipients }: Policy): string[] | undefined {
  return allowed_recipients.length > 0 ? allowed_recipients.flatMap(({ addresses }) => addresses) : undefined;
}
