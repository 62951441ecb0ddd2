/** Orders about keys that cross a border, sent to the node of one of their SAEs. They hold no key, and spend none. */
import * as z from "zod";
import { MAX_HOPS, MAX_KEYS_PER_REQUEST } from "../limits.ts";
import { extensionSchema, keyIdSchema, partiesSchema, wireSae } from "./batch.ts";

/** Longer than a peer may be given to acknowledge. */
export const ERRAND_MS = 28_000;

export const errandSchema = partiesSchema.extend({
  /**
   * - `hand over`: from the master's side, to a foreign target's border node, whose inbox holds the keys.
   * - `void`: from the master's side, to a target's node.
   * - `recall`: from a foreign target's side, to the master's node.
   */
  action: z.enum(["hand over", "void", "recall"]),
  /** The target that it is for, or for a recall, from. */
  target: wireSae.shape.id,
  ids: z.array(keyIdSchema).min(1).max(MAX_KEYS_PER_REQUEST).readonly(),
  mandatory: extensionSchema.optional(),
  optional: extensionSchema.optional(),
  hopsLeft: z.int().min(0).max(MAX_HOPS).optional(),
});

/** How one key fared, and the extensions that its acknowledgement had for it and for its group. */
const fateSchema = z.object({
  isDone: z.boolean(),
  own: extensionSchema.optional(),
  shared: extensionSchema.optional(),
});

export const fatesSchema = z.array(fateSchema).max(MAX_KEYS_PER_REQUEST);

export type Errand = z.infer<typeof errandSchema>;
export type Fate = z.infer<typeof fateSchema>;
