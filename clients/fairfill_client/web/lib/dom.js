// Building the page. Text only ever goes in as text: nothing here parses markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** An element's classes, or any of its properties. @template {keyof HTMLElementTagNameMap} Tag
 * @typedef {string | Partial<Omit<HTMLElementTagNameMap[Tag], `${string}HTML`>>} Traits */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Traits<Tag>} [traits] @param {...Child} children
 */
export function el(tag, traits = "", ...children) {
  const element = document.createElement(tag);
  if (traits) Object.assign(element, typeof traits === "string" ? { className: traits } : traits);
  fill(element, ...children);
  return element;
}

/** @param {Element} element @param {...Child} children */
export function fill(element, ...children) {
  element.replaceChildren(.../** @type {(Node | string)[]} */ (children.filter(Boolean)));
}

/** @param {...Child} children */
export const paragraph = (...children) => el("p", "", ...children);

/** @param {Traits<"button">} traits @param {() => unknown} action @param {...Child} children */
export function button(traits, action, ...children) {
  const element = el("button", traits, ...children);
  element.type = "button";
  element.addEventListener("click", action);
  return element;
}

/** @template {Element} Kind @param {string} id @param {new () => Kind} kind */
export function find(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`the page has no ${kind.name} #${id}`);
  return element;
}

/** @param {string} id */
export const byId = (id) => find(id, HTMLElement);

/** Touches the element only if it would change. @param {Element | undefined} element
 * @param {string} text @param {string} [classes] */
export function write(element, text, classes) {
  if (!element) return;
  if (element.textContent !== text) element.textContent = text;
  if (classes !== undefined && element.className !== classes) element.className = classes;
}

/** @param {ArrayLike<Element>} elements @param {string[]} texts */
export function writeEach(elements, texts) {
  for (const [index, text] of texts.entries()) write(elements[index], text);
}

/** The body of the table in a panel. @param {string} id */
export const rowsOf = (id) => /** @type {HTMLElement} */ (byId(id).querySelector("tbody"));

/** A cell with a second, smaller line, so that a narrow table hides nothing.
 * @param {string} classes @param {string} [text] @param {...Child} detail */
export const stacked = (classes, text, ...detail) =>
  el("td", "", el("span", classes, text), " ", el("small", "", ...detail));

/** A list of labelled values. @param {...([string, Child] | false | "" | null | undefined)} pairs */
export function facts(...pairs) {
  const rows = pairs.map(
    (pair) => pair && el("div", "", el("dt", "", pair[0]), el("dd", "", pair[1])),
  );
  return el("dl", "facts", ...rows);
}

/** @param {string[]} headings @param {Child[][]} rows */
export function table(headings, rows) {
  const head = el("tr", "", ...headings.map((heading) => el("th", "", heading)));
  const body = rows.map((row) => el("tr", "", ...row.map((cell) => el("td", "", cell))));
  return el("table", "", el("thead", "", head), el("tbody", "", ...body));
}

/** @type {WeakMap<Element, string | number>} */
const rowKeys = new WeakMap();

/**
 * Makes `parent` show a list. A row lives as long as its key, so it keeps the focus and can be
 * clicked while its neighbours change.
 * @template Item @template {HTMLElement} Row
 * @param {HTMLElement} parent
 * @param {Item[]} items
 * @param {(item: Item) => string | number} keyOf
 * @param {(item: Item) => Row} create
 * @param {(row: Row, item: Item) => void} [update]
 */
export function showList(parent, items, keyOf, create, update) {
  const wanted = new Map(items.map((item) => [keyOf(item), item]));
  const children = /** @type {Row[]} */ ([...parent.children]);
  const rows = new Map(children.map((row) => [rowKeys.get(row) ?? "", row]));
  for (const [key, row] of rows) {
    if (wanted.has(key)) continue;
    if (row.contains(document.activeElement)) {
      const list = /** @type {HTMLElement | null} */ (parent.closest("[tabindex]"));
      list?.focus({ preventScroll: true });
    }
    row.remove();
  }
  let next = parent.firstElementChild;
  for (const [key, item] of wanted) {
    const row = rows.get(key) ?? create(item);
    rowKeys.set(row, key);
    update?.(row, item);
    if (row === next) next = row.nextElementSibling;
    else parent.insertBefore(row, next);
  }
}

/** @param {HTMLElement} select @param {string[]} names @param {string} [chosen] at first */
export const showOptions = (select, names, chosen) =>
  showList(select, names, String, (name) => new Option(name, name, false, name === chosen));
