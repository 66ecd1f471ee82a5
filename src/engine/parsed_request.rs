//! What a [`Query`](super::Query) and an [`Update`](super::Update) share: a syntax tree, and the
//! values that are bound to its variables.
//!
//! A request is parsed before it meets an engine, and so without the engine's function library. If
//! it calls a function that it does not know, its text is kept, and *linking* parses it again with
//! the library.

use std::sync::Arc;

use oxrdf::Term;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::lower::ParameterBindings;
use sparflow_compiler::syntax::ast::{Dataset, SyntaxTree};
use sparflow_compiler::syntax::functions::Library;
use sparflow_compiler::syntax::{SourceText, parse_term};
use sparflow_compiler::terms::rdf12::import_term;

type RequestParser<T> = fn(SourceText<'_>, &Dataset, &Library) -> Result<SyntaxTree<T>>;

#[derive(Debug)]
pub(super) struct ParsedRequest<T> {
    /// The syntax tree as parsed without a library.
    pub tree: Arc<SyntaxTree<T>>,
    pub bindings: ParameterBindings,
    source: Arc<RequestSource<T>>,
}

/// What is needed to parse a request again.
#[derive(Debug)]
struct RequestSource<T> {
    /// Empty unless the request calls a function that only a library could define.
    text: String,
    base: Option<String>,
    name: String,
    dataset: Dataset,
    parse: RequestParser<T>,
}

impl<T> Clone for ParsedRequest<T> {
    fn clone(&self) -> Self {
        Self {
            tree: Arc::clone(&self.tree),
            bindings: self.bindings.clone(),
            source: Arc::clone(&self.source),
        }
    }
}

impl<T> ParsedRequest<T> {
    pub fn new(text: SourceText<'_>, dataset: &Dataset, parse: RequestParser<T>) -> Result<Self> {
        let tree = Arc::new(parse(text, dataset, &Library::new())?);
        let source = RequestSource {
            text: tree.header.unknown_call.as_ref().map_or("", |_| text.text).to_owned(),
            base: text.base.map(str::to_owned),
            name: text.name.to_owned(),
            dataset: dataset.clone(),
            parse,
        };
        Ok(Self { tree, bindings: ParameterBindings::new(), source: Arc::new(source) })
    }

    /// The request's name in error messages, such as the path of its file.
    pub fn name(&self) -> &str {
        &self.source.name
    }

    /// The text, if it calls a function that only a library could define. Otherwise this is empty.
    pub fn text_to_link(&self) -> &str {
        &self.source.text
    }

    /// The syntax tree, with its calls resolved against a library.
    pub fn linked(&self, library: &Library) -> Result<Arc<SyntaxTree<T>>> {
        let RequestSource { text, base, name, dataset, parse } = &*self.source;
        if self.tree.header.unknown_call.is_none() || library.is_empty() {
            return Ok(Arc::clone(&self.tree));
        }
        parse(SourceText { text, base: base.as_deref(), name }, dataset, library).map(Arc::new)
    }

    /// Binds a variable to a value. A name that the request lacks is refused, since a misspelt one
    /// would leave the answer unrestricted.
    pub fn bind(&mut self, variable: &str, value: Term) -> Result<()> {
        let value = import_term(value.as_ref())?.unwrap_or(value);
        let variable = variable.strip_prefix(['?', '$']).unwrap_or(variable);
        let message = if !self.tree.header.variables.contains_key(variable) {
            format!("there is no variable ?{variable} to bind")
        } else if self.bindings.insert(variable.to_owned(), value).is_some() {
            format!("?{variable} is bound twice")
        } else {
            return Ok(());
        };
        Err(Error::syntax(message).in_file(self.name()))
    }

    /// Parses a value for a variable. It is in SPARQL's syntax, and may use the request's prefixes
    /// and base.
    pub fn parse_value(&self, variable: &str, text: &str) -> Result<Term> {
        let name = format!("the value of ?{}", variable.trim_start_matches(['?', '$']));
        parse_term(
            SourceText { text, base: self.source.base.as_deref(), name: &name },
            &self.tree.header.prefixes,
        )
    }

    /// The variables that `PARAMETERS` declares and that have not been bound.
    pub fn open_parameters(&self) -> Vec<&str> {
        let header = &self.tree.header;
        let declared =
            header.parameters.iter().filter_map(|name| header.variable_names[name.0].as_deref());
        declared.filter(|variable| !self.bindings.contains_key(*variable)).collect()
    }
}
