/** A text area with colours, and a mark at the place of an error. */

import { find, make } from "./dom.js";
import { tokens } from "./syntax.js";

/** A longer text is not coloured, so that typing stays quick. */
const MOST_COLOURED = 50_000;

export class Editor {
  #copy = make("pre");

  /** @param {string} id */
  constructor(id) {
    this.area = find(id, HTMLTextAreaElement);
    Object.assign(this.area, { spellcheck: false, autocapitalize: "off" });
    this.#copy.ariaHidden = "true";
    this.area.before(this.#copy);
    this.area.addEventListener("input", () => this.#paint());
    this.#paint();
  }

  get text() {
    return this.area.value;
  }

  set text(text) {
    this.area.value = text;
    this.area.dispatchEvent(new Event("input"));
  }

  /**
   * If an error message starts with a line and column of this text, marks that place. Returns the message to show.
   * @param {string} message
   * @param {string} name What the server calls this text.
   * @param {number} linesBefore How many lines the request had before this text.
   */
  locate(message, name, linesBefore = 0) {
    const [, file, line, column, rest] = /^([^:]*):(\d+):(\d+): (.*)/.exec(message) ?? [];
    if (file !== name) return message;
    const lines = this.text.split("\n");
    const number = Math.min(Math.max(Number(line) - linesBefore, 1), lines.length);
    // The server counts columns in code points, whereas JavaScript counts UTF-16 code units.
    const before = [...lines[number - 1]].slice(0, Number(column) - 1).join("");
    const offset = [...lines.slice(0, number - 1), before].join("\n").length;
    this.#paint(offset);
    this.area.setSelectionRange(offset, offset);
    this.area.focus();
    return `Line ${number}, column ${column}: ${rest}`;
  }

  #paint(mistake = -1) {
    const text = `${this.text} `;
    const all = text.length > MOST_COLOURED ? [{ kind: "plain", text, at: 0 }] : tokens(text);
    const marked = all.length > 1 ? all.findLast((token) => token.at <= mistake) : undefined;
    this.#copy.replaceChildren(
      ...all.map((token) => make("span", token === marked ? "mistake" : token.kind, token.text)),
    );
    this.area.ariaInvalid = String(mistake >= 0);
  }
}
