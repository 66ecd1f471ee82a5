//! SHACL: shapes as one more front end, whose report is a derived graph.
//!
//! | Step | Modules |
//! |---|---|
//! | Read a shapes [`graph`] into the [`model`], and refuse what is ill-formed | [`read`], [`paths`], [`queries`], [`rules`] |
//! | Lower the shapes to relations of violations | [`validator`], [`components`], [`logic`], [`sparql`] |
//! | Turn those into triples | [`report`] |
//!
//! Core shapes are rows of tables, which a fixed set of rules joins with the data. So the number of operators depends on
//! the kinds of constraint in use, and not on the number of shapes. Only a SPARQL query has operators of its own.

mod components;
mod graph;
mod logic;
mod model;
mod paths;
mod queries;
mod read;
mod report;
mod rules;
mod sparql;
mod validator;

use std::sync::Arc;

use oxrdf::{NamedNodeRef, Term};

use self::graph::{OWL_IMPORTS, ShapesGraph};
pub use self::graph::{ShapesDocument, sh};
use self::model::{Shape, ShapeRule};
pub(crate) use self::report::add_report;
pub(crate) use self::rules::add_shape_rules;
use crate::error::Result;
use crate::syntax::FunctionFile;
use crate::syntax::RuleOrigin;

/// The name of the derived graph that holds the validation report.
pub const REPORT_GRAPH: NamedNodeRef<'_> = NamedNodeRef::new_unchecked("urn:sparflow:validation");
/// Links a result to the name of its shapes graph, if that has one.
pub const SHAPES_NAME: NamedNodeRef<'_> = NamedNodeRef::new_unchecked("urn:sparflow:shapes");

/// The shapes of one shapes graph.
pub struct ShapeSet {
    /// The name under which a client has stored it.
    pub name: Option<String>,
    graph: ShapesGraph,
    shapes: Vec<Shape>,
    /// An error here matters only if the rules are to be applied.
    rules: Result<Vec<ShapeRule>>,
    pub(crate) functions: Vec<FunctionFile>,
    /// What the rules for its report and its conclusions cite.
    origin: Arc<RuleOrigin>,
}

/// A shapes graph that a transaction can change, with the text that it was sent as.
#[derive(Clone)]
pub struct NamedShapes {
    pub set: Arc<ShapeSet>,
    pub media_type: String,
    pub text: Arc<str>,
    pub base: Option<String>,
    pub is_enforced: bool,
}

impl ShapeSet {
    /// Reads the shapes of the union of some documents.
    pub fn new(name: Option<&str>, documents: &[ShapesDocument]) -> Result<Self> {
        let graph = ShapesGraph::new(name.unwrap_or_default(), documents);
        let (shapes, rules) = read::read_shapes(&graph)?;
        let functions = queries::read_functions(&graph)?;
        let origin =
            Arc::new(RuleOrigin::of_file(documents.first().map_or("shapes", |first| &first.name)));
        Ok(Self { name: name.map(str::to_owned), graph, shapes, rules, functions, origin })
    }

    /// The number of shapes that the graph has.
    pub fn shape_count(&self) -> usize {
        self.shapes.iter().filter(|shape| shape.node.is_some()).count()
    }

    /// The name of the document that describes a shape.
    pub fn file_of(&self, shape: &Term) -> &str {
        self.graph.file_of(shape)
    }

    /// The prefixes that `sh:declare` gives, after the usual ones.
    pub fn prefixes(&self) -> &[(String, String)] {
        &self.graph.prefixes
    }

    /// The path of a property shape, in SPARQL's syntax.
    pub fn path_of(&self, shape: &Term, write: &dyn Fn(&Term) -> String) -> Option<String> {
        Some(paths::to_sparql(&paths::read_path(&self.graph, shape).ok()??, write))
    }

    /// What a shape asks of a component, such as `sh:minCount 1`, to show where it has no message.
    pub fn requirement(
        &self,
        shape: &Term,
        component: &Term,
        write: &dyn Fn(&Term) -> String,
    ) -> String {
        let name =
            graph::local_name(component).and_then(|name| name.strip_suffix("ConstraintComponent"));
        let parameters = self.graph.properties(shape).iter().filter(|(property, _)| {
            graph::local_name(property)
                .zip(name)
                .is_some_and(|(own, name)| own.eq_ignore_ascii_case(name))
        });
        let text = |value: &Term| match self.graph.list(value).filter(|_| value.is_blank_node()) {
            Some(items) if !items.iter().any(|item| item.is_blank_node()) => {
                format!(" ({})", Vec::from_iter(items.into_iter().map(write)).join(" "))
            }
            _ if value.is_blank_node() => String::new(),
            _ => format!(" {}", write(value)),
        };
        let texts =
            Vec::from_iter(parameters.map(|(property, value)| write(property) + &text(value)));
        format!("fails {}", if texts.is_empty() { write(component) } else { texts.join(" or ") })
    }

    /// A warning of the ontologies that `owl:imports` names, and that the graph does not describe.
    pub fn warning(&self) -> Option<String> {
        let imports = self.graph.triples().filter(|triple| graph::is_iri(triple[1], OWL_IMPORTS));
        let missing = imports
            .map(|triple| triple[2])
            .filter(|ontology| self.graph.properties(ontology).is_empty());
        let missing =
            Vec::from_iter(indexmap::IndexSet::<String>::from_iter(missing.map(Term::to_string)));
        (!missing.is_empty()).then(|| {
            format!(
                "{}: owl:imports is never fetched, and the shapes do not include {}",
                self.origin.file,
                missing.join(", ")
            )
        })
    }
}
