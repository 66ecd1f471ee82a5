//! SPARQL Update.

mod operations;
mod template;

use std::path::Path;

use oxrdf::Term;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::lower::ParameterBindings;
use sparflow_compiler::syntax::ast::{Dataset, Header, Operation, SyntaxTree};
use sparflow_compiler::syntax::functions::Library;
use sparflow_compiler::syntax::{SourceText, parse_update};

use super::parsed_request::ParsedRequest;
use crate::formats::input::parse_file;

/// What all the operations of a request share.
type Context<'a> = (&'a Header, &'a ParameterBindings);

/// A request in SPARQL 1.1 Update.
#[derive(Clone, Debug)]
pub struct Update(ParsedRequest<Vec<Operation>>);

impl Update {
    /// Parses a request. Its relative IRIs resolve against `base`.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self> {
        Self::parse_over(text, base, "update", &Dataset::default())
    }

    /// Reads a request, whose base is the file's URL.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        parse_file(path.as_ref(), |file| {
            Self::parse_over(file.text, file.base, file.name, &Dataset::default())
        })
    }

    /// A `dataset` that is not empty is that of each `WHERE`, which must then name none itself.
    pub(crate) fn parse_over(
        text: &str,
        base: Option<&str>,
        name: &str,
        dataset: &Dataset,
    ) -> Result<Self> {
        ParsedRequest::new(SourceText { text, base, name }, dataset, Self::parse_with).map(Self)
    }

    /// As [`Query::bind`](super::Query::bind).
    pub fn bind(mut self, variable: &str, value: impl Into<Term>) -> Result<Self> {
        self.0.bind(variable, value.into()).map(|()| self)
    }

    pub(crate) fn bind_text(self, (variable, text): (&str, &str)) -> Result<Self> {
        let value = self.0.term(variable, text)?;
        self.bind(variable, value)
    }

    fn parse_with(
        text: SourceText<'_>,
        dataset: &Dataset,
        library: &Library,
    ) -> Result<SyntaxTree<Vec<Operation>>> {
        let mut request = parse_update(text, library)?;
        for operation in request.body.iter_mut().filter(|_| !dataset.is_empty()) {
            let Operation::Modify { pattern: Some(clause), .. } = operation else { continue };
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
