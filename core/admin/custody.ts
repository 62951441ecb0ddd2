import * as z from "zod";

export const custodyStatusSchema = z.object({
  mode: z.enum(["worker", "site"]),
  storage_key_made_at: z.int().nullable().meta({ description: "Of the site's current key" }),
  objects: z.int(),
  objects_to_move: z.int().meta({ description: "Those that may hold key under an earlier storage key" }),
  objects_unreadable: z.int().meta({ description: "Of those, the ones whose Worker secret is missing" }),
  has_keys_to_destroy: z.boolean(),
  fault: z.string().nullable(),
  last_loss: z
    .object({ at: z.int(), cause: z.string() })
    .nullable()
    .meta({ description: "When an object last dropped its key" }),
});

export const custodySchema = z
  .object({
    has_previous_secret: z.boolean().meta({ description: "Whether the Worker has STORAGE_KEY_PREVIOUS" }),
    nodes: z.array(custodyStatusSchema.extend({ node: z.string() })),
  })
  .meta({ id: "Custody" });

export const rotateRequestSchema = z.strictObject({
  node: z.string().optional().meta({ description: "Leave out for all" }),
});

export type CustodyStatus = z.infer<typeof custodyStatusSchema>;
export type Custody = z.infer<typeof custodySchema>;
