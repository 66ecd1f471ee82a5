//! SPARQL Results XML.

use std::io::Read;

use oxrdf::Term;
use roxmltree::{NS_XML_URI, Node};
use sparflow_compiler::error::{Error, Result};

use super::{RowHandler, no_solutions, term, triple_term};
use crate::formats::input::xml::{self, XmlEvent};
use crate::formats::names::ITS_NAMESPACE;

pub(super) fn read(
    text: &mut dyn Read,
    variables: &[&str],
    on_row: &mut RowHandler<'_>,
) -> Result<()> {
    let mut reader = ResultsReader { variables, ..ResultsReader::default() };
    xml::read(text, &mut |event| match event {
        XmlEvent::Start(element) => reader.start(element),
        XmlEvent::End => reader.end(on_row),
        XmlEvent::Text(text) => {
            reader.text.push_str(text);
            Ok(())
        }
        XmlEvent::Other(_) => Ok(()),
    })?;
    if reader.has_results { Ok(()) } else { Err(no_solutions()) }
}

#[derive(Default)]
struct ResultsReader<'v> {
    variables: &'v [&'v str],
    /// The local names of the open elements.
    path: Vec<String>,
    has_results: bool,
    row: Vec<Option<Term>>,
    /// The column of the open `binding`, if its variable is wanted.
    column: Option<usize>,
    /// The subject, the predicate and the object of each open `triple`, as far as they have come.
    triples: Vec<[Option<Term>; 3]>,
    /// The text and the attributes of the latest element.
    text: String,
    language: Option<String>,
    direction: Option<String>,
    datatype: Option<String>,
}

impl ResultsReader<'_> {
    fn start(&mut self, element: Node<'_, '_>) -> Result<()> {
        let name = element.tag_name().name();
        match (self.path.last().map(String::as_str), name) {
            (None, "sparql")
            | (Some("binding"), "unbound")
            | (Some("triple"), "subject" | "predicate" | "object") => {}
            (Some("binding" | "subject" | "predicate" | "object"), "uri" | "bnode" | "literal") => {
            }
            (Some("binding" | "object"), "triple") => self.triples.push(Default::default()),
            (Some("sparql"), "results") => self.has_results = true,
            (Some("results"), "result") => self.row = vec![None; self.variables.len()],
            (Some("result"), "binding") => {
                self.column = self
                    .variables
                    .iter()
                    .position(|&wanted| element.attribute("name") == Some(wanted));
            }
            (Some("sparql"), "head" | "boolean") | (Some("head"), "variable" | "link") => {}
            _ => return Err(Error::syntax(format!("SPARQL results cannot have `{name}` here"))),
        }
        self.path.push(name.to_owned());
        self.text.clear();
        self.language = element.attribute((NS_XML_URI, "lang")).map(str::to_owned);
        self.direction = element.attribute((ITS_NAMESPACE, "dir")).map(str::to_owned);
        self.datatype = element.attribute("datatype").map(str::to_owned);
        Ok(())
    }

    fn end(&mut self, on_row: &mut RowHandler<'_>) -> Result<()> {
        let term = match (self.path.pop().as_deref(), self.column) {
            (Some("result"), _) => return on_row(std::mem::take(&mut self.row)),
            (Some("triple"), column) => {
                let parts = Vec::from_iter(self.triples.pop().into_iter().flatten().flatten());
                column.map(|_| triple_term(&parts)).transpose()?
            }
            (Some(kind @ ("uri" | "bnode" | "literal")), Some(_)) => {
                // Spaces are part of a literal, and only layout around an IRI or a label.
                let value = if kind == "literal" { &self.text } else { self.text.trim_ascii() };
                Some(term(
                    kind,
                    value.to_owned(),
                    (self.language.take(), self.direction.take()),
                    self.datatype.take(),
                )?)
            }
            _ => return Ok(()),
        };
        let part = ["subject", "predicate", "object"]
            .iter()
            .position(|name| self.path.last().is_some_and(|open| open == name));
        match (self.triples.last_mut().zip(part), self.column) {
            (Some((parts, part)), _) => parts[part] = term,
            (None, Some(column)) => self.row[column] = term,
            (None, None) => {}
        }
        Ok(())
    }
}
