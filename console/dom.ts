/** Elements are built, never parsed, so no name can become markup. */

export type Child = Node | string | number | false | null | undefined | readonly Child[];

const EVENTS = ["onclick", "oninput", "onchange", "onsubmit", "onkeydown"] as const;

type Props = Readonly<Record<string, string | number | boolean | undefined | ((event: never) => unknown)>>;

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  props: Props = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return filled(document.createElement(tag), props, children);
}

export function svg(tag: keyof SVGElementTagNameMap, props: Props = {}, ...children: Child[]): SVGElement {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), props, children);
}

export function valueIn(event: Event): string {
  return (event.target as HTMLInputElement).value;
}

/**
 * Makes `live` look like `wanted` in place, so that focus, scrolling and typing outlast a refresh. An element
 * whose `data-key` differs is another thing, and takes over neither focus nor a click.
 */
export function patch(live: Element, wanted: Element): void {
  for (const { name } of [...live.attributes])
    if (!wanted.hasAttribute(name) && name !== "open") live.removeAttribute(name);
  for (const { name, value } of wanted.attributes)
    if (live.getAttribute(name) !== value) live.setAttribute(name, value);
  for (const event of EVENTS) Reflect.set(live, event, Reflect.get(wanted, event));

  const keyOf = (node: Node): string =>
    `${node.nodeName} ${node instanceof Element && node.getAttribute("data-key")}`;
  const spare = new Map<string, ChildNode[]>();
  for (const node of live.childNodes) spare.set(keyOf(node), [...(spare.get(keyOf(node)) ?? []), node]);
  const pairs = [...wanted.childNodes].map((fresh) => ({ fresh, old: spare.get(keyOf(fresh))?.shift() }));
  for (const node of [...spare.values()].flat()) node.remove();
  for (const [i, { fresh, old }] of pairs.entries()) {
    if (old instanceof Element) patch(old, fresh as Element);
    else if (old && old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    if (live.childNodes[i] !== (old ?? fresh)) live.insertBefore(old ?? fresh, live.childNodes[i] ?? null);
  }
}

function filled<Made extends Element>(element: Made, props: Props, children: Child[]): Made {
  for (const [name, value] of Object.entries(props)) {
    if (typeof value === "function") Reflect.set(element, name, value);
    else if (value !== undefined && value !== false)
      element.setAttribute(name, value === true ? "" : `${value}`);
  }
  const add = (child: Child): void => {
    if (Array.isArray(child)) child.forEach(add);
    else if (child instanceof Node) element.append(child);
    else if (child || child === 0) element.append(`${child}`);
  };
  add(children);
  return element;
}
