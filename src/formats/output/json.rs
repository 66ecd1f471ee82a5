//! Writing JSON: SPARQL Results JSON, whole or one binding at a time, and indented documents.

use std::io::{self, Write};

use oxrdf::vocab::xsd;
use oxrdf::{TermRef, Variable};
use serde::Serialize;
use sparflow_compiler::terms::rdf12::{TripleTerm, split_direction};
use sparflow_compiler::terms::{Dictionary, Id, UNBOUND};

use crate::formats::ResultRows;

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

/// Writes a whole document of solutions.
pub(super) fn write_solutions(
    variables: &[Variable],
    rows: &ResultRows,
    out: &mut dyn Write,
) -> io::Result<()> {
    let names = serde_json::to_string(&Vec::from_iter(variables.iter().map(Variable::as_str)))?;
    write!(out, r#"{{"head":{{"vars":{names}}},"results":{{"bindings":["#)?;
    let (mut binding, mut start) = (Vec::new(), 1);
    for (row, copies) in rows.updates.iter() {
        binding.clear();
        binding.push(b',');
        write_binding(&mut binding, variables, row, &rows.dictionary)?;
        (0..copies).try_for_each(|_| out.write_all(&binding[std::mem::take(&mut start)..]))?;
    }
    out.write_all(b"]}}\n")
}

/// Appends the colon that follows a name, and then the term as an object.
fn write_term(out: &mut Vec<u8>, term: TermRef<'_>) -> io::Result<()> {
    if let Some(triple) = TripleTerm::of(term) {
        let keys = [r#":{"type":"triple","value":{"subject""#, r#","predicate""#, r#","object""#];
        for (key, part) in keys.iter().zip(triple.parts()) {
            out.extend(key.as_bytes());
            write_term(out, part.as_ref())?;
        }
        return out.write_all(b"}}");
    }
    let mut member = |key: &str, text: &str| {
        out.extend(key.as_bytes());
        serde_json::to_writer(&mut *out, text)
    };
    match term {
        TermRef::BlankNode(node) => member(r#":{"type":"bnode","value":"#, node.as_str())?,
        TermRef::NamedNode(iri) => member(r#":{"type":"uri","value":"#, iri.as_str())?,
        TermRef::Literal(literal) => {
            member(r#":{"type":"literal","value":"#, literal.value())?;
            if let Some((language, direction)) = literal.language().map(split_direction) {
                member(r#","xml:lang":"#, language)?;
                direction.map(|direction| member(r#","its:dir":"#, direction)).transpose()?;
            } else if literal.datatype() != xsd::STRING {
                member(r#","datatype":"#, literal.datatype().as_str())?;
            }
        }
        #[allow(unreachable_patterns, reason = "oxrdf's `rdf-12` feature adds a variant")]
        _ => unreachable!("`import_term` replaces oxrdf's own triple terms"),
    }
    out.write_all(b"}")
}
