//! Instantiating the template of a `DELETE` or an `INSERT` with the solutions of its `WHERE`.

use hashbrown::HashMap;
use oxrdf::BlankNode;
use sparflow_compiler::error::{ErrorKind, Result};
use sparflow_compiler::syntax::ast::{self, Name, TermPattern};
use sparflow_compiler::terms::rdf12::TripleTerm;
use sparflow_compiler::terms::{DEFAULT_GRAPH, DEFAULT_GRAPH_IRI, Dictionary, Id, Kinds, UNBOUND};
use sparflow_dataflows::Quad;

use super::RequestScope;

/// A template whose terms have been interned, and whose variables have been resolved to columns.
pub(super) struct UpdateTemplate {
    quads: Vec<[TemplateCell; 4]>,
    /// The number of distinct blank node labels. Each stands for a fresh node in each solution.
    blank_nodes: usize,
}

enum TemplateCell {
    Constant(Id),
    Column(usize),
    BlankNode(usize),
    Triple(Box<[Self; 3]>),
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
        let mut leaf = |node: &TermPattern| match node {
            TermPattern::Term(term) => TemplateCell::Constant(dictionary.intern(term)),
            TermPattern::Variable(name) => columns
                .iter()
                .position(|other| other == name)
                .map_or_else(|| bound_value(name), TemplateCell::Column),
            TermPattern::Fresh(label) => {
                let next = labels.len();
                TemplateCell::BlankNode(*labels.entry(*label).or_insert(next))
            }
            TermPattern::Triple(_) => unreachable!("a triple term is no leaf"),
        };
        let mut cell = |node: &TermPattern| TemplateCell::of(node, &mut leaf);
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
    pub fn instantiate(&self, solution: &[Id], dictionary: &Dictionary) -> Result<Vec<Quad>> {
        let nodes: Vec<Id> =
            (0..self.blank_nodes).map(|_| dictionary.intern(&BlankNode::default())).collect();
        let mut quads = Vec::with_capacity(self.quads.len());
        for cells in &self.quads {
            let [graph, subject, predicate, object] =
                cells.each_ref().map(|cell| cell.id(solution, &nodes, dictionary));
            let quad = [graph?, subject?, predicate?, object?];
            let is_valid = (quad[0] == DEFAULT_GRAPH || Kinds::RESOURCE.has(quad[0]))
                && Kinds::TRIPLE.iter().zip(&quad[1..]).all(|(kinds, &id)| kinds.has(id));
            quads.extend(is_valid.then_some(quad));
        }
        Ok(quads)
    }
}

impl TemplateCell {
    fn of(node: &TermPattern, leaf: &mut impl FnMut(&TermPattern) -> Self) -> Self {
        match node {
            TermPattern::Triple(parts) => {
                Self::Triple(Box::new(parts.each_ref().map(|part| Self::of(part, leaf))))
            }
            _ => leaf(node),
        }
    }

    /// A triple term that is not valid RDF is unbound, and one that is too deep is an error.
    fn id(&self, solution: &[Id], nodes: &[Id], dictionary: &Dictionary) -> Result<Id> {
        let parts = match self {
            Self::Constant(id) => return Ok(*id),
            Self::Column(column) => return Ok(solution[*column]),
            Self::BlankNode(number) => return Ok(nodes[*number]),
            Self::Triple(parts) => parts
                .each_ref()
                .map(|part| part.id(solution, nodes, dictionary).map(|id| dictionary.term(id))),
        };
        let [subject, predicate, object] = parts;
        let (Some(subject), Some(predicate), Some(object)) = (subject?, predicate?, object?) else {
            return Ok(UNBOUND);
        };
        match TripleTerm::build(subject.as_ref(), predicate.as_ref(), object.as_ref()) {
            Err(error) if error.kind() == ErrorKind::Limit => Err(error),
            built => Ok(built.map_or(UNBOUND, |term| dictionary.intern(&term))),
        }
    }
}
