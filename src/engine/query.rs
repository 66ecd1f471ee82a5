//! Parsed queries.

use std::path::Path;
use std::sync::Arc;

use oxrdf::{Term, Variable};

use super::services::Federation;
use super::written::Written;
use crate::error::{Error, Result};
use crate::input::{file_url, read_text};
use crate::lower::{Services, Setting, Shape, lacks_value, lower_query};
use crate::program::Program;
use crate::reasoning::Theory;
use crate::syntax::ast::{Dataset, Form, RecursiveQuery, Request};
use crate::syntax::{Text, parse_query};
use crate::terms::Dictionary;

/// A query in SPARQL 1.1, with any number of `WITH RECURSIVE` definitions before it.
#[derive(Clone, Debug)]
pub struct Query {
    pub(super) written: Written<RecursiveQuery>,
    heading: Arc<Heading>,
    /// Whether it sees what rules derive.
    infers: bool,
}

/// What it takes to write some rows.
#[derive(Debug)]
pub(crate) struct Heading {
    pub kind: QueryKind,
    pub variables: Vec<Variable>,
    pub prefixes: Vec<(String, String)>,
}

/// What a query's rows are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QueryKind {
    /// The solutions of a `SELECT`.
    Solutions,
    /// One empty row if an `ASK` is true, and none if it is false.
    Boolean,
    /// The triples of a `CONSTRUCT` or a `DESCRIBE`, as `subject`, `predicate` and `object`.
    Graph,
}

impl Query {
    /// Parses a query. Its relative IRIs resolve against `base`.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self> {
        Self::parse_named(text, base, "query")
    }

    /// Reads a query, whose base is the file's URL.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::parse_named(&read_text(path)?, file_url(path).as_deref(), &path.display().to_string())
    }

    pub(crate) fn parse_named(text: &str, base: Option<&str>, name: &str) -> Result<Self> {
        Self::parse_over(text, base, name, &Dataset::default())
    }

    /// A `dataset` that is not empty replaces the query's own, and serves each definition that has none.
    pub(crate) fn parse_over(
        text: &str,
        base: Option<&str>,
        name: &str,
        dataset: &Dataset,
    ) -> Result<Self> {
        let written =
            Written::new(Text { text, base, name }, dataset, |text, dataset, library| {
                let mut request = parse_query(text, library)?;
                if !dataset.is_empty() {
                    let own = request
                        .body
                        .definitions
                        .iter_mut()
                        .map(|definition| &mut definition.body.dataset);
                    own.filter(|own| own.is_empty())
                        .chain([&mut request.body.query.dataset])
                        .for_each(|own| own.clone_from(dataset));
                }
                Ok(request)
            })?;
        let request = &written.request;
        let query = &request.body.query;
        let names: Vec<&str> = match query.form {
            Form::Select => query
                .select
                .projection
                .iter()
                .filter_map(|name| request.header.spellings[name.0].as_deref())
                .collect(),
            Form::Ask => Vec::new(),
            Form::Construct(_) | Form::Describe(_) => vec!["subject", "predicate", "object"],
        };
        let variables = names.into_iter().map(Variable::new_unchecked).collect();
        let kind = match query.form {
            Form::Select => QueryKind::Solutions,
            Form::Ask => QueryKind::Boolean,
            Form::Construct(_) | Form::Describe(_) => QueryKind::Graph,
        };
        let heading =
            Arc::new(Heading { kind, variables, prefixes: request.header.prefixes.clone() });
        Ok(Self { written, heading, infers: true })
    }

    /// Gives a variable a value beforehand, wherever it stands. It fails if there is no such
    /// variable, or if that has a value already.
    pub fn bind(mut self, variable: &str, value: impl Into<Term>) -> Result<Self> {
        self.written.bind(variable, value.into()).map(|()| self)
    }

    /// As [`Query::bind`], for a value in SPARQL's syntax.
    pub(crate) fn bind_written(self, (variable, text): (&str, &str)) -> Result<Self> {
        let value = self.written.term(variable, text)?;
        self.bind(variable, value)
    }

    /// Those that it declares, and that have no value.
    pub(crate) fn open_parameters(&self) -> Vec<&str> {
        self.written.open_parameters()
    }

    /// Reads a value for each of its open parameters, and for nothing else.
    pub(crate) fn values(&self, given: &[(&str, &str)]) -> Result<Vec<Term>> {
        let open = self.open_parameters();
        if let Some((stray, _)) = given.iter().find(|(variable, _)| !open.contains(variable)) {
            let message =
                format!("?{stray} is not a parameter of this view; PARAMETERS declares those");
            return Err(Error::syntax(message));
        }
        let bound = given.iter().copied().try_fold(self.clone(), Self::bind_written)?;
        bound.check_is_bound()?;
        Ok(open.iter().map(|&variable| bound.written.bindings[variable].clone()).collect())
    }

    pub(crate) fn check_is_bound(&self) -> Result<()> {
        self.open_parameters()
            .first()
            .map_or(Ok(()), |open| Err(lacks_value(open).in_file(self.written.name())))
    }

    /// The same query over the stated triples alone.
    pub(crate) fn without_inference(self) -> Self {
        Self { infers: false, ..self }
    }

    /// What its rows are.
    pub fn kind(&self) -> QueryKind {
        self.heading.kind
    }

    /// The names of its rows' columns.
    pub fn variables(&self) -> &[Variable] {
        &self.heading.variables
    }

    pub(crate) fn heading(&self) -> &Heading {
        &self.heading
    }

    pub(crate) fn prefixes(&self) -> &[(String, String)] {
        &self.heading.prefixes
    }

    pub(crate) fn is_ordered(&self) -> bool {
        !self.written.request.body.query.select.order.is_empty()
    }

    pub(super) fn linked(&self, theory: &Theory) -> Result<Arc<Request<RecursiveQuery>>> {
        self.written.linked(&theory.axioms.library)
    }

    pub(crate) fn check_can_stand(&self, theory: &Theory) -> Result<()> {
        let verdict = self.linked(theory)?.header.check_can_stand("a standing query");
        verdict.map_err(|error| error.in_file(self.written.name()))
    }

    /// Without services it is lowered as a standing query, which is fed its open parameters.
    pub(super) fn lower(
        &self,
        dictionary: &Dictionary,
        theory: &Theory,
        services: Option<&dyn Services>,
    ) -> Result<(Program, Shape)> {
        let rules = if self.infers { &theory.program } else { &Program::default() };
        let (bindings, is_fed) = (&self.written.bindings, services.is_none());
        lower_query(
            &*self.linked(theory)?,
            Setting { dictionary, rules, services, bindings, is_fed },
        )
        .map_err(|error| error.in_file(self.written.name()))
    }

    pub(super) fn lower_with(
        &self,
        theory: &Theory,
        federation: &Federation<'_>,
    ) -> Result<(Program, Shape)> {
        self.lower(&federation.environment.dictionary, theory, Some(federation))
    }
}
