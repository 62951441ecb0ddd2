/** What one deployment asks of its neighbour, as a POST of CBOR by way of its bridge. None of it is key. */

import * as z from "zod";
import { MAX_BATCH_BYTES, MAX_HOPS } from "../limits.ts";
import { claimSchema } from "../link/fair-shares.ts";
import { grantRequestSchema, grantSchema } from "../link/grant.ts";
import { tagSchema } from "../link/one-time-tag.ts";
import { standingSchema } from "../link/standing.ts";
import { syncReplySchema, syncRequestSchema } from "../link/sync.ts";
import { partiesSchema } from "../relay/batch.ts";
import { errandSchema, fatesSchema } from "../relay/errand.ts";
import { relayMessageSchema } from "../relay/message.ts";
import { hopNumber, pathSchema, wireLink } from "../relay/path.ts";
import { tableSchema } from "../routing/adverts.ts";

export const NEIGHBOUR_PATH = "/neighbour/v1";

const bytes = z
  .int()
  .min(0)
  .max(2 ** 31);
const timeoutMs = z.int().min(1).max(30_000);

const surveySchema = partiesSchema.extend({
  path: pathSchema,
  hop: hopNumber,
  /** 0 only looks. */
  neededBytes: z.int().min(0).max(MAX_BATCH_BYTES),
  timeoutMs,
});

const legSchema = z.object({ stockBytes: bytes, overheadBytes: bytes, capacityBytes: bytes });

export const NEIGHBOUR_METHODS = {
  /** Trades the caller's table for the callee's. */
  advertise: { params: tableSchema, result: tableSchema },

  // Between the two ends of a link
  sync: { params: z.object({ link: wireLink, request: syncRequestSchema }), result: syncReplySchema },
  standing: { params: z.object({ link: wireLink }), result: standingSchema },
  nudge: { params: z.object({ link: wireLink }), result: z.null() },
  grant: { params: z.object({ link: wireLink, request: grantRequestSchema }), result: grantSchema },
  grantable: { params: z.object({ link: wireLink, claim: claimSchema }), result: bytes },

  /** What each link after this hop can give. It spends nothing. */
  survey: { params: surveySchema, result: z.array(legSchema).max(MAX_HOPS) },
  /** Carries a message to the end of its path, and gives this hop's acknowledgement. */
  relay: { params: z.object({ message: relayMessageSchema, timeoutMs }), result: tagSchema },
  errand: { params: errandSchema, result: fatesSchema },
};

export type Survey = z.infer<typeof surveySchema>;
/** What one link of a path can give. */
export type Leg = z.infer<typeof legSchema>;
