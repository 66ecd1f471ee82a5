//! All that a statement of Turtle or TriG takes from those before it.

use hashbrown::HashMap;
use oxiri::Iri;
use oxrdf::GraphName;

#[derive(Clone, Default, PartialEq)]
pub(super) struct Context {
    pub base: Option<Iri<String>>,
    pub prefixes: HashMap<String, Namespace>,
    /// The graph whose braces are open, if any is.
    pub graph: Option<GraphName>,
}

#[derive(Clone, PartialEq)]
pub(super) struct Namespace {
    pub iri: String,
    /// Whether a name is sure to extend it to a valid IRI. That is not so if it ends within a host or a port.
    pub takes_any_name: bool,
}

impl Namespace {
    pub fn new(iri: String) -> Self {
        Self { takes_any_name: Iri::parse(format!("{iri}a:a")).is_ok(), iri }
    }
}

impl Context {
    /// One line that puts a new parser into this context.
    pub fn preamble(&self) -> String {
        let base = self.base.iter().map(|base| format!("@base <{base}> . "));
        let prefixes = self
            .prefixes
            .iter()
            .map(|(name, namespace)| format!("@prefix {name}: <{}> . ", namespace.iri));
        let graph = self.graph.iter().map(|graph| match graph {
            GraphName::DefaultGraph => "{".to_owned(),
            named => format!("{named} {{"),
        });
        base.chain(prefixes).chain(graph).chain(["\n".to_owned()]).collect()
    }
}
