//! Reading the solutions that another SPARQL endpoint has written.
//!
//! A document that is cut short, or that has anything after its end, is an error. Endpoints end a
//! failed reply in just those ways, once its status has been sent.

mod json;
mod xml;

use std::io::Read;

use oxrdf::{BlankNode, Literal, NamedNode, Term};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::terms::check_supported;

use super::decode::decode;

type RowHandler<'h> = dyn FnMut(Vec<Option<Term>>) -> Result<()> + 'h;

/// Calls `on_row` with the values of `variables` in each solution of a document. A blank node has
/// the label that the document gives it, which may be any string, so the caller must replace it.
pub(crate) fn parse_solutions(
    format: QueryResultsFormat,
    document: impl Read + Send,
    variables: &[&str],
    on_row: &mut RowHandler<'_>,
) -> Result<()> {
    let mut text = decode(Box::new(document), None)?;
    match format {
        QueryResultsFormat::Json => json::read(&mut text, variables, on_row),
        QueryResultsFormat::Xml => xml::read(&mut text, variables, on_row),
        _ => read_table(format, &mut text, variables, on_row),
    }
}

fn read_table(
    format: QueryResultsFormat,
    text: &mut dyn Read,
    variables: &[&str],
    on_row: &mut RowHandler<'_>,
) -> Result<()> {
    // The parser of a slice has no limit on the length of a line.
    let mut bytes = Vec::new();
    text.read_to_end(&mut bytes)?;
    let parser =
        QueryResultsParser::from_format(format).for_slice(&bytes).map_err(Error::syntax)?;
    let (SliceQueryResultsParserOutput::Solutions(solutions), false) = (parser, bytes.is_empty())
    else {
        return Err(no_solutions());
    };
    for solution in solutions {
        let solution = solution.map_err(Error::syntax)?;
        solution.values().iter().flatten().try_for_each(check_supported)?;
        on_row(variables.iter().map(|&name| solution.get(name).cloned()).collect())?;
    }
    Ok(())
}

fn no_solutions() -> Error {
    Error::syntax("the reply has no list of solutions")
}

/// The term that JSON and XML write as a kind and a value, with a language or a datatype.
fn term(
    kind: &str,
    value: String,
    language: Option<String>,
    datatype: Option<String>,
) -> Result<Term> {
    let iri = |text: String| match oxiri::Iri::parse(text.as_str()) {
        Ok(_) => Ok(NamedNode::new_unchecked(text)),
        Err(cause) => Err(Error::syntax(format!("<{text}> is not a valid IRI: {cause}"))),
    };
    Ok(match (kind, language.filter(|tag| !tag.is_empty()), datatype) {
        ("uri", ..) => iri(value)?.into(),
        ("bnode", ..) => BlankNode::new_unchecked(value).into(),
        ("literal" | "typed-literal", Some(tag), _) => {
            Literal::new_language_tagged_literal(value, &tag)
                .map_err(|cause| {
                    Error::syntax(format!("`{tag}` is not a valid language tag: {cause}"))
                })?
                .into()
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
