/** Queries for the data of `sparflow serve --demo`, each with a change that shows in its answer. */

const PREFIX = "PREFIX : <http://example.org/>\n\n";

/** @type {{title: string, query: string, triples: string, values?: Record<string, string>}[]} */
export const EXAMPLES = [
  {
    title: "Services that a flaw can reach",
    query: `# Press Watch. Then insert the triple under Data, and delete it.
${PREFIX}WITH RECURSIVE :exposure AS {
  CONSTRUCT { ?user :exposedTo ?flaw }
  WHERE {
    { ?user :hasFlaw ?flaw }
    UNION { ?user :dependsOn ?used .
            GRAPH :exposure { ?used :exposedTo ?flaw } }
  }
}
CONSTRUCT { ?service :exposedTo ?flaw }
WHERE {
  ?service a :Service .
  GRAPH :exposure { ?service :exposedTo ?flaw }
}`,
    triples: ":tls :hasFlaw :keyLeak .",
  },
  {
    title: "The graph of dependencies",
    query: `${PREFIX}CONSTRUCT WHERE { ?user :dependsOn ?used }`,
    triples: ":search :dependsOn :images .",
  },
  {
    title: "What the rules derive",
    query: `# The rule set "demo" derives these. Press Why? for a proof.
${PREFIX}CONSTRUCT WHERE { ?team :mustPatch ?package }`,
    triples: ":json :hasFlaw :deepNesting .",
  },
  {
    title: "A function with a subquery",
    query: `${PREFIX}FUNCTION :size(?service) {
  SELECT (SUM(?size) AS ?total) { ?service :dependsOn+ [ :kilobytes ?size ] }
}

SELECT ?service (:size(?service) AS ?kilobytes)
WHERE { ?service a :Service }
ORDER BY DESC(?kilobytes)`,
    triples: ":search :dependsOn :images .",
  },
  {
    title: "A parameter",
    query: `${PREFIX}PARAMETERS ?package

SELECT ?user WHERE { ?user :dependsOn+ ?package }`,
    triples: ":reports :dependsOn :http .",
    values: { $package: ":tls" },
  },
  {
    title: "Any data: triples by predicate",
    query: `${PREFIX}SELECT ?predicate (COUNT(*) AS ?triples)
WHERE { ?subject ?predicate ?object }
GROUP BY ?predicate
ORDER BY DESC(?triples)`,
    triples: ':shop :name "The shop" .',
  },
];
