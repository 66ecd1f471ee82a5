//! Terms and facts as people read them, in tables, plans, proofs and messages.

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{LiteralRef, NamedNodeRef, Term};

use crate::program::FactKind;
use crate::terms::Dictionary;

/// Writes terms as Turtle would with these prefixes.
#[derive(Clone, Copy)]
pub struct Abbreviator<'a>(pub &'a [(String, String)]);

impl Abbreviator<'_> {
    pub fn term(self, term: &Term) -> String {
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
        // The data must not drive the terminal.
        let escape = |character: char| {
            if character.is_control() {
                format!("\\u{:04X}", u32::from(character))
            } else {
                character.into()
            }
        };
        if text.contains(char::is_control) { text.chars().map(escape).collect() } else { text }
    }

    /// A triple with its graph if that has a name, or a fact of Datalog.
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
        graph.map_or(triple.clone(), |graph| format!("GRAPH {} {{ {triple} }}", self.term(&graph)))
    }

    pub fn row(self, row: &[Option<Term>]) -> Vec<String> {
        row.iter()
            .map(|cell| cell.as_ref().map(|term| self.term(term)).unwrap_or_default())
            .collect()
    }

    fn iri(self, iri: NamedNodeRef<'_>) -> String {
        let is_local = |name: &&str| {
            let is_plain = |character: char| {
                character.is_alphanumeric() || matches!(character, '_' | '-' | '.')
            };
            name.chars().all(is_plain) && !name.starts_with(['-', '.']) && !name.ends_with('.')
        };
        let declared =
            self.0.iter().map(|(prefix, namespace)| (prefix.as_str(), namespace.as_str()));
        // Computed literals have these datatypes whether or not the query mentions them.
        let implied = self
            .0
            .iter()
            .all(|(prefix, _)| prefix != "xsd")
            .then_some(("xsd", "http://www.w3.org/2001/XMLSchema#"));
        let names = declared.chain(implied).filter_map(|(prefix, namespace)| {
            Some((prefix, iri.as_str().strip_prefix(namespace).filter(is_local)?))
        });
        names
            .min_by_key(|name| name.1.len())
            .map_or_else(|| iri.to_string(), |(prefix, local)| format!("{prefix}:{local}"))
    }
}

/// Whether Turtle would read the text alone as this very literal.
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
