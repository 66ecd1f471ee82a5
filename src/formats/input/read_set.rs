//! The read set of a program: the quads that can affect its answer. An engine that serves only that
//! program drops all other quads as it loads them.

use hashbrown::HashSet;
use sparflow_compiler::program::{Atom, Program, Rule, Strata};
use sparflow_compiler::terms::Id;

/// Pairs of a graph and a predicate, in which `None` matches any.
#[derive(Clone, Debug)]
pub(crate) struct ReadSet(HashSet<(Option<Id>, Option<Id>)>);

impl ReadSet {
    pub fn everything() -> Self {
        Self([(None, None)].into())
    }

    pub fn of(program: &Program) -> Self {
        let strata = Strata::of(program);
        let atoms =
            strata.relations().flat_map(|relation| program[relation].rules()).flat_map(Rule::atoms);
        Self(
            atoms
                .filter_map(Atom::pattern)
                .map(|[graph, _, predicate, _]| (graph, predicate))
                .collect(),
        )
    }

    /// Adds a predicate, in every graph.
    pub fn add_predicate(&mut self, predicate: Id) {
        self.0.insert((None, Some(predicate)));
    }

    /// The graphs and predicates that the set names.
    pub fn ids(&self) -> impl Iterator<Item = Id> {
        self.0.iter().flat_map(|&(graph, predicate)| [graph, predicate]).flatten()
    }

    pub fn covers(&self, graph: Id, predicate: Id) -> bool {
        [None, Some(graph)].into_iter().any(|graph| {
            [None, Some(predicate)].iter().any(|&predicate| self.0.contains(&(graph, predicate)))
        })
    }
}
