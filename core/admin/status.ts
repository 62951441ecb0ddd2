/** What operators see of a deployment's health. Times are Unix milliseconds. */

import * as z from "zod";
import { setAsideCauseSchema } from "../link/ticket.ts";
import { custodyStatusSchema } from "./custody.ts";
import { networkViewSchema } from "./messages.ts";

const poolStatusSchema = z.object({
  link: z.string(),
  stock_bits: z.int(),
  capacity_bits: z.int(),
  unconfirmed_bits: z.int(),
  entropy: z.number(),
  set_aside_bits: z.partialRecord(setAsideCauseSchema, z.int()),
  source_fault: z.string().nullable(),
  refill_bits_per_second: z.number().meta({ description: "Over the last five minutes" }),
  use_bits_per_second: z.number(),
  dry_in_seconds: z
    .int()
    .nullable()
    .meta({ description: "At those rates; null if the stock is not falling" }),
});

export const nodeStatusSchema = z
  .object({
    node: z.string(),
    bridge_connected: z.boolean(),
    bridge_certificate_expires_at: z.int().nullable(),
    custody: custodyStatusSchema,
    links: z.array(poolStatusSchema),
  })
  .meta({ id: "NodeStatus" });

export const historySchema = z
  .array(
    z.object({
      at: z.int(),
      stock_bits: z.int(),
      confirmed_bits: z.int().meta({ description: "All that has ever come in" }),
    }),
  )
  .meta({ id: "LinkHistory", description: "Oldest first. Between points nothing changed" });

const concernSchema = z.object({
  severity: z.enum(["fault", "warning"]),
  kind: z.enum(["deployment", "node", "link", "sae", "neighbour", "key"]),
  name: z.string(),
  text: z.string(),
  fix: z.string(),
});

export const statusSchema = z
  .object({
    time: z.int(),
    version: z.string(),
    network: networkViewSchema,
    nodes: z.array(nodeStatusSchema),
    concerns: z.array(concernSchema).meta({ description: "Faults first. None if all is well" }),
  })
  .meta({ id: "DeploymentStatus" });

export const pathQuerySchema = z.object({ master: z.string(), slave: z.string() });

export const saePathSchema = z
  .object({
    nodes: z.array(z.string()),
    links: z.array(z.string()),
    key_source: z.enum(["qkd", "local_folder", "random"]),
    deliverable_keys: z.int().meta({ description: "Of the default size, apart from any that are buffered" }),
    obstacle: z.string().optional(),
  })
  .meta({ id: "SaePath" });

export const whoAmISchema = z
  .object({
    time: z.int(),
    certificate: z
      .object({
        fingerprint: z.string(),
        expires_at: z.int().nullable(),
        is_whole: z
          .boolean()
          .meta({ description: "Whether the certificate itself came too, as a CA's check needs" }),
      })
      .nullable(),
    role: z.enum(["sae", "bridge", "neighbour", "peer", "unnamed"]).optional(),
    name: z.string().optional(),
    links: z.array(z.string()).optional().meta({ description: "For a bridge: those that it must feed" }),
    refusal: z.string().optional(),
  })
  .meta({ id: "WhoAmI" });

export type PoolStatus = z.infer<typeof poolStatusSchema>;
export type NodeStatus = z.infer<typeof nodeStatusSchema>;
export type LinkHistory = z.infer<typeof historySchema>;
export type Concern = z.infer<typeof concernSchema>;
export type DeploymentStatus = z.infer<typeof statusSchema>;
export type SaePath = z.infer<typeof saePathSchema>;
export type WhoAmI = z.infer<typeof whoAmISchema>;
