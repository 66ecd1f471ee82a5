/** Inserting, deleting and uploading triples. */

import { refresh } from "./catalogue.js";
import { attempt, find, part } from "./dom.js";
import { Editor } from "./editor.js";
import { editor as query } from "./query.js";
import { epochOf, send } from "./server.js";
import { prefixesOf, tokens } from "./syntax.js";

export const triples = new Editor("triples");

/**
 * @param {string} done
 * @param {() => Promise<Response>} request
 */
function write(done, request) {
  part("data-status").textContent = "";
  const work = async () => {
    part("data-status").textContent = `${done}, as epoch ${epochOf(await request())}.`;
    await refresh();
  };
  return attempt("data-error", work, (message) => triples.locate(message, "update", 1));
}

/** @param {"INSERT" | "DELETE"} verb */
function change(verb) {
  // With a brace, the text could end the block and go on as an update of its own.
  const brace = tokens(triples.text).find((token) => token.text === "{" || token.text === "}");
  if (brace) throw new Error(`only triples can stand here, and no \`${brace.text}\`; upload TriG for a named graph`);
  const prologue = prefixesOf(query.text)
    .map(([name, iri]) => `PREFIX ${name} <${iri}> `)
    .join("");
  return send("sparql", { type: "application/sparql-update", body: `${prologue}${verb} DATA {\n${triples.text}\n}` });
}

/** @param {File} file */
function upload(file) {
  const values = { default: "" };
  if (/\.rdfp(\.\w+)?$/i.test(file.name)) return send("store", { values, type: "application/rdf-patch", body: file });
  const body = new FormData();
  body.append("file", file);
  return send("store", { values, body });
}

export function setUpData() {
  part("insert").addEventListener("click", () => write("Inserted", () => change("INSERT")));
  part("delete").addEventListener("click", () => write("Deleted", () => change("DELETE")));
  const chooser = find("upload", HTMLInputElement);
  chooser.addEventListener("change", async () => {
    for (const file of chooser.files ?? []) await write(`Loaded ${file.name}`, () => upload(file));
    chooser.value = "";
  });
}
