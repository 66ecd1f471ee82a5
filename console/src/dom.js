/** Making and finding elements. Text only ever becomes text nodes, so none can become markup. */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/**
 * @template {HTMLElement} Kind
 * @param {string} id
 * @param {new () => Kind} kind
 */
export function find(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`the page has no ${kind.name} #${id}`);
  return element;
}

/** @param {string} id */
export const part = (id) => find(id, HTMLElement);

/**
 * @param {string} text
 * @param {string} subject What it acts on, for those who cannot see its row.
 * @param {() => unknown} action
 */
export function button(text, subject, action) {
  const element = make("button", "", text);
  element.ariaLabel = `${text} ${subject}`;
  element.addEventListener("click", action);
  return element;
}

/**
 * Replaces a table's rows. If one of its buttons has the focus, the same button keeps it.
 * @param {HTMLElement} table
 * @param {string[]} titles
 * @param {HTMLElement[]} rows
 */
export function fill(table, titles, rows) {
  const focused = table.contains(document.activeElement) ? document.activeElement?.ariaLabel : null;
  const head = make("tr", "", ...titles.map((title) => make("th", "", title)));
  table.replaceChildren(make("thead", "", head), make("tbody", "", ...rows));
  if (focused) [...table.querySelectorAll("button")].find((other) => other.ariaLabel === focused)?.focus();
}

/** @param {(Node | string | Node[])[]} cells */
export const row = (cells) => make("tr", "", ...cells.map((cell) => make("td", "", ...[cell].flat())));

/**
 * @param {string} title
 * @param {Node} body
 */
export function showDialog(title, body) {
  part("dialog-title").textContent = title;
  part("dialog-body").replaceChildren(body);
  find("dialog", HTMLDialogElement).showModal();
}

/**
 * Does some work, and shows in an element why it failed, if it does.
 * @param {string} id
 * @param {() => Promise<unknown>} work
 * @param {(message: string) => string} [locate] Marks the error's place, and gives what to show.
 */
export async function attempt(id, work, locate = (message) => message) {
  part(id).textContent = "";
  try {
    await work();
  } catch (error) {
    if (error instanceof Error && error.name !== "AbortError") part(id).textContent = locate(error.message);
  }
}

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} milliseconds */
export const duration = (milliseconds) => `${milliseconds.toFixed(milliseconds < 10 ? 2 : 0)} ms`;

/** @param {number} bytes */
export const size = (bytes) => (bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);
