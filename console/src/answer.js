/** The rows of an answer, a page at a time. */

import { diagram } from "./diagram.js";
import { button, fill, find, make, part, row } from "./dom.js";
import { spell } from "./syntax.js";

/** @typedef {import("./syntax.js").Term} Term */
/** @typedef {{text: string, copies: number, change?: "arrived" | "left", until?: number}} Row */

const PAGE_ROWS = 100;
const MOST_DRAWN = 60;
const LONGEST_CELL = 2000;
const FLASH_MILLISECONDS = 2500;

export class Answer {
  /** @type {string[]} */
  variables = [];
  total = 0;
  /** @type {Row[]} */
  #first = [];
  /** The rows that came later. They are shown first, the latest on top. @type {Row[]} */
  #later = [];
  /** @type {Map<string, Row>} */
  #byText = new Map();
  /** @type {Set<Row>} */
  #flashing = new Set();
  #timer = 0;
  #page = find("page", HTMLInputElement);

  /**
   * @param {import("./syntax.js").Prefixes} prefixes
   * @param {(triple: Term[]) => unknown} prove
   */
  constructor(prefixes, prove) {
    this.prefixes = prefixes;
    this.prove = prove;
    this.#page.value = "1";
    this.#page.onchange = () => this.show();
    part("previous").onclick = () => this.show(this.#page.valueAsNumber - 1);
    part("next").onclick = () => this.show(this.#page.valueAsNumber + 1);
    this.show();
  }

  /** Adds a row of an answer that will not change. @param {string} text */
  append(text) {
    this.#first.push({ text, copies: 1 });
    this.total++;
  }

  /**
   * @param {string} text
   * @param {string} list The array of an event that had it.
   */
  change(text, list) {
    let known = this.#byText.get(text);
    if (!known) {
      this.#byText.set(text, (known = { text, copies: 0 }));
      (list === "bindings" ? this.#first : this.#later).push(known);
    }
    const diff = list === "deletions" ? -1 : 1;
    known.copies += diff;
    this.total += diff;
    if (list === "bindings") return;
    Object.assign(known, {
      change: known.copies > 0 ? "arrived" : "left",
      until: performance.now() + FLASH_MILLISECONDS,
    });
    this.#flashing.add(known);
    this.#timer ||= setTimeout(() => this.#fade(), FLASH_MILLISECONDS);
  }

  /** Cancels the pending redraw. */
  close() {
    clearTimeout(this.#timer);
  }

  #fade() {
    const faded = [...this.#flashing].filter(({ until = 0 }) => until <= performance.now() + 50);
    for (const known of faded) {
      known.change = undefined;
      this.#flashing.delete(known);
      if (known.copies === 0) this.#byText.delete(known.text);
    }
    if (faded.some((known) => known.copies === 0)) {
      [this.#first, this.#later] = [this.#first, this.#later].map((rows) =>
        rows.filter((kept) => kept.copies > 0 || kept.change),
      );
    }
    this.#timer = this.#flashing.size > 0 ? setTimeout(() => this.#fade(), FLASH_MILLISECONDS / 5) : 0;
    this.show();
  }

  show(wanted = this.#page.valueAsNumber) {
    const count = this.#later.length + this.#first.length;
    const pages = Math.max(1, Math.ceil(count / PAGE_ROWS));
    const page = Math.min(Math.max(Math.floor(wanted) || 1, 1), pages);
    this.#page.value = String(page);
    part("pages").hidden = pages === 1;
    part("page-count").textContent = `of ${pages.toLocaleString("en")}`;
    const start = (page - 1) * PAGE_ROWS;
    const rows = Array.from(
      { length: Math.min(PAGE_ROWS, count - start) },
      (_, at) => this.#later[this.#later.length - 1 - start - at] ?? this.#first[start + at - this.#later.length],
    );
    const titles = ["", ...this.variables.map((name) => `?${name}`), ""];
    if (this.variables.length > 0)
      fill(
        part("rows"),
        titles,
        rows.map((known) => this.#line(known)),
      );
    else part("rows").replaceChildren();
    const isDrawn = this.variables.join() === "subject,predicate,object" && count > 0 && count <= MOST_DRAWN;
    part("drawing").hidden = !isDrawn;
    part("drawing").replaceChildren(...(isDrawn ? [this.#drawing(rows.filter((known) => known.copies > 0))] : []));
  }

  /** @param {Row} known @returns {(Term | undefined)[]} */
  #terms({ text }) {
    const binding = new Map(Object.entries(JSON.parse(text)));
    return this.variables.map((name) => binding.get(name));
  }

  /** @param {Term | undefined} term */
  #text(term) {
    const text = term ? spell(term, this.prefixes) : "";
    return text.length > LONGEST_CELL ? `${text.slice(0, LONGEST_CELL)}…` : text;
  }

  /** @param {Row} known */
  #line(known) {
    const terms = this.#terms(known);
    const cells = terms.map((term) => make("span", term?.type === "literal" ? "literal" : "iri", this.#text(term)));
    const mark =
      (known.change ? { arrived: "+", left: "−" }[known.change] : "") + (known.copies > 1 ? `×${known.copies}` : "");
    const triple = terms.filter((term) => term !== undefined);
    const isTriple =
      terms.length === 3 && triple.length === 3 && triple[1].type === "uri" && triple[0].type !== "literal";
    const why = isTriple
      ? button("Why?", cells.map((cell) => cell.textContent).join(" "), () => this.prove(triple))
      : "";
    return Object.assign(row([mark, ...cells, why]), { className: known.change ?? "" });
  }

  /** @param {Row[]} rows */
  #drawing(rows) {
    const triples = rows.map((known) => this.#terms(known).map((term) => this.#text(term)));
    const nodes = [...new Set(triples.flatMap(([subject, , object]) => [subject, object]))];
    const pairs = Map.groupBy(triples, ([subject, , object]) => `${nodes.indexOf(subject)} ${nodes.indexOf(object)}`);
    const arrows = [...pairs.values()].map((same) => ({
      from: nodes.indexOf(same[0][0]),
      to: nodes.indexOf(same[0][2]),
      label: same.map((triple) => triple[1]).join(", "),
    }));
    return diagram(
      nodes.map((node) => ({ lines: [node] })),
      arrows,
    );
  }
}
