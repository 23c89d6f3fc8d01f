// Makes HTML and SVG elements. A user's text only ever goes in as text.

const byId = (id) => document.getElementById(id);

function addElement(parent, name, properties) {
  return parent.appendChild(Object.assign(document.createElement(name), properties));
}

function addSvg(parent, name, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  element.textContent = text;
  return parent.appendChild(setAttributes(element, attributes));
}

function setAttributes(element, attributes) {
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return element;
}

/** Return where a pointer event is in an element, in pixels. */
function pointerIn(element, event) {
  const { left, top } = element.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

/** A label that follows the pointer, and stays inside its parent. */
class Tip {
  constructor(parent) {
    this.parent = parent;
    this.element = addElement(parent, "div", { className: "tip", hidden: true });
    parent.addEventListener("pointerleave", () => this.hide());
  }

  show(text, [x, y]) {
    const { element, parent } = this;
    Object.assign(element, { textContent: text, hidden: false });
    const left = x + 12 + element.offsetWidth < parent.clientWidth ? x + 12 : x - 12 - element.offsetWidth;
    element.style.left = `${Math.max(left, 0)}px`;
    element.style.top = `${Math.max(y - 6 - element.offsetHeight, 0)}px`;
  }

  hide() {
    this.element.hidden = true;
  }
}
