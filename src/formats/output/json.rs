//! Writing JSON: single solutions as bindings of SPARQL Results JSON, and indented documents.

use std::io::{self, Write};

use oxrdf::vocab::xsd;
use oxrdf::{TermRef, Variable};
use serde::Serialize;
use sparflow_compiler::terms::{Dictionary, Id, UNBOUND};

/// Writes a value as indented JSON, and ends the line.
pub(super) fn write_pretty(value: &impl Serialize, out: &mut dyn Write) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}

/// Appends an object with a member for each variable that is bound.
pub(crate) fn write_binding(
    out: &mut Vec<u8>,
    variables: &[Variable],
    row: &[Id],
    dictionary: &Dictionary,
) -> io::Result<()> {
    out.push(b'{');
    for (at, (variable, &id)) in
        variables.iter().zip(row).filter(|(_, id)| **id != UNBOUND).enumerate()
    {
        if at > 0 {
            out.push(b',');
        }
        serde_json::to_writer(&mut *out, variable.as_str())?;
        dictionary.with_term(id, |term| write_term(out, term)).transpose()?;
    }
    out.write_all(b"}")
}

/// Appends the colon that follows a variable's name, and then the term as an object.
fn write_term(out: &mut Vec<u8>, term: TermRef<'_>) -> io::Result<()> {
    let (start, value, qualifier) = match term {
        TermRef::NamedNode(iri) => (r#":{"type":"uri","value":"#, iri.as_str(), None),
        TermRef::BlankNode(node) => (r#":{"type":"bnode","value":"#, node.as_str(), None),
        TermRef::Literal(literal) => {
            let datatype = (literal.datatype() != xsd::STRING)
                .then_some((r#","datatype":"#, literal.datatype().as_str()));
            (
                r#":{"type":"literal","value":"#,
                literal.value(),
                literal.language().map(|tag| (r#","xml:lang":"#, tag)).or(datatype),
            )
        }
        #[allow(unreachable_patterns, reason = "oxrdf's `rdf-12` feature adds a variant")]
        _ => unreachable!("`check_supported` refuses triple terms"),
    };
    for (key, text) in [(start, value)].into_iter().chain(qualifier) {
        out.extend(key.as_bytes());
        serde_json::to_writer(&mut *out, text)?;
    }
    out.write_all(b"}")
}
