/** The server's views, rule sets and libraries. */

import { attempt, button, counted, duration, fill, find, make, part, row, size } from "./dom.js";
import { Editor } from "./editor.js";
import { showPlan } from "./explain.js";
import { QUERY_TYPE, editor as query, watch } from "./query.js";
import { Refusal, epochOf, send } from "./server.js";
import { refreshStreams } from "./streams.js";
import { refreshValidation } from "./validation.js";

/**
 * @typedef {object} View
 * @property {string} name
 * @property {string} query
 * @property {string} state
 * @property {string | null} error
 * @property {number} rows
 * @property {number} memoryBytes
 * @property {number} updateSeconds
 */

const REFRESH_MILLISECONDS = 2000;

const rules = new Editor("rules");
const rulesName = find("rules-name", HTMLInputElement);
const rulesKind = find("rules-kind", HTMLSelectElement);

/** The JSON that each table last showed. An unchanged table is not redrawn, so as not to disturb its reader. */
const drawn = new Map();

/**
 * @param {string} id
 * @param {unknown} listing
 * @param {string[]} titles
 * @param {HTMLElement[]} rows
 */
function show(id, listing, titles, rows) {
  if (drawn.get(id) !== JSON.stringify(listing)) fill(part(id), rows.length > 0 ? titles : ["None yet"], rows);
  drawn.set(id, JSON.stringify(listing));
}

/**
 * @param {"views" | "rules" | "functions"} route
 * @param {string} name
 */
const pathOf = (route, name) => `${route}/${encodeURIComponent(name)}`;

/**
 * @param {"views" | "rules" | "functions"} route
 * @param {string} name
 */
function dropButton(route, name) {
  const drop = () => send(pathOf(route, name), { method: "DELETE" }).then(refresh);
  return button(
    "Drop",
    name,
    () => confirm(`Drop ${name}?`) && attempt(route === "views" ? "views-error" : "rules-error", drop),
  );
}

/** @param {View} view */
function viewRow({ name, query: text, state, error, rows, memoryBytes, updateSeconds }) {
  const open = () => {
    query.text = text;
    part("answer-panel").scrollIntoView({ block: "nearest" });
    return watch(name);
  };
  const plan = () => attempt("views-error", async () => showPlan(await send(`${pathOf("views", name)}/plan`)));
  const actions = [button("Open", name, open), button("Plan", name, plan), dropButton("views", name)];
  const condition = error ? make("span", "error", error) : state;
  return row([name, condition, rows.toLocaleString("en"), size(memoryBytes), duration(1000 * updateSeconds), actions]);
}

/**
 * @param {string} name
 * @param {string} kind One of the options of the form.
 * @param {string} amount
 * @param {boolean} isFile A file of the command line cannot be changed here.
 */
function rulesRow(name, kind, amount, isFile) {
  const route = kind === "functions" ? kind : "rules";
  const open = async () => {
    rules.text = await (await send(pathOf(route, name))).text();
    [rulesName.value, rulesKind.value] = [name, kind];
    rules.area.focus();
  };
  const language = [...rulesKind.options].find((option) => option.value === kind)?.text ?? kind;
  const actions = isFile
    ? "fixed"
    : [button("Open", name, () => attempt("rules-error", open)), dropButton(route, name)];
  return row([name, language, amount, actions]);
}

/**
 * @typedef {object} Conclusions
 * @property {number} memoryBytes
 * @property {{triples: number}[]} stored
 * @property {{graph: string | null, predicate: string | null, class: string | null, reason: string}[]} onDemand
 */

/** @param {Conclusions} conclusions */
function describeConclusions({ memoryBytes, stored, onDemand }) {
  const triples = stored.reduce((sum, graph) => sum + graph.triples, 0);
  const parts = onDemand.map(
    (it) => `${it.class ?? it.predicate ?? it.graph ?? "The default graph"} is derived on demand: ${it.reason}.`,
  );
  const total = stored.length > 0 ? `Stored: ${counted(triples, "triple")}, in ${size(memoryBytes)}.` : "";
  return [total || "No conclusions are stored.", ...parts].join(" ");
}

export async function refresh() {
  try {
    const replies = await Promise.all(["views", "rules", "functions"].map((path) => send(path)));
    /**
     * @typedef {{name: string, type: string, rules: number}} RuleSet
     * @typedef {{name: string, declares: string[]}} Library
     * @typedef {{entailment: string | null, files: RuleSet[], ruleSets: RuleSet[], conclusions: Conclusions}} Rules
     * @type {[View[], Rules, {files: Library[], libraries: Library[]}]}
     */
    const [views, sets, functions] = await Promise.all([replies[0].json(), replies[1].json(), replies[2].json()]);
    part("connection").textContent = `epoch ${epochOf(replies[0])}`;
    show("views", views, ["Name", "State", "Rows", "Memory", "Last update", ""], views.map(viewRow));
    part("conclusions").textContent = describeConclusions(sets.conclusions);
    show(
      "rule-sets",
      [sets.entailment, sets.files, sets.ruleSets, functions],
      ["Name", "Language", "Size", ""],
      [
        ...(sets.entailment ? [rulesRow(sets.entailment, "Entailment", "", true)] : []),
        ...[...sets.files, ...sets.ruleSets].map((set) =>
          rulesRow(set.name, set.type, counted(set.rules, "rule"), sets.files.includes(set)),
        ),
        ...[...functions.files, ...functions.libraries].map((library) =>
          rulesRow(
            library.name,
            "functions",
            counted(library.declares.length, "function"),
            functions.files.includes(library),
          ),
        ),
      ],
    );
    await refreshStreams();
    // The report has no answer while the data is inconsistent, which is no fault of the connection.
    await attempt("shapes-error", refreshValidation);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    part("connection").replaceChildren(
      make("span", "error", error.status === 401 ? "this server needs a valid token" : error.message),
    );
  }
}

/**
 * @param {Editor} source
 * @param {string} name
 * @param {"views" | "rules" | "functions"} route
 * @param {string} type
 */
function save(source, name, route, type) {
  const work = () => send(pathOf(route, name), { method: "PUT", type, body: source.text }).then(refresh);
  return attempt(route === "views" ? "views-error" : "rules-error", work, (message) => source.locate(message, name));
}

export async function setUpCatalogue() {
  part("new-view").addEventListener("submit", (event) => {
    event.preventDefault();
    void save(query, find("view-name", HTMLInputElement).value, "views", QUERY_TYPE);
  });
  part("new-rules").addEventListener("submit", (event) => {
    event.preventDefault();
    void save(rules, rulesName.value, rulesKind.value === "functions" ? "functions" : "rules", rulesKind.value);
  });
  for (;;) {
    if (!document.hidden) await refresh();
    await new Promise((resume) => setTimeout(resume, REFRESH_MILLISECONDS));
  }
}
