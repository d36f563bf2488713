// All text reaches a page through `textContent`, so no name can become markup.

export const find = (selector, within = document) => within.querySelector(selector);

export const copy = (template) => find(`template#${template}`).content.firstElementChild.cloneNode(true);

export function write(within, texts) {
  for (const [selector, text] of Object.entries(texts)) {
    const node = find(selector, within);
    if (node.textContent !== text) node.textContent = text;
  }
}

export function show(within, shown) {
  for (const [selector, wanted] of Object.entries(shown)) find(selector, within).toggleAttribute("hidden", !wanted);
}

export function fillBar(bar, share) {
  bar.style.setProperty("--share", `${(100 * Math.min(Math.max(share || 0, 0), 1)).toFixed(1)}%`);
}

// One child for each item. A child stays for as long as its key does, so that focus and clicks survive.
export function list(parent, template, items, keyOf, update) {
  const former = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const keys = items.map((item, i) => String(keyOf(item, i)));
  const kept = new Set(keys);
  for (const [key, child] of former) if (!kept.has(key)) child.remove();
  items.forEach((item, i) => {
    const child = former.get(keys[i]) ?? copy(template);
    child.dataset.key = keys[i];
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
    update(child, item, i);
  });
}

export function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}
