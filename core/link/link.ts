/** A link's identity is its name and its ends, in order. Change either and it is another link. */
export interface Link {
  readonly name: string;
  readonly ends: readonly [first: string, second: string];
}

/** One end of a link: what a KeyPool stands for. */
export interface LinkEnd {
  readonly link: Link;
  readonly node: string;
}

/** A node's own key folder is a link from the node to itself, under this name. */
export const LOCAL_LINK = "(local)";

export function endOf({ name, ends }: Link, node: string): LinkEnd {
  return { link: { name, ends }, node };
}

export function isLocal(link: Link): boolean {
  return link.ends[0] === link.ends[1];
}

export function isFirstEnd({ link, node }: LinkEnd): boolean {
  return link.ends[0] === node;
}

export function farEndOf(end: LinkEnd): LinkEnd {
  return { link: end.link, node: end.link.ends[isFirstEnd(end) ? 1 : 0] };
}

/** Tells links apart across deployments, whose operators may choose the same name. */
export function linkKey({ name, ends }: Link): string {
  return JSON.stringify([name, ...ends]);
}
