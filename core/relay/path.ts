import { z } from "zod";
import { MAX_HOPS } from "../limits.ts";
import type { LinkEnd } from "../link/link.ts";
import { wireName } from "./batch.ts";

const hopSchema = z
  .object({
    link: z.object({ name: wireName, ends: z.tuple([wireName, wireName]).readonly() }),
    node: wireName,
  })
  .refine(({ link, node }) => link.ends.includes(node), "a hop must leave from an end of its link");

/** The sending end of each link that a batch crosses, in order. */
export type Path = readonly LinkEnd[];

export const pathSchema: z.ZodType<Path> = z.array(hopSchema).min(1).max(MAX_HOPS);

export function hopOf(path: Path, hop: number): LinkEnd {
  const sender = path[hop];
  if (!sender) throw new RangeError(`the path has no hop ${hop}`);
  return sender;
}
