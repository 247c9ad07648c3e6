// Builds the page from nodes, never from markup, so that no string can become an element.

export type Content = Node | string | false | undefined;
type Attributes = Record<string, string | number>;

const INVISIBLE = /([\p{Cc}\p{Cf}\p{Zl}\p{Zp}])/u;

const present = (content: Content[]) =>
  content.filter((each) => each !== false && each !== undefined);

function fill<E extends Element>(element: E, attributes: Attributes, content: Content[]): E {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...present(content));
  return element;
}

export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...content: Content[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), attributes, content);
}

export function svg(tag: string, attributes: Attributes = {}, ...content: Content[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, content);
}

/** Text that someone else wrote. It cannot reorder its neighbours, and hides no character. */
export function verbatim(text: string): HTMLElement {
  const parts = text.split(INVISIBLE).map((part, at) => {
    if (at % 2 === 0) return part;
    const code = part.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0');
    return html('span', { class: 'escape' }, `U+${code}`);
  });
  return html('bdi', { dir: 'ltr' }, ...parts);
}

export function byId<E extends HTMLElement = HTMLElement>(id: string): E {
  const element = document.querySelector<E>(`#${id}`);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/** Leaves alone what has not changed, so that a selection survives and nothing is announced twice. */
export function show(parent: Element, ...content: Content[]): void {
  const nodes = present(content).map((each) => (typeof each === 'string' ? new Text(each) : each));
  nodes.forEach((node, at) => {
    const old = parent.childNodes.item(at) as ChildNode | null;
    if (!old) parent.append(node);
    else if (isSameShell(old, node)) show(old, ...node.childNodes);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild?.remove();
}

function isSameShell(old: Node, node: Node): old is Element {
  return old instanceof Element && old.cloneNode().isEqualNode(node.cloneNode());
}
