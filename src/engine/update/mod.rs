//! SPARQL Update. This file parses requests, and [`operations`] runs them in a transaction.

mod graphs;
mod operations;
mod template;

use std::path::Path;

use oxrdf::Term;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::lower::ParameterBindings;
use sparflow_compiler::syntax::ast::{Dataset, Header, SyntaxTree, UpdateOperation};
use sparflow_compiler::syntax::functions::Library;
use sparflow_compiler::syntax::{SourceText, parse_update};

use super::parsed_request::ParsedRequest;
use crate::formats::input::parse_file;

/// What all the operations of a request share: its variables, and the values bound to them.
#[derive(Clone, Copy)]
struct RequestScope<'a> {
    header: &'a Header,
    bindings: &'a ParameterBindings,
}

/// A parsed request in SPARQL 1.1 Update, which may have several operations.
///
/// Run it with [`Transaction::update`](crate::Transaction::update), any number of times.
#[derive(Clone, Debug)]
pub struct Update(ParsedRequest<Vec<UpdateOperation>>);

impl Update {
    /// Parses a request. Relative IRIs resolve against `base`.
    ///
    /// # Errors
    ///
    /// Fails if the text is malformed or unsupported.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self> {
        Self::parse_over(text, base, "update", &Dataset::default())
    }

    /// Reads and parses a request. The file's `file:` URL is the base IRI.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        parse_file(path.as_ref(), |file| {
            Self::parse_over(file.text, file.base, file.name, &Dataset::default())
        })
    }

    /// As [`Update::parse`], with a name for error messages and a dataset from the SPARQL protocol.
    /// Unless `dataset` is empty, every `WHERE` reads it, and must have no `USING` or `WITH` of its
    /// own.
    pub(crate) fn parse_over(
        text: &str,
        base: Option<&str>,
        name: &str,
        dataset: &Dataset,
    ) -> Result<Self> {
        ParsedRequest::new(SourceText { text, base, name }, dataset, Self::parse_with).map(Self)
    }

    /// Binds a variable to a value, in every `WHERE` and every template of the request. It works,
    /// and fails, as [`Query::bind`](super::Query::bind) does.
    pub fn bind(mut self, variable: &str, value: impl Into<Term>) -> Result<Self> {
        self.0.bind(variable, value.into())?;
        Ok(self)
    }

    /// As [`Update::bind`], for a value in SPARQL's syntax.
    pub(crate) fn bind_text(self, (variable, text): (&str, &str)) -> Result<Self> {
        let value = self.0.parse_value(variable, text)?;
        self.bind(variable, value)
    }

    /// Whether some operation has a `WHERE`.
    pub(crate) fn has_pattern(&self) -> bool {
        self.0
            .tree
            .body
            .iter()
            .any(|operation| matches!(operation, UpdateOperation::Modify { pattern: Some(_), .. }))
    }

    fn parse_with(
        text: SourceText<'_>,
        dataset: &Dataset,
        library: &Library,
    ) -> Result<SyntaxTree<Vec<UpdateOperation>>> {
        let mut request = parse_update(text, library)?;
        if dataset.is_empty() {
            return Ok(request);
        }
        for operation in &mut request.body {
            let UpdateOperation::Modify { pattern: Some(clause), .. } = operation else { continue };
            if clause.with.is_some() || !clause.dataset.is_empty() {
                return Err(Error::syntax(
                    "an update with USING or WITH cannot also be given using-graph-uri or using-named-graph-uri",
                ));
            }
            clause.dataset.clone_from(dataset);
        }
        Ok(request)
    }
}
