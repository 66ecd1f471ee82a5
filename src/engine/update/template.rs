//! The quads of a `DELETE` or an `INSERT`.

use hashbrown::HashMap;
use oxrdf::BlankNode;
use sparflow_compiler::syntax::ast::{self, Name, TermPattern};
use sparflow_compiler::terms::{DEFAULT_GRAPH, DEFAULT_GRAPH_IRI, Dictionary, Id, Kinds, UNBOUND};
use sparflow_dataflows::Quad;

use super::Context;

pub(super) struct Template {
    quads: Vec<[Cell; 4]>,
    new_nodes: usize,
}

#[derive(Clone, Copy)]
enum Cell {
    Constant(Id),
    Column(usize),
    NewNode(usize),
}

impl Template {
    pub fn new(
        quads: &[ast::QuadTemplate],
        names: &[Name],
        (header, bindings): Context<'_>,
        dictionary: &Dictionary,
    ) -> Self {
        let given = |name: &Name| {
            let term =
                bindings.iter().find(|binding| header.variables.get(binding.0) == Some(name));
            Cell::Constant(term.map_or(UNBOUND, |term| dictionary.intern(term.1)))
        };
        let mut labels = HashMap::new();
        let mut cell = |node: &TermPattern| match node {
            TermPattern::Term(term) => Cell::Constant(dictionary.intern(term)),
            TermPattern::Variable(name) => names
                .iter()
                .position(|other| other == name)
                .map_or_else(|| given(name), Cell::Column),
            TermPattern::Fresh(label) => {
                let next = labels.len();
                Cell::NewNode(*labels.entry(*label).or_insert(next))
            }
        };
        let quads = quads.iter().map(
            |ast::QuadTemplate { graph, triple: [subject, predicate, object] }| {
                let named = graph
                    .as_ref()
                    .filter(|graph| **graph != TermPattern::Term(DEFAULT_GRAPH_IRI.into()));
                [
                    named.map_or(Cell::Constant(DEFAULT_GRAPH), &mut cell),
                    cell(subject),
                    cell(predicate),
                    cell(object),
                ]
            },
        );
        Self { quads: quads.collect(), new_nodes: labels.len() }
    }

    pub fn has_new_nodes(&self) -> bool {
        self.new_nodes > 0
    }

    /// The quads for one solution, less those that would not be valid RDF.
    pub fn fill(&self, solution: &[Id], dictionary: &Dictionary) -> impl Iterator<Item = Quad> {
        let nodes: Vec<Id> =
            (0..self.new_nodes).map(|_| dictionary.intern(&BlankNode::default())).collect();
        let quads = self.quads.iter().map(move |quad| {
            quad.map(|cell| match cell {
                Cell::Constant(id) => id,
                Cell::Column(column) => solution[column],
                Cell::NewNode(number) => nodes[number],
            })
        });
        quads.filter(|[graph, triple @ ..]| {
            (*graph == DEFAULT_GRAPH || Kinds::RESOURCE.has(*graph))
                && Kinds::TRIPLE.iter().zip(triple).all(|(kinds, &id)| kinds.has(id))
        })
    }
}
