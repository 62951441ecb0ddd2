/**
 * The exchange that confirms blocks. The first end sends its whole open state and the second
 * answers with its own, so a message that is lost or repeated does no harm.
 */
import * as z from "zod";
import { MAX_OPEN_BLOCKS } from "../limits.ts";
import { rangesSchema } from "../ranges.ts";
import { tagSchema } from "./one-time-tag.ts";
import { listingSchema, setAsideCauseSchema, ticketSchema } from "./ticket.ts";

const count = z.int().min(0);
const id = z.string().max(64);

export const syncRequestSchema = z.object({
  /** Changes when a pool loses its key, which tells the far end to drop its copy. */
  incarnation: id,
  lastBlock: count,
  open: z
    .array(
      z.object({
        block: count,
        /** Left out once the second end is known to have it. */
        ticket: ticketSchema.optional(),
        proof: z.object({ tag: tagSchema, address: count }).optional(),
      }),
    )
    .max(MAX_OPEN_BLOCKS),
  listingId: id,
});

export const syncReplySchema = z.object({
  incarnation: id,
  lastBlock: count,
  open: z
    .array(
      z.object({
        block: count,
        proof: z.object({ tag: tagSchema, gaps: rangesSchema }).optional(),
        failure: setAsideCauseSchema.optional(),
      }),
    )
    .max(MAX_OPEN_BLOCKS),
  /** Left out while the first end has the latest. */
  listing: listingSchema.optional(),
});

export type SyncRequest = z.infer<typeof syncRequestSchema>;
export type SyncReply = z.infer<typeof syncReplySchema>;
