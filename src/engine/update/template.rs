//! Instantiating the template of a `DELETE` or an `INSERT` with the solutions of its `WHERE`.

use hashbrown::HashMap;
use oxrdf::BlankNode;
use sparflow_compiler::syntax::ast::{self, Name, TermPattern};
use sparflow_compiler::terms::{DEFAULT_GRAPH, DEFAULT_GRAPH_IRI, Dictionary, Id, Kinds, UNBOUND};
use sparflow_dataflows::Quad;

use super::RequestScope;

/// A template whose terms have been interned, and whose variables have been resolved to columns.
pub(super) struct UpdateTemplate {
    quads: Vec<[TemplateCell; 4]>,
    /// The number of distinct blank node labels. Each stands for a fresh node in each solution.
    blank_nodes: usize,
}

#[derive(Clone, Copy)]
enum TemplateCell {
    Constant(Id),
    Column(usize),
    BlankNode(usize),
}

impl UpdateTemplate {
    /// `columns` are the variables of the solutions. Any other variable takes the value that the
    /// request binds it to, or is unbound.
    pub fn new(
        quads: &[ast::QuadTemplate],
        columns: &[Name],
        RequestScope { header, bindings }: RequestScope<'_>,
        dictionary: &Dictionary,
    ) -> Self {
        let bound_value = |name: &Name| {
            let term =
                bindings.iter().find(|(variable, _)| header.variables.get(*variable) == Some(name));
            TemplateCell::Constant(term.map_or(UNBOUND, |(_, value)| dictionary.intern(value)))
        };
        let mut labels = HashMap::new();
        let mut cell = |node: &TermPattern| match node {
            TermPattern::Term(term) => TemplateCell::Constant(dictionary.intern(term)),
            TermPattern::Variable(name) => columns
                .iter()
                .position(|other| other == name)
                .map_or_else(|| bound_value(name), TemplateCell::Column),
            TermPattern::Fresh(label) => {
                let next = labels.len();
                TemplateCell::BlankNode(*labels.entry(*label).or_insert(next))
            }
        };
        let quads = quads.iter().map(
            |ast::QuadTemplate { graph, triple: [subject, predicate, object] }| {
                let named = graph
                    .as_ref()
                    .filter(|graph| **graph != TermPattern::Term(DEFAULT_GRAPH_IRI.into()));
                [
                    named.map_or(TemplateCell::Constant(DEFAULT_GRAPH), &mut cell),
                    cell(subject),
                    cell(predicate),
                    cell(object),
                ]
            },
        );
        Self { quads: quads.collect(), blank_nodes: labels.len() }
    }

    pub fn has_blank_nodes(&self) -> bool {
        self.blank_nodes > 0
    }

    /// The quads for one solution, without those that have an unbound variable or are not valid
    /// RDF.
    pub fn instantiate(
        &self,
        solution: &[Id],
        dictionary: &Dictionary,
    ) -> impl Iterator<Item = Quad> {
        let nodes: Vec<Id> =
            (0..self.blank_nodes).map(|_| dictionary.intern(&BlankNode::default())).collect();
        let quads = self.quads.iter().map(move |quad| {
            quad.map(|cell| match cell {
                TemplateCell::Constant(id) => id,
                TemplateCell::Column(column) => solution[column],
                TemplateCell::BlankNode(number) => nodes[number],
            })
        });
        quads.filter(|[graph, triple @ ..]| {
            (*graph == DEFAULT_GRAPH || Kinds::RESOURCE.has(*graph))
                && Kinds::TRIPLE.iter().zip(triple).all(|(kinds, &id)| kinds.has(id))
        })
    }
}
