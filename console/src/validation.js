/** The results of the server's shapes, by shape. */

import { button, counted, fill, make, part, row } from "./dom.js";
import { QUERY_TYPE, editor as query, watch } from "./query.js";
import { send } from "./server.js";
import { prefixesOf, spell } from "./syntax.js";

/** @typedef {import("./syntax.js").Term} Term */

const PREFIX = "PREFIX sh: <http://www.w3.org/ns/shacl#>\n";
const FROM = "FROM <urn:sparflow:validation>";
const MOST_SHAPES = 100;
const BY_SHAPE = `${PREFIX}SELECT ?shape ?severity (COUNT(DISTINCT ?result) AS ?count) (SAMPLE(?about) AS ?message) ${FROM} {
  ?result sh:sourceShape ?shape ; sh:resultSeverity ?severity ; sh:sourceConstraintComponent ?component
  OPTIONAL { ?result sh:resultMessage ?text } BIND(COALESCE(?text, ?component) AS ?about)
} GROUP BY ?shape ?severity ORDER BY DESC(?count) LIMIT ${MOST_SHAPES}`;
const RESULTS = `${PREFIX}
SELECT ?shape ?node ?value ?message ${FROM} {
  ?result sh:sourceShape ?shape ; sh:focusNode ?node
  OPTIONAL { ?result sh:value ?value }
  OPTIONAL { ?result sh:resultMessage ?message }
}`;

/** The JSON that the table last showed. An unchanged table is not redrawn, so as not to disturb its reader. */
let drawn = "";

/** @param {Term} term */
const text = (term) => (term.type === "literal" ? term.value : spell(term).replace(/^<.*[#/](.+)>$/, "$1"));

export async function refreshValidation() {
  const reply = await send("sparql", { type: QUERY_TYPE, body: BY_SHAPE, accept: "application/sparql-results+json" });
  /** @type {Record<"shape" | "severity" | "count" | "message", Term>[]} */
  const shapes = (await reply.json()).results.bindings;
  if (drawn === JSON.stringify(shapes)) return;
  drawn = JSON.stringify(shapes);
  const rows = shapes.map(({ shape, severity, count, message }) => {
    const level = make("span", text(severity) === "Violation" ? "error" : "", text(severity));
    return row([text(shape), level, counted(Number(text(count)), "result"), text(message)]);
  });
  fill(part("shapes"), rows.length > 0 ? ["Shape", "Severity", "Count", "Message"] : ["No shape has a result"], rows);
}

export function setUpValidation() {
  const open = () => {
    // The triples under Data are read with the query's prefixes, so those stay.
    const kept = prefixesOf(query.text).filter(([name]) => name !== "sh:");
    query.text = kept.map(([name, iri]) => `PREFIX ${name} <${iri}>\n`).join("") + RESULTS;
    part("answer-panel").scrollIntoView({ block: "nearest" });
    return watch();
  };
  part("shapes-bar").append(button("Follow", "the results of the shapes", open));
}
