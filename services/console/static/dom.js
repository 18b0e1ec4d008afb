// Building and updating elements. Strings only ever become text nodes, so users' text stays text.

export const $ = (selector, within = document) => within.querySelector(selector);

/** An element: h("button.primary", { onclick }, "Start"). Children that are null or false are left out. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (name === "class") classes.push(value || "");
    else if (name.startsWith("aria-")) element.setAttribute(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.className = classes.join(" ").trim();
  element.append(...present(children));
  return element;
}

/** Make `parent` hold `children`, changing what is there in place so that focus and clicks survive updates. */
export function patch(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...parent.childNodes]) if (keyOf(old) && !keys.has(keyOf(old))) old.remove();
  wanted.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (old?.nodeName === fresh.nodeName && keyOf(old) === keyOf(fresh)) update(old, fresh);
    else parent.insertBefore(fresh, old ?? null);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  old.onclick = fresh.onclick;
  patch(old, ...fresh.childNodes);
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);
const keyOf = (node) => node.dataset?.key;

const ICONS = {
  agrees: "M5 12.5l4.5 4.5L19 7.5",
  diverges: "M12 5v9M12 18.5v.5",
  unknown: "M8.5 9a3.5 3.5 0 1 1 5.2 3.06c-1.1.62-1.7 1.2-1.7 2.44M12 18.5v.5",
  stale: "M12 7v5l3 2M21 12a9 9 0 1 1-18 0 9 9 0 0 1 18 0",
  close: "M6 6l12 12M18 6L6 18",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  fit: "M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5",
  theme: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z",
  play: "M8 5l11 7-11 7z",
  pause: "M9 5v14M15 5v14",
  download: "M12 4v11M7 10.5l5 5 5-5M5 20h14",
};

export function svg(tag, attributes, children = []) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const icon = (name) => svg("svg", { viewBox: "0 0 24 24", class: "icon", "aria-hidden": true }, [svg("path", { d: ICONS[name] })]);

/** A small line through [time, value] pairs, on a scale from zero. */
export function sparkline(pairs, label) {
  const [start, end, top] = [pairs[0][0], pairs.at(-1)[0], Math.max(...pairs.map(([, value]) => value)) || 1];
  const points = pairs.map(([time, value]) => `${(80 * (time - start)) / (end - start || 1)},${16 - (16 * value) / top}`).join(" ");
  return svg("svg", { viewBox: "0 0 80 16", class: "sparkline", role: "img", "aria-label": label }, [svg("polyline", { points })]);
}

/** A row of buttons of which one is pressed. `choices` is [value, label] pairs. */
export const segments = (choices, chosen, choose) =>
  choices.map(([value, label]) => h("button", { "aria-pressed": value === chosen, onclick: () => choose(value) }, label));

let toastTimer;

/** Say briefly how an action went. */
export function toast(text, failed = false) {
  patch($("#toast"), h("p", { class: failed && "failed" }, text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => patch($("#toast")), failed ? 9000 : 3500);
}
