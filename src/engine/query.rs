//! Parsed queries: their parameters, the columns of their results, and their lowering to programs.

use std::path::Path;
use std::sync::Arc;

use oxrdf::{Term, Variable};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::limits::with_deep_stack;
use sparflow_compiler::lower::{
    LoweringContext, ResultShape, ServiceLog, lower_query, missing_parameter_error,
};
use sparflow_compiler::program::Program;
use sparflow_compiler::reasoning::CompiledCatalog;
use sparflow_compiler::syntax::ast::{Dataset, QueryForm, RecursiveQuery, SyntaxTree};
use sparflow_compiler::syntax::{SourceText, digest, parse_query};
use sparflow_compiler::terms::Dictionary;

use super::parsed_request::ParsedRequest;
use crate::formats::input::parse_file;
use crate::formats::{QueryKind, ResultHeader};

/// A parsed query in SPARQL 1.1, with any number of `WITH RECURSIVE` definitions before it.
///
/// Run it with [`Engine::query`](crate::Engine::query) or [`Engine::watch`](crate::Engine::watch).
/// A query belongs to no engine, can be run any number of times, and is cheap to clone.
#[derive(Clone, Debug)]
pub struct Query {
    pub(super) parsed: ParsedRequest<RecursiveQuery>,
    result_header: Arc<ResultHeader>,
    /// Whether the query sees what the rules derive, or only the stated triples.
    uses_inference: bool,
    pub(super) has_unordered_limits: bool,
}

impl Query {
    /// Parses a query. Relative IRIs resolve against `base`.
    ///
    /// # Errors
    ///
    /// Fails if the text is malformed or unsupported. Calls to a [library](crate::Functions) are
    /// resolved only when an engine runs the query.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self> {
        Self::parse_named(text, base, "query")
    }

    /// Reads and parses a query. The file's `file:` URL is the base IRI.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        parse_file(path.as_ref(), |file| Self::parse_named(file.text, file.base, file.name))
    }

    /// As [`Query::parse`], with the name that error messages give the text.
    pub(crate) fn parse_named(text: &str, base: Option<&str>, name: &str) -> Result<Self> {
        Self::parse_over(text, base, name, &Dataset::default())
    }

    /// As [`Query::parse_named`], with a dataset from the SPARQL protocol. Unless `dataset` is
    /// empty, it replaces the main query's `FROM` clauses, and applies to each recursive definition
    /// that has none.
    pub(crate) fn parse_over(
        text: &str,
        base: Option<&str>,
        name: &str,
        dataset: &Dataset,
    ) -> Result<Self> {
        let parsed = ParsedRequest::new(
            SourceText { text, base, name },
            dataset,
            |text, dataset, library| {
                let mut request = parse_query(text, library)?;
                if !dataset.is_empty() {
                    for definition in &mut request.body.definitions {
                        if definition.body.dataset.is_empty() {
                            definition.body.dataset.clone_from(dataset);
                        }
                    }
                    request.body.query.dataset.clone_from(dataset);
                }
                Ok(request)
            },
        )?;
        let request = &parsed.tree;
        let query = &request.body.query;
        let names: Vec<&str> = match query.form {
            QueryForm::Select => query
                .select
                .projection
                .iter()
                .filter_map(|name| request.header.variable_names[name.0].as_deref())
                .collect(),
            QueryForm::Ask => Vec::new(),
            QueryForm::Construct(_) | QueryForm::Describe(_) => {
                vec!["subject", "predicate", "object"]
            }
        };
        let variables = names.into_iter().map(Variable::new_unchecked).collect();
        let kind = match query.form {
            QueryForm::Select => QueryKind::Solutions,
            QueryForm::Ask => QueryKind::Boolean,
            QueryForm::Construct(_) | QueryForm::Describe(_) => QueryKind::Graph,
        };
        let result_header =
            Arc::new(ResultHeader { kind, variables, prefixes: request.header.prefixes.clone() });
        Ok(Self { parsed, result_header, uses_inference: true, has_unordered_limits: false })
    }

    /// Binds a variable to a value, in every group that mentions the variable, including those of
    /// subqueries and recursive definitions. The name may be given with or without its `?` or `$`.
    ///
    /// The value is never spliced into the text, so this is the safe way to pass in untrusted
    /// input.
    ///
    /// # Errors
    ///
    /// Fails if the query has no such variable, if the variable is bound already, or if the value
    /// is a kind of term that sparflow does not support.
    pub fn bind(mut self, variable: &str, value: impl Into<Term>) -> Result<Self> {
        self.parsed.bind(variable, value.into())?;
        Ok(self)
    }

    /// As [`Query::bind`], for a value in SPARQL's syntax.
    pub(crate) fn bind_text(self, (variable, text): (&str, &str)) -> Result<Self> {
        let value = self.parsed.parse_value(variable, text)?;
        self.bind(variable, value)
    }

    /// The variables that `PARAMETERS` declares and that have not been bound.
    pub(crate) fn open_parameters(&self) -> Vec<&str> {
        self.parsed.open_parameters()
    }

    /// Parses `given`, which are pairs of a name and a term in SPARQL's syntax, into a value for
    /// each open parameter, in their order. Fails if one is missing, or a name is not that of an
    /// open parameter.
    pub(crate) fn parse_parameter_values(&self, given: &[(&str, &str)]) -> Result<Vec<Term>> {
        let open = self.open_parameters();
        if let Some((unknown, _)) = given.iter().find(|(variable, _)| !open.contains(variable)) {
            let message =
                format!("?{unknown} is not a parameter of this view; PARAMETERS declares those");
            return Err(Error::syntax(message));
        }
        let bound = given.iter().copied().try_fold(self.clone(), Self::bind_text)?;
        bound.check_is_bound()?;
        Ok(open.iter().map(|&variable| bound.parsed.bindings[variable].clone()).collect())
    }

    /// Fails if a parameter has no value.
    pub(crate) fn check_is_bound(&self) -> Result<()> {
        match self.open_parameters().first() {
            Some(open) => Err(missing_parameter_error(open).in_file(self.parsed.name())),
            None => Ok(()),
        }
    }

    /// Lets a `LIMIT` without `ORDER BY` give any rows, so that [`Engine::query`](crate::Engine::query) can
    /// stop at the first that it finds. Otherwise it gives the least rows, as it always does in a standing
    /// query.
    #[must_use]
    pub fn unordered_limit(self) -> Self {
        Self { has_unordered_limits: true, ..self }
    }

    /// The same query over the stated triples alone.
    pub(crate) fn without_inference(self) -> Self {
        Self { uses_inference: false, ..self }
    }

    /// Whether the result is solutions (`SELECT`), a boolean (`ASK`) or a graph (`CONSTRUCT`,
    /// `DESCRIBE`).
    pub fn kind(&self) -> QueryKind {
        self.result_header.kind
    }

    /// The names of the result's columns: the projected variables of a `SELECT`, none for an `ASK`,
    /// and `subject`, `predicate` and `object` for a `CONSTRUCT` or a `DESCRIBE`.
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
        !self.parsed.tree.body.query.select.order.is_empty()
    }

    /// The syntax tree, with its calls resolved against the catalog's function library.
    pub(super) fn linked(
        &self,
        catalog: &CompiledCatalog,
    ) -> Result<Arc<SyntaxTree<RecursiveQuery>>> {
        self.parsed.linked(&catalog.catalog.library)
    }

    /// A digest that is the same for two queries only if they always have the same answer. It ignores
    /// layout, comments, the names of prefixes, and the base where nothing depends on that.
    pub(crate) fn identity(&self, catalog: &CompiledCatalog) -> Result<String> {
        let SyntaxTree { header, body } = &*self.linked(catalog)?;
        let names = (&header.variable_names, &header.parameters, &self.parsed.bindings);
        let definitions = body.definitions.iter().map(|it| (&it.graph, &it.body, it.max_recursion));
        // With another library, the text is parsed again.
        let context = (names, self.uses_inference, self.parsed.text_to_link());
        let all = (Vec::from_iter(definitions), &body.query, context);
        Ok(with_deep_stack(header.text_bytes, || digest(all)))
    }

    /// Fails if the query uses something, such as `RAND`, whose value changes while neither the data nor
    /// the engine's clock does.
    pub(crate) fn check_maintainable(&self, catalog: &CompiledCatalog) -> Result<()> {
        let verdict = self
            .linked(catalog)?
            .header
            .check_maintainable_with("a standing query", catalog.catalog.has_clock);
        verdict.map_err(|error| error.in_file(self.parsed.name()))
    }

    /// The program that the query's relations are added to.
    pub(super) fn rules<'a>(&self, catalog: &'a CompiledCatalog) -> &'a Program {
        if self.uses_inference { &catalog.program } else { &catalog.without_inference }
    }

    /// Lowers the query, with the catalog's rules, to a program. Without `services` it is lowered
    /// as a standing query, whose open parameters get their values from
    /// [feeds](super::RunningQuery::feed).
    pub(super) fn lower(
        &self,
        dictionary: &Dictionary,
        catalog: &CompiledCatalog,
        services: Option<&ServiceLog>,
    ) -> Result<(Program, ResultShape)> {
        let rules = self.rules(catalog);
        let bindings = &self.parsed.bindings;
        let has_dynamic_parameters = services.is_none();
        lower_query(
            &*self.linked(catalog)?,
            LoweringContext { dictionary, rules, services, bindings, has_dynamic_parameters },
        )
        .map_err(|error| error.in_file(self.parsed.name()))
    }
}
