/** As much of SPARQL's syntax as the page needs. */

const TOKEN = new RegExp(
  [
    String.raw`(?<comment>#[^\r\n]*)`,
    String.raw`(?<literal>"""(?:\\.|[^\\])*?"""|\x27{3}(?:\\.|[^\\])*?\x27{3}|"(?:\\.|[^\\"\r\n])*"|'(?:\\.|[^\\'\r\n])*'|\d[\d.]*\d|\d)`,
    String.raw`(?<iri><[^\s<>"{}|^\x60]*>|(?:[\p{L}_][\p{L}\d_.-]{0,99})?:(?:\\.|[\p{L}\d_:%-]|\.(?=[\p{L}\d_]))*)`,
    String.raw`(?<variable>[?$][\p{L}\d_]+)`,
    String.raw`(?<keyword>@?[A-Za-z]\w*)`,
    String.raw`(?<plain>\s+|.)`,
  ].join("|"),
  "gsu",
);

/** @typedef {{kind: string, text: string, at: number}} Token */

/** Splits text into tokens, leaving nothing out. @param {string} text @returns {Token[]} */
export function tokens(text) {
  return [...text.matchAll(TOKEN)].map((match) => {
    const kind = Object.entries(match.groups ?? {}).find((group) => group[1] !== undefined)?.[0] ?? "plain";
    return { kind, text: match[0], at: match.index };
  });
}

/** @param {string} text */
const words = (text) => tokens(text).filter((token) => token.kind !== "comment" && token.text.trim());

/** @typedef {[name: string, iri: string][]} Prefixes */

/** A query's prefixes. Each name includes its colon. @param {string} query @returns {Prefixes} */
export function prefixesOf(query) {
  return words(query).flatMap((token, at, all) =>
    token.text.toUpperCase() === "PREFIX" && all[at + 1]?.text.endsWith(":") && /^<.*>$/.test(all[at + 2]?.text)
      ? [[all[at + 1].text, all[at + 2].text.slice(1, -1)]]
      : [],
  );
}

/** The names that `PARAMETERS` declares. @param {string} query */
export function parametersOf(query) {
  let isDeclaring = false;
  return words(query).flatMap((token) => {
    if (token.kind === "variable") return isDeclaring ? [token.text.slice(1)] : [];
    isDeclaring = token.text.toUpperCase() === "PARAMETERS";
    return [];
  });
}

/** @typedef {{type: "uri" | "bnode" | "literal", value: string, datatype?: string, "xml:lang"?: string, "its:dir"?: string}} SimpleTerm */
/** @typedef {SimpleTerm | {type: "triple", value: {subject: Term, predicate: Term, object: Term}}} Term */

const XSD = "http://www.w3.org/2001/XMLSchema#";

/**
 * A term as SPARQL writes it. Without prefixes it is exact, and can be sent back.
 * @param {Term} term
 * @param {Prefixes} [prefixes]
 * @returns {string}
 */
export function spell(term, prefixes) {
  if (term.type === "triple") {
    const { subject, predicate, object } = term.value;
    return `<<( ${[subject, predicate, object].map((part) => spell(part, prefixes)).join(" ")} )>>`;
  }
  const { type, value, datatype, "xml:lang": tag, "its:dir": direction } = term;
  const language = direction ? `${tag}--${direction}` : tag;
  if (type === "bnode") return `_:${value}`;
  if (type === "uri") {
    if (prefixes && value === "http://www.w3.org/1999/02/22-rdf-syntax-ns#type") return "a";
    const [name, iri] =
      [...(prefixes ?? []), ...(prefixes ? [["xsd:", XSD]] : [])].find((known) => value.startsWith(known[1])) ?? [];
    return iri ? name + value.slice(iri.length) : `<${value}>`;
  }
  if (prefixes && ["integer", "decimal", "boolean"].some((name) => datatype === XSD + name)) return value;
  const suffix = language ? `@${language}` : datatype ? `^^${spell({ type: "uri", value: datatype }, prefixes)}` : "";
  return JSON.stringify(value) + suffix;
}
