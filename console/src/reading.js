/**
 * Reading results and events as they stream in. One event can hold millions of rows, so it is never
 * parsed whole: each row stays text until it is shown.
 */

/** Cuts the rows out of SPARQL Results JSON, or out of the data of an event. */
export class Splitter {
  /** The text around the rows, which is JSON once it is whole. */
  frame = "";
  #row = "";
  #depth = 0;
  #inString = false;
  #isEscaped = false;

  /** @param {(row: string, list: string) => void} take `list` is the key of the row's array. */
  constructor(take) {
    this.take = take;
    this.list = "";
  }

  /** @param {string} text */
  read(text) {
    let start = 0;
    for (let at = 0; at < text.length; at++) {
      const character = text[at];
      if (this.#inString) {
        this.#inString = this.#isEscaped || character !== '"';
        this.#isEscaped = !this.#isEscaped && character === "\\";
      } else if (character === '"') {
        this.#inString = true;
      } else if (!this.list) {
        if (character !== "[") continue;
        this.frame += text.slice(start, at + 1);
        this.list = /"(bindings|additions|deletions)":\[$/.exec(this.frame)?.[1] ?? "";
        start = at + 1;
      } else if (character === "{" && this.#depth++ === 0) {
        start = at;
      } else if (character === "}" && --this.#depth === 0) {
        this.take(this.#row + text.slice(start, at + 1), this.list);
        this.#row = "";
      } else if (character === "]") {
        [this.list, start] = ["", at];
      }
    }
    if (!this.list) this.frame += text.slice(start);
    else if (this.#depth > 0) this.#row += text.slice(start);
  }

  /** The names of the columns, once they have come. @returns {string[]} */
  variables() {
    return JSON.parse(/"vars":(\[[^\]]*\])/.exec(this.frame)?.[1] ?? "[]");
  }
}

/** Cuts a stream into server-sent events. */
export class Events {
  /** @type {Record<string, string>} */
  #fields = {};
  #line = "";
  /** @type {Splitter | undefined} */
  #data;
  #isInData = false;

  /**
   * @param {(row: string, list: string) => void} takeRow
   * @param {(fields: Record<string, string>, data: Splitter) => void} takeEvent After its rows.
   */
  constructor(takeRow, takeEvent) {
    this.takeRow = takeRow;
    this.takeEvent = takeEvent;
  }

  /** @param {string} text */
  read(text) {
    text.split("\n").forEach((piece, at) => {
      if (at > 0) this.#endLine();
      this.#line += piece;
      if (!this.#isInData && this.#line.startsWith("data: ")) {
        [this.#isInData, this.#data, this.#line] = [true, new Splitter(this.takeRow), this.#line.slice(6)];
      }
      if (this.#isInData) {
        this.#data?.read(this.#line);
        this.#line = "";
      }
    });
  }

  #endLine() {
    if (this.#line) {
      const [name, value] = this.#line.split(": ");
      this.#fields[name] = value;
    } else if (!this.#isInData && this.#data) {
      this.takeEvent(this.#fields, this.#data);
      [this.#fields, this.#data] = [{}, undefined];
    }
    [this.#line, this.#isInData] = ["", false];
  }
}
