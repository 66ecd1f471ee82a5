//! What queries and updates share: a text that may call a library, and values for its variables.

use std::sync::Arc;

use oxrdf::Term;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::lower::ParameterBindings;
use sparflow_compiler::syntax::ast::{Dataset, SyntaxTree};
use sparflow_compiler::syntax::functions::Library;
use sparflow_compiler::syntax::{SourceText, parse_term};
use sparflow_compiler::terms::check_supported;

type Parse<T> = fn(SourceText<'_>, &Dataset, &Library) -> Result<SyntaxTree<T>>;

#[derive(Debug)]
pub(super) struct ParsedRequest<T> {
    /// As it is without a library.
    pub request: Arc<SyntaxTree<T>>,
    pub bindings: ParameterBindings,
    source: Arc<Source<T>>,
}

#[derive(Debug)]
struct Source<T> {
    /// Empty unless it has to be parsed again.
    text: String,
    base: Option<String>,
    name: String,
    dataset: Dataset,
    parse: Parse<T>,
}

impl<T> Clone for ParsedRequest<T> {
    fn clone(&self) -> Self {
        Self {
            request: Arc::clone(&self.request),
            bindings: self.bindings.clone(),
            source: Arc::clone(&self.source),
        }
    }
}

impl<T> ParsedRequest<T> {
    pub fn new(text: SourceText<'_>, dataset: &Dataset, parse: Parse<T>) -> Result<Self> {
        let request = Arc::new(parse(text, dataset, &Library::new())?);
        let source = Source {
            text: request.header.unknown_call.as_ref().map_or("", |_| text.text).to_owned(),
            base: text.base.map(str::to_owned),
            name: text.name.to_owned(),
            dataset: dataset.clone(),
            parse,
        };
        Ok(Self { request, bindings: ParameterBindings::new(), source: Arc::new(source) })
    }

    /// What errors call it.
    pub fn name(&self) -> &str {
        &self.source.name
    }

    /// As it is with a library.
    pub fn linked(&self, library: &Library) -> Result<Arc<SyntaxTree<T>>> {
        let Source { text, base, name, dataset, parse } = &*self.source;
        if self.request.header.unknown_call.is_none() || library.is_empty() {
            return Ok(Arc::clone(&self.request));
        }
        parse(SourceText { text, base: base.as_deref(), name }, dataset, library).map(Arc::new)
    }

    /// A name that it lacks is refused, since a slip in one would leave the answer unrestricted.
    pub fn bind(&mut self, variable: &str, value: Term) -> Result<()> {
        check_supported(&value)?;
        let variable = variable.strip_prefix(['?', '$']).unwrap_or(variable);
        let fault = if !self.request.header.variables.contains_key(variable) {
            format!("there is no variable ?{variable} to bind")
        } else if self.bindings.insert(variable.to_owned(), value).is_some() {
            format!("?{variable} is bound twice")
        } else {
            return Ok(());
        };
        Err(Error::syntax(fault).in_file(self.name()))
    }

    /// Reads a variable's value, which may use the prefixes and the base.
    pub fn term(&self, variable: &str, text: &str) -> Result<Term> {
        let name = format!("the value of ?{}", variable.trim_start_matches(['?', '$']));
        parse_term(
            SourceText { text, base: self.source.base.as_deref(), name: &name },
            &self.request.header.prefixes,
        )
    }

    /// Those that it declares, and that have no value.
    pub fn open_parameters(&self) -> Vec<&str> {
        let header = &self.request.header;
        let declared =
            header.parameters.iter().filter_map(|name| header.variable_names[name.0].as_deref());
        declared.filter(|spelling| !self.bindings.contains_key(*spelling)).collect()
    }
}
