//! Reading the solutions that another SPARQL endpoint has written.
//!
//! A document that is cut short, or that has anything after its end, is an error. Endpoints end a
//! failed reply in just those ways, once its status has been sent.

mod json;
mod xml;

use std::io::Read;

use oxrdf::{BlankNode, Literal, NamedNode, Term};
use sparesults::QueryResultsFormat;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::terms::rdf12::{TripleTerm, checked_tag, map_leaves};

use super::decode::decode;
use super::lines::LineParser;
use crate::formats::names::{escape_label, is_turtle_label};

type RowHandler<'h> = dyn FnMut(Vec<Option<Term>>) -> Result<()> + 'h;

/// Calls `on_row` with the values of `variables` in each solution of a document. The labels of blank nodes are prefixed
/// with `scope`, so that they match none of ours.
pub(crate) fn parse_solutions(
    format: QueryResultsFormat,
    document: impl Read + Send,
    variables: &[&str],
    scope: &str,
    on_row: &mut RowHandler<'_>,
) -> Result<()> {
    let mut text = decode(Box::new(document), None)?;
    let mut scoped = |leaf: Term| match leaf {
        Term::BlankNode(node) => {
            BlankNode::new_unchecked(format!("{scope}{}", node.as_str())).into()
        }
        other => other,
    };
    let on_row = &mut |row: Vec<Option<Term>>| {
        let cells =
            row.into_iter().map(|cell| cell.map(|term| map_leaves(term, &mut scoped)).transpose());
        on_row(cells.collect::<Result<_>>()?)
    };
    match format {
        QueryResultsFormat::Json => json::read(&mut text, variables, on_row),
        QueryResultsFormat::Xml => xml::read(&mut text, variables, on_row),
        _ => read_tsv(&mut text, variables, on_row),
    }
}

fn read_tsv(
    document: &mut dyn Read,
    variables: &[&str],
    on_row: &mut RowHandler<'_>,
) -> Result<()> {
    let text = std::io::read_to_string(document)?;
    let (mut lines, parser) =
        (text.lines(), LineParser { is_patch: true, ..LineParser::default() });
    let header = lines.next().ok_or_else(no_solutions)?;
    let names = header.split_terminator('\t').map(|name| name.trim().strip_prefix(['?', '$']));
    let names = names.collect::<Option<Vec<_>>>().ok_or_else(no_solutions)?;
    let columns =
        Vec::from_iter(variables.iter().map(|wanted| names.iter().position(|name| name == wanted)));
    for (line, number) in lines.zip(2..) {
        let cell = |text: &str| {
            (!text.trim().is_empty()).then(|| parser.read_term(text, number)).transpose()
        };
        let cells = line.split('\t').map(cell).collect::<Result<Vec<_>>>()?;
        if cells.len() != names.len().max(1) {
            return Err(Error::syntax(format!(
                "line {number} has {} values for {} variables",
                cells.len(),
                names.len()
            )));
        }
        let mut marked = |leaf: Term| {
            if let Term::BlankNode(node) = leaf { blank_node(node.as_str()) } else { leaf }
        };
        let row = columns
            .iter()
            .map(|column| cells[(*column)?].clone().map(|term| map_leaves(term, &mut marked)));
        on_row(row.map(Option::transpose).collect::<Result<_>>()?)?;
    }
    Ok(())
}

/// The blank node for a document's label, which may be any string. The scope is still to be put before it.
fn blank_node(label: &str) -> Term {
    let label = if is_turtle_label(label) {
        format!("_{label}")
    } else {
        format!("-{}", escape_label(label))
    };
    BlankNode::new_unchecked(label).into()
}

fn triple_term(parts: &[Term]) -> Result<Term> {
    let [subject, predicate, object] = parts else {
        return Err(Error::syntax("a triple term needs a subject, a predicate and an object"));
    };
    TripleTerm::build(subject.as_ref(), predicate.as_ref(), object.as_ref())
}

fn no_solutions() -> Error {
    Error::syntax("the reply has no list of solutions")
}

/// The term that JSON and XML write as a kind and a value, with a language and a direction, or a datatype.
fn term(
    kind: &str,
    value: String,
    (language, direction): (Option<String>, Option<String>),
    datatype: Option<String>,
) -> Result<Term> {
    let iri = |text: String| match oxiri::Iri::parse(text.as_str()) {
        Ok(_) => Ok(NamedNode::new_unchecked(text)),
        Err(cause) => Err(Error::syntax(format!("<{text}> is not a valid IRI: {cause}"))),
    };
    Ok(match (kind, language.filter(|tag| !tag.is_empty()), datatype) {
        ("uri", ..) => iri(value)?.into(),
        ("bnode", ..) => blank_node(&value),
        ("literal" | "typed-literal", Some(tag), _) => {
            let tag = direction.map_or(tag.clone(), |direction| format!("{tag}--{direction}"));
            Literal::new_language_tagged_literal_unchecked(value, checked_tag(&tag)?).into()
        }
        ("literal" | "typed-literal", _, Some(datatype)) => {
            Literal::new_typed_literal(value, iri(datatype)?).into()
        }
        ("literal", ..) => Literal::from(value).into(),
        _ => {
            return Err(Error::unsupported(format!(
                "a term of the kind `{kind}` is not supported"
            )));
        }
    })
}
