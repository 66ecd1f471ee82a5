/** Running and watching the query in the editor. */

import { Answer } from "./answer.js";
import { attempt, counted, duration, find, make, part } from "./dom.js";
import { Editor } from "./editor.js";
import { showPlan, showProof } from "./explain.js";
import { Events, Splitter } from "./reading.js";
import { epochOf, send, stream } from "./server.js";
import { parametersOf, prefixesOf } from "./syntax.js";

export const QUERY_TYPE = "application/sparql-query";
export const editor = new Editor("query");

let running = new AbortController();
/** @type {Answer | undefined} */
let shown;

/** @param {string} text */
const tell = (text) => (part("status").textContent = text);

/** The values typed for the query's parameters, by their names in a query string (`$name`). */
export const values = () =>
  Object.fromEntries([...part("parameters").querySelectorAll("input")].map((input) => [input.name, input.value]));

/** @param {Record<string, string>} known */
export function askForValues(known = values()) {
  const field = (/** @type {string} */ name) =>
    make(
      "label",
      "",
      `?${name} `,
      Object.assign(make("input"), { name: `$${name}`, value: known[`$${name}`] ?? "", placeholder: "a term" }),
    );
  part("parameters").replaceChildren(...parametersOf(editor.text).map(field));
}

/**
 * Aborts the running request, and shows a new answer, which `work` fills.
 * @param {Record<string, string>} context The `query` or `view` to send along when the user asks for the proof of a row.
 * @param {(answer: Answer, signal: AbortSignal) => Promise<void>} work
 */
async function start(context, work) {
  running.abort();
  shown?.close();
  const own = (running = new AbortController());
  const [stop, prefixes, given] = [find("stop", HTMLButtonElement), prefixesOf(editor.text), values()];
  const answer = (shown = new Answer(prefixes, (triple) =>
    attempt("query-error", () => showProof(triple, { ...context, ...given }, prefixes)),
  ));
  tell("Working…");
  stop.disabled = false;
  const locate = (/** @type {string} */ message) => {
    tell(answer.total > 0 ? "Stopped: the rows shown are incomplete or out of date." : "No answer.");
    return editor.locate(message, "query");
  };
  await attempt("query-error", () => work(answer, own.signal), locate);
  if (running === own) stop.disabled = true;
}

function run() {
  return start({ query: editor.text }, async (answer, signal) => {
    const began = performance.now();
    const accept = "application/sparql-results+json";
    const reply = await send("sparql", { values: values(), type: QUERY_TYPE, body: editor.text, accept, signal });
    const results = new Splitter((text) => answer.append(text));
    await stream(
      reply,
      (text) => {
        results.read(text);
        tell(`Reading: ${counted(answer.total, "row")}…`);
      },
      signal,
    );
    answer.variables = results.variables();
    answer.show();
    const outcome = JSON.parse(results.frame).boolean ?? counted(answer.total, "row");
    tell(`${outcome} · epoch ${epochOf(reply)} · ${duration(performance.now() - began)}`);
  });
}

/** Follows a view, or else the editor's query. @param {string} [view] */
export function watch(view) {
  return start(view ? { view } : { query: editor.text }, async (answer, signal) => {
    const options = { values: { ...values(), timing: "true" }, accept: "text/event-stream", signal };
    const reply = await (view
      ? send(`views/${encodeURIComponent(view)}/changes`, options)
      : send("sparql", { ...options, type: QUERY_TYPE, body: editor.text }));
    let frame = 0;
    const events = new Events(
      (text, list) => answer.change(text, list),
      ({ event, id, seconds }, data) => {
        if (event === "error") throw new Error(JSON.parse(data.frame).statusText);
        if (event === "initial") answer.variables = data.variables();
        else if (event !== "update") return;
        const outcome = answer.variables.length > 0 ? counted(answer.total, "row") : answer.total > 0;
        tell(
          `Watching · ${outcome} · epoch ${id}${seconds ? ` · updated in ${duration(1000 * Number(seconds))}` : ""}`,
        );
        cancelAnimationFrame(frame);
        frame = requestAnimationFrame(() => signal.aborted || answer.show());
      },
    );
    const take = (/** @type {string} */ text) => {
      events.read(text);
      if (frame === 0) tell(`Reading: ${counted(answer.total, "row")}…`);
    };
    await stream(reply, take, signal);
    throw new Error("the server has closed the connection");
  });
}

function plan() {
  const request = { values: values(), type: QUERY_TYPE, body: editor.text };
  return attempt(
    "query-error",
    async () => showPlan(await send("plan", request)),
    (message) => editor.locate(message, "query"),
  );
}

export function setUpQuery() {
  part("run").addEventListener("click", run);
  part("watch").addEventListener("click", () => watch());
  part("plan").addEventListener("click", plan);
  part("stop").addEventListener("click", () => {
    running.abort();
    tell("Stopped.");
    part("watch").focus();
  });
  editor.area.addEventListener("input", () => askForValues());
  part("query-panel").addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    void (event.shiftKey ? watch() : run());
  });
}
