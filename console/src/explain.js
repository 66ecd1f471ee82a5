/** Plans and proofs, in the dialog. */

import { diagram } from "./diagram.js";
import { counted, make, showDialog, size } from "./dom.js";
import { send } from "./server.js";
import { spell } from "./syntax.js";

/**
 * @typedef {object} Operator
 * @property {string} action
 * @property {string} gives
 * @property {number[]} inputs
 * @property {number[]} feedback
 * @property {number} loops
 * @property {number | null} rows
 * @property {number | null} memoryBytes
 */

/** @param {Response} reply */
export async function showPlan(reply) {
  /** @type {Operator[]} */
  const operators = (await reply.json()).operators;
  const boxes = operators.map(({ action, gives, loops, rows, memoryBytes }) => {
    const figures = rows === null ? "" : `${counted(rows, "change")}, ${size(memoryBytes ?? 0)}`;
    return { lines: [action, gives, figures].filter(Boolean), isMarked: loops > 0 };
  });
  const arrows = operators.flatMap(({ inputs, feedback }, to) => [
    ...inputs.map((from) => ({ from, to })),
    ...feedback.map((from) => ({ from, to, isDashed: true })),
  ]);
  const legend = make(
    "p",
    "",
    "Rows flow down. Outlined operators are in a loop, and dashed arrows lead to its next round.",
  );
  showDialog("Plan", make("div", "", legend, diagram(boxes, arrows)));
}

/**
 * @typedef {object} Step
 * @property {string[]} [triple]
 * @property {string} [predicate]
 * @property {string[]} [arguments]
 * @property {{file: string, line: number, name: string | null, negates: boolean} | null} rule
 * @property {number[]} premises
 */

/** How many of a proof's steps are expanded at first. */
const OPEN_STEPS = 40;

/**
 * @param {import("./syntax.js").Term[]} triple
 * @param {Record<string, string>} context The query or the view that gave it, and any values.
 * @param {import("./syntax.js").Prefixes} prefixes
 */
export async function showProof(triple, context, prefixes) {
  const values = { ...context, triple: triple.map((term) => spell(term)).join(" ") };
  /** @type {Step[]} */
  const steps = (await (await send("why", { values })).json()).steps;
  /** @param {string} term */
  const short = (term) => (term.startsWith("<") ? spell({ type: "uri", value: term.slice(1, -1) }, prefixes) : term);
  let opened = 0;

  /** A step's premises are made when it is opened, since a proof can be very deep. @param {Step} step */
  function branch({ triple, predicate, arguments: terms = [], rule, premises }) {
    const statement = triple?.map(short).join(" ") ?? `${predicate}(${terms.map(short).join(", ")})`;
    const named = rule && `by ${rule.file}:${rule.line}${rule.name ? ` (${rule.name})` : ""}`;
    const reason = rule?.negates ? `${named}, since what it negates is absent` : (named ?? "stated");
    const line = [`${statement} `, make("span", "remark", reason)];
    if (premises.length === 0) return make("div", "step", ...line);
    const details = make("details", "step", make("summary", "", ...line));
    details.addEventListener("toggle", () => details.append(...premises.map((premise) => branch(steps[premise]))), {
      once: true,
    });
    details.open = opened++ < OPEN_STEPS;
    return details;
  }

  showDialog("Proof", branch(steps[0]));
}
