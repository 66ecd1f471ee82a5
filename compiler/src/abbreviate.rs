//! Terms and facts in short form, with prefixed names, for the tables, plans, proofs and messages
//! that people read.

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{LiteralRef, NamedNodeRef, Term};

use crate::program::FactKind;
use crate::terms::Dictionary;
use crate::terms::rdf12::TripleTerm;

/// Writes terms as Turtle would, given pairs of a prefix and its namespace.
#[derive(Clone, Copy)]
pub struct Abbreviator<'a>(pub &'a [(String, String)]);

impl Abbreviator<'_> {
    pub fn term(self, term: &Term) -> String {
        if let Some(triple) = TripleTerm::of(term) {
            return format!("<<( {} )>>", triple.parts().map(|part| self.term(&part)).join(" "));
        }
        let text = match term {
            Term::NamedNode(iri) => self.iri(iri.as_ref()),
            Term::Literal(literal) if is_bare(literal.as_ref()) => literal.value().to_owned(),
            Term::Literal(literal)
                if literal.language().is_none() && literal.datatype() != xsd::STRING =>
            {
                format!(
                    "{}^^{}",
                    LiteralRef::new_simple_literal(literal.value()),
                    self.iri(literal.datatype())
                )
            }
            other => other.to_string(),
        };
        // Control characters in the data must not reach the terminal.
        let escape = |character: char| {
            if character.is_control() {
                format!("\\u{:04X}", u32::from(character))
            } else {
                character.into()
            }
        };
        if text.contains(char::is_control) { text.chars().map(escape).collect() } else { text }
    }

    /// Writes a Datalog fact as `p(a, b)`, and a triple as `s p o`, inside `GRAPH g { … }` if it is
    /// in a named graph.
    pub fn statement(
        self,
        statement: &FactKind,
        terms: &[Term],
        dictionary: &Dictionary,
    ) -> String {
        let mut written: Vec<_> = terms.iter().map(|term| self.term(term)).collect();
        let graph = match statement {
            FactKind::Fact(predicate) => return format!("{predicate}({})", written.join(", ")),
            FactKind::Triple(graph) => dictionary.term(*graph),
        };
        if terms[1] == rdf::TYPE.into() {
            "a".clone_into(&mut written[1]);
        }
        let triple = written.join(" ");
        match graph {
            Some(graph) => format!("GRAPH {} {{ {triple} }}", self.term(&graph)),
            None => triple,
        }
    }

    /// Writes each cell of a row. An unbound cell is the empty string.
    pub fn row(self, row: &[Option<Term>]) -> Vec<String> {
        row.iter()
            .map(|cell| cell.as_ref().map(|term| self.term(term)).unwrap_or_default())
            .collect()
    }

    /// Writes an IRI with the prefix that leaves the shortest local name, or in full if none fits.
    fn iri(self, iri: NamedNodeRef<'_>) -> String {
        let is_local = |name: &&str| {
            let is_plain = |character: char| {
                character.is_alphanumeric() || matches!(character, '_' | '-' | '.')
            };
            name.chars().all(is_plain) && !name.starts_with(['-', '.']) && !name.ends_with('.')
        };
        let declared =
            self.0.iter().map(|(prefix, namespace)| (prefix.as_str(), namespace.as_str()));
        // Computed literals have XSD datatypes whether or not the query declares `xsd:`.
        let implied = self
            .0
            .iter()
            .all(|(prefix, _)| prefix != "xsd")
            .then_some(("xsd", "http://www.w3.org/2001/XMLSchema#"));
        let names = declared.chain(implied).filter_map(|(prefix, namespace)| {
            Some((prefix, iri.as_str().strip_prefix(namespace).filter(is_local)?))
        });
        names
            .min_by_key(|(_, local)| local.len())
            .map_or_else(|| iri.to_string(), |(prefix, local)| format!("{prefix}:{local}"))
    }
}

/// Whether the literal can be written without quotes or datatype, as `7` and `true` can, so that
/// Turtle reads it back as the very same literal.
fn is_bare(literal: LiteralRef<'_>) -> bool {
    let digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = literal.value().strip_prefix(['+', '-']).unwrap_or(literal.value());
    match literal.datatype() {
        xsd::BOOLEAN => matches!(literal.value(), "true" | "false"),
        xsd::INTEGER => digits(unsigned),
        xsd::DECIMAL => unsigned
            .split_once('.')
            .is_some_and(|(whole, fraction)| digits(whole) && digits(fraction)),
        xsd::DOUBLE => unsigned.contains(['e', 'E']) && literal.value().parse::<f64>().is_ok(),
        _ => false,
    }
}
