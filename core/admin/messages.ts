/** The operators' API, as the Worker serves it and the keyhop command calls it. */
import * as z from "zod";
import { changeSchema } from "../network/changes.ts";

export const applyRequestSchema = z
  .strictObject({
    network: z.record(z.string(), z.unknown()).meta({ description: "The network file, as JSON" }),
    dry_run: z.boolean().default(false),
    allow_key_loss: z
      .boolean()
      .default(false)
      .meta({ description: "Needed for a change that destroys stored key" }),
    if_revision: z
      .int()
      .min(0)
      .optional()
      .meta({ description: "Refuse if the revision is no longer this one" }),
  })
  .meta({ id: "ApplyRequest" });

export const appliedSchema = z
  .object({ revision: z.int(), applied: z.boolean(), changes: z.array(changeSchema) })
  .meta({ id: "Applied" });

export const configSchema = z
  .object({ revision: z.int(), network: z.record(z.string(), z.unknown()) })
  .meta({ id: "Config" });

const via = z
  .array(z.string())
  .meta({ description: "The neighbours that advertise it; none if it is configured here" });

export const networkViewSchema = z
  .object({
    revision: z.int(),
    nodes: z.array(
      z.object({
        name: z.string(),
        display_name: z.string().optional(),
        transit: z.boolean().optional(),
        via,
      }),
    ),
    links: z.array(
      z.object({
        name: z.string(),
        ends: z.array(z.string()),
        weight: z.number(),
        drained: z.boolean(),
        stock_bits: z.int().optional().meta({ description: "As last reported: within a quarter" }),
        bits_per_second: z.int().optional().meta({ description: "The refill rate over about a minute" }),
        via,
      }),
    ),
    saes: z.array(z.object({ id: z.string(), node: z.string(), peer: z.string().optional(), via })),
    neighbours: z.array(z.object({ name: z.string(), fault: z.string().nullable() })),
    conflicts: z.array(z.object({ kind: z.enum(["sae", "node"]), name: z.string(), reason: z.string() })),
  })
  .meta({ id: "NetworkView" });

export type ApplyRequest = z.input<typeof applyRequestSchema>;
export type Applied = z.infer<typeof appliedSchema>;
export type Config = z.infer<typeof configSchema>;
export type NetworkView = z.infer<typeof networkViewSchema>;
