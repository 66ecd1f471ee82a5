//! SPARQL Update.

mod operations;
mod template;

use std::path::Path;

use oxrdf::Term;

use super::written::Written;
use crate::error::{Error, Result};
use crate::input::{file_url, read_text};
use crate::lower::Bindings;
use crate::syntax::ast::{Dataset, Header, Operation, Request};
use crate::syntax::functions::Library;
use crate::syntax::{Text, parse_update};

/// What all the operations of a request share.
type Context<'a> = (&'a Header, &'a Bindings);

/// A request in SPARQL 1.1 Update.
#[derive(Clone, Debug)]
pub struct Update(Written<Vec<Operation>>);

impl Update {
    /// Parses a request. Its relative IRIs resolve against `base`.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self> {
        Self::parse_over(text, base, "update", &Dataset::default())
    }

    /// Reads a request, whose base is the file's URL.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::parse_over(
            &read_text(path)?,
            file_url(path).as_deref(),
            &path.display().to_string(),
            &Dataset::default(),
        )
    }

    /// A `dataset` that is not empty is that of each `WHERE`, which must then name none itself.
    pub(crate) fn parse_over(
        text: &str,
        base: Option<&str>,
        name: &str,
        dataset: &Dataset,
    ) -> Result<Self> {
        Written::new(Text { text, base, name }, dataset, Self::parse_with).map(Self)
    }

    /// As [`Query::bind`](super::Query::bind).
    pub fn bind(mut self, variable: &str, value: impl Into<Term>) -> Result<Self> {
        self.0.bind(variable, value.into()).map(|()| self)
    }

    pub(crate) fn bind_written(self, (variable, text): (&str, &str)) -> Result<Self> {
        let value = self.0.term(variable, text)?;
        self.bind(variable, value)
    }

    fn parse_with(
        text: Text<'_>,
        dataset: &Dataset,
        library: &Library,
    ) -> Result<Request<Vec<Operation>>> {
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
