import * as z from "zod";
import { MAX_HOPS } from "../limits.ts";
import { farEndOf, type LinkEnd } from "../link/link.ts";
import { wireName } from "./batch.ts";

export const wireLink = z.object({ name: wireName, ends: z.tuple([wireName, wireName]).readonly() });

export const hopNumber = z
  .int()
  .min(0)
  .max(MAX_HOPS - 1);

const hopSchema = z
  .object({ link: wireLink, node: wireName })
  .refine(({ link, node }) => link.ends.includes(node), "a hop must leave from an end of its link");

/** The sending end of each link that a batch crosses, in order. */
export type Path = readonly LinkEnd[];

export const pathSchema: z.ZodType<Path> = z
  .array(hopSchema)
  .min(1)
  .max(MAX_HOPS)
  .refine((path) => {
    const nodes = nodesOn(path);
    return new Set(nodes).size === nodes.length && path.every(({ node }, hop) => node === nodes[hop]);
  }, "a path must join up, and pass no node twice");

export function nodesOn(path: Path): string[] {
  return [...path.slice(0, 1).map(({ node }) => node), ...path.map((sender) => farEndOf(sender).node)];
}

export function hopOf(path: Path, hop: number): LinkEnd {
  const sender = path[hop];
  if (!sender) throw new RangeError(`the path has no hop ${hop}`);
  return sender;
}
