/** The signer's API, as the Worker serves it and the keyhop command calls it. The shapes are openKMS's. */
import * as z from "zod";
import { CHAINS } from "./addresses.ts";
import { DENOM } from "./policy.ts";
import { remarkSchema } from "./review.ts";

const time = z.int().meta({ description: "Unix seconds" });
const chain = z.enum(CHAINS);
const address = z.string().nullable().meta({ description: "null until the key's bridge has been reached" });
const policy = z
  .record(z.string(), z.unknown())
  .meta({ id: "Policy", description: "As in the network file" });
const shortText = z.string().max(256);

export const solanaRequestSchema = z
  .object({
    label: z.string(),
    message_b64: z.string(),
    address_lookup_tables: z.array(z.object({ key: shortText, addresses: z.array(z.string()) })).nullish(),
    expected_chain_id: shortText.nullish(),
  })
  .meta({ id: "SolanaRequest" });

export const cosmosRequestSchema = z
  .object({ label: z.string(), sign_doc_b64: z.string(), expected_chain_id: shortText })
  .meta({ id: "CosmosRequest" });

export const signatureSchema = z.object({ signature_b64: z.base64() }).meta({ id: "Signature" });

const countSchema = z.object({ limit: z.int(), used: z.int(), window_secs: z.int() });

export const snapshotSchema = z
  .object({
    label: z.string(),
    chain,
    address,
    object_id: z.int(),
    derivation_path: z.string().nullable(),
    effective_enabled: z.boolean(),
    policy,
    uncapped: z.array(z.string()).meta({ description: "What is signed although no cap bounds it" }),
    runtime: z.object({
      effective_enabled: z.boolean(),
      enabled_override: z.boolean().nullable(),
      daily_spend: z.array(
        z.object({
          token: z.string().meta({ description: '"native", or a mint' }),
          denom: z.string().optional(),
          chain_id: z.string().optional(),
          day_unix: time,
          spent: z.string().meta({ description: "Over the last 24 hours" }),
          cap: z.string().nullable(),
        }),
      ),
      sign_counts: z.partialRecord(z.enum(["per_minute", "per_hour", "per_day"]), countSchema),
    }),
  })
  .meta({ id: "Snapshot" });

export const adminSnapshotSchema = snapshotSchema
  .extend({
    policy_source: z.enum(["config", "config+overlay"]),
    baseline_policy: policy,
    overlay: policy.optional(),
    held: z.string().nullable().meta({ description: "Why it signs nothing until an operator releases it" }),
    in_flight: z.int(),
    remarks: z.array(remarkSchema),
  })
  .meta({ id: "AdminSnapshot" });

export const overlayRequestSchema = policy;

export const checkRequestSchema = z
  .object({ transaction_b64: z.string().meta({ description: "A Solana message, or a Cosmos SignDoc" }) })
  .meta({ id: "CheckRequest" });

export const verdictSchema = z
  .object({
    decision: z.enum(["allow", "deny"]),
    code: z.string().optional(),
    reason: z.string().optional(),
    calls: z.array(z.string()),
    uncapped: z.array(z.string()),
    spends: z.array(
      z.object({ kind: z.string(), asset: z.string(), amount: z.string(), recipient: z.string().optional() }),
    ),
  })
  .meta({ id: "Verdict" });

const assetSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("native") }),
  z.object({ kind: z.literal("spl"), mint: z.string().max(44) }),
  z.object({ kind: z.literal("denom"), denom: z.string().regex(DENOM) }),
]);
const pick = z.enum(["most", "least", "random"]);
const anyCase = <Schema extends z.ZodType>(schema: Schema): z.ZodType<z.output<Schema>> =>
  z.preprocess((input) => (typeof input === "string" ? input.toLowerCase() : input), schema);

export const pairRequestSchema = z
  .object({
    client_id: shortText,
    label: shortText.nullish(),
    chain: anyCase(chain).nullish(),
    pick: anyCase(pick).nullish(),
    asset: assetSchema.nullish(),
    display_name: shortText.nullish(),
    bearer: shortText.nullish().meta({ description: "okms_ and 64 hex digits, made by the client" }),
  })
  .meta({ id: "PairRequest" });

export const requestedSchema = z.object({
  request_id: z.uuid(),
  status: z.literal("pending"),
  expires_at: time,
});

export const pollSchema = z
  .object({
    status: z.enum(["pending", "approved"]),
    request_id: z.uuid(),
    label: z.string(),
    expires_at: time.optional(),
    token: z.string().optional().meta({ description: "Once, if the server made it" }),
    policy: snapshotSchema.optional(),
  })
  .meta({ id: "PairingPoll" });

export const pendingSchema = z
  .object({
    id: z.string(),
    client_id: z.string(),
    request_kind: z.enum(["labeled", "auto"]),
    label: z.string().nullable(),
    chain: chain.nullable(),
    pick: pick.nullable(),
    asset: assetSchema.nullable(),
    display_name: z.string().nullable(),
    requested_at: time,
    expires_at: time,
  })
  .meta({ id: "Pending" });

export const pairingSchema = z
  .object({ id: z.uuid(), client_id: z.string(), label: z.string(), paired_at: time, revoked_at: z.null() })
  .meta({ id: "Pairing" });

export const approveRequestSchema = z.object({ label: shortText.nullish() });

export const approvalSchema = z
  .object({
    pairing_id: z.uuid(),
    client_id: z.string(),
    label: z.string(),
    pick: pick.optional(),
    token: z.string().optional(),
    bearer_source: z.enum(["server", "client"]),
  })
  .meta({ id: "Approval" });

export const poolSchema = z
  .object({
    chains: z.partialRecord(
      chain,
      z.object({
        configured: z.int(),
        allocatable: z.int(),
        paired: z.int(),
        reserved: z.int(),
        can_allocate: z.boolean(),
      }),
    ),
    keys: z.array(z.object({ label: z.string(), chain, allocatable: z.boolean(), address })).optional(),
  })
  .meta({ id: "Pool" });

export type Snapshot = z.infer<typeof snapshotSchema>;
export type AdminSnapshot = z.infer<typeof adminSnapshotSchema>;
export type Verdict = z.infer<typeof verdictSchema>;
export type Asset = z.infer<typeof assetSchema>;
export type PairRequest = z.infer<typeof pairRequestSchema>;
export type Requested = z.infer<typeof requestedSchema>;
export type Poll = z.infer<typeof pollSchema>;
export type Pending = z.infer<typeof pendingSchema>;
export type Pairing = z.infer<typeof pairingSchema>;
export type Approval = z.infer<typeof approvalSchema>;
export type Pool = z.infer<typeof poolSchema>;
