/** How a pool that wakes finds out from its far end that it has gone back in time. None of it is key. */
import * as z from "zod";

export const standingSchema = z.object({
  incarnation: z.string().max(64),
  farIncarnation: z.string().max(64).nullable(),
  /** The last block that this end knows the other to have heard of. */
  lastShared: z.int().min(0),
  /** The end of the highest range that this end has seen the other spend or grant. */
  seenUpTo: z.int().min(0),
});

export type Standing = z.infer<typeof standingSchema>;

export interface OwnRecord extends Pick<Standing, "incarnation" | "farIncarnation"> {
  readonly lastBlock: number;
  readonly spentUpTo: number;
  /** It holds key that both ends have proved. */
  readonly hasKey: boolean;
}

/** An end commits before it tells, so the far end can know more of it than it does only after a restore. */
export function isBehind(own: OwnRecord, far: Standing): boolean {
  if (far.farIncarnation === own.incarnation) {
    return (
      (own.farIncarnation ?? far.incarnation) === far.incarnation &&
      (far.seenUpTo > own.spentUpTo || far.lastShared > own.lastBlock)
    );
  }
  // The far end knows a later incarnation of this one.
  return own.hasKey && own.farIncarnation === far.incarnation && far.farIncarnation !== null;
}
