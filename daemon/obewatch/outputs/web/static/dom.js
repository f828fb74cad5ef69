// Building and updating elements. Strings only ever become text nodes, never markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const h = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Change `parent` in place, so that focus, scrolling and a click in progress all survive. */
export function update(parent, ...children) {
  const fresh = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  fresh.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (!sameThing(old, node)) old.replaceWith(node);
    else if (!old.isEqualNode(node)) mend(old, node);
  });
  while (parent.childNodes.length > fresh.length) parent.lastChild.remove();
}

// A button never turns into another alarm's button under the operator's finger.
const sameThing = (old, node) =>
  old.nodeName === node.nodeName && old.dataset?.key === node.dataset?.key;

function mend(old, node) {
  if (old instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  update(old, ...node.childNodes);
}

/** A button whose click main.js passes to the command of that name. */
export const button = (command, value, label, attributes = {}) =>
  h("button", { type: "button", "data-do": command, "data-key": value, ...attributes }, label);

export const heading = (title, ...rest) => h("header", {}, h("h2", {}, title), ...rest);

export const empty = (text) => h("p", { class: "empty" }, text);
