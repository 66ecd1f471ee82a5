//! Parsed queries.

use std::path::Path;
use std::sync::Arc;

use oxrdf::{Term, Variable};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::lower::{
    LoweringContext, ResultShape, ServiceLog, lacks_value, lower_query,
};
use sparflow_compiler::program::Program;
use sparflow_compiler::reasoning::CompiledCatalog;
use sparflow_compiler::syntax::ast::{Dataset, Form, RecursiveQuery, SyntaxTree};
use sparflow_compiler::syntax::{SourceText, parse_query};
use sparflow_compiler::terms::Dictionary;

use super::parsed_request::ParsedRequest;
use crate::formats::input::parse_file;
use crate::formats::{QueryKind, ResultHeader};

/// A query in SPARQL 1.1, with any number of `WITH RECURSIVE` definitions before it.
#[derive(Clone, Debug)]
pub struct Query {
    pub(super) written: ParsedRequest<RecursiveQuery>,
    result_header: Arc<ResultHeader>,
    /// Whether it sees what rules derive.
    infers: bool,
}

impl Query {
    /// Parses a query. Its relative IRIs resolve against `base`.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self> {
        Self::parse_named(text, base, "query")
    }

    /// Reads a query, whose base is the file's URL.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        parse_file(path.as_ref(), |file| Self::parse_named(file.text, file.base, file.name))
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
        let written = ParsedRequest::new(
            SourceText { text, base, name },
            dataset,
            |text, dataset, library| {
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
            },
        )?;
        let request = &written.request;
        let query = &request.body.query;
        let names: Vec<&str> = match query.form {
            Form::Select => query
                .select
                .projection
                .iter()
                .filter_map(|name| request.header.variable_names[name.0].as_deref())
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
        let result_header =
            Arc::new(ResultHeader { kind, variables, prefixes: request.header.prefixes.clone() });
        Ok(Self { written, result_header, infers: true })
    }

    /// Gives a variable a value beforehand, wherever it stands. It fails if there is no such
    /// variable, or if that has a value already.
    pub fn bind(mut self, variable: &str, value: impl Into<Term>) -> Result<Self> {
        self.written.bind(variable, value.into()).map(|()| self)
    }

    /// As [`Query::bind`], for a value in SPARQL's syntax.
    pub(crate) fn bind_text(self, (variable, text): (&str, &str)) -> Result<Self> {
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
        let bound = given.iter().copied().try_fold(self.clone(), Self::bind_text)?;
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
        self.result_header.kind
    }

    /// The names of its rows' columns.
    pub fn variables(&self) -> &[Variable] {
        &self.result_header.variables
    }

    pub(crate) fn result_header(&self) -> &ResultHeader {
        &self.result_header
    }

    pub(crate) fn prefixes(&self) -> &[(String, String)] {
        &self.result_header.prefixes
    }

    pub(crate) fn is_ordered(&self) -> bool {
        !self.written.request.body.query.select.order.is_empty()
    }

    pub(super) fn linked(
        &self,
        compiled_catalog: &CompiledCatalog,
    ) -> Result<Arc<SyntaxTree<RecursiveQuery>>> {
        self.written.linked(&compiled_catalog.catalog.library)
    }

    pub(crate) fn check_maintainable(&self, compiled_catalog: &CompiledCatalog) -> Result<()> {
        let verdict = self.linked(compiled_catalog)?.header.check_maintainable("a standing query");
        verdict.map_err(|error| error.in_file(self.written.name()))
    }

    /// Without services it is lowered as a standing query, which is fed its open parameters.
    pub(super) fn lower(
        &self,
        dictionary: &Dictionary,
        compiled_catalog: &CompiledCatalog,
        services: Option<&ServiceLog>,
    ) -> Result<(Program, ResultShape)> {
        let rules = if self.infers { &compiled_catalog.program } else { &Program::default() };
        let (bindings, has_dynamic_parameters) = (&self.written.bindings, services.is_none());
        lower_query(
            &*self.linked(compiled_catalog)?,
            LoweringContext { dictionary, rules, services, bindings, has_dynamic_parameters },
        )
        .map_err(|error| error.in_file(self.written.name()))
    }
}
