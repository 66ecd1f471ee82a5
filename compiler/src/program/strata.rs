//! Stratification: the strongly connected components of the graph of which relation reads which.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::{Definition, Program, RelationId};

/// The relations that some roots need, in strata. A stratum is the relations that are mutually
/// recursive, or one relation that is on no cycle.
pub struct Strata {
    /// The strata. Each comes after those that it reads.
    pub groups: Vec<Vec<RelationId>>,
    stratum_of: Vec<Option<usize>>,
    is_cyclic: Vec<bool>,
}

impl Strata {
    /// The strata within one round. A [`Definition::Iterate`] counts as given, so no cycle passes
    /// through it, and each cycle is a least fixpoint.
    pub fn of(program: &Program) -> Self {
        Self::new(program, &program.roots(), false)
    }

    /// The strata in which each [`Definition::Iterate`] is together with all that its rounds
    /// recompute.
    pub fn across_rounds(program: &Program) -> Self {
        Self::new(program, &program.roots(), true)
    }

    /// As [`Strata::across_rounds`], but from other roots than the output and the constraints.
    pub fn from_roots(program: &Program, roots: &[RelationId]) -> Self {
        Self::new(program, roots, true)
    }

    fn new(program: &Program, roots: &[RelationId], across_rounds: bool) -> Self {
        let mut graph = DiGraph::new();
        let mut nodes: Vec<Option<NodeIndex>> = vec![None; program.relations.len()];
        for &root in roots {
            nodes[root.0].get_or_insert_with(|| graph.add_node(root));
        }
        let mut next = 0;
        while let Some(&reader) = graph.node_weight(NodeIndex::new(next)) {
            let has_edges =
                across_rounds || !matches!(program[reader].definition, Definition::Iterate { .. });
            for input in program[reader].inputs() {
                let target = *nodes[input.0].get_or_insert_with(|| graph.add_node(input));
                if has_edges {
                    graph.add_edge(NodeIndex::new(next), target, ());
                }
            }
            next += 1;
        }
        let mut strata =
            Self { groups: Vec::new(), stratum_of: vec![None; nodes.len()], is_cyclic: Vec::new() };
        for members in kosaraju_scc(&graph) {
            strata.is_cyclic.push(members.len() > 1 || graph.contains_edge(members[0], members[0]));
            let mut group: Vec<_> = members.into_iter().map(|member| graph[member]).collect();
            group.sort_unstable();
            for relation in &group {
                strata.stratum_of[relation.0] = Some(strata.groups.len());
            }
            strata.groups.push(group);
        }
        strata
    }

    /// Each relation, after those that it reads from other groups.
    pub fn relations(&self) -> impl DoubleEndedIterator<Item = RelationId> {
        self.groups.iter().flatten().copied()
    }

    /// The index of a relation's stratum, or `None` if the relation is not needed or was added
    /// later.
    pub fn stratum_of(&self, relation: RelationId) -> Option<usize> {
        self.stratum_of.get(relation.0).copied().flatten()
    }

    /// The members of a relation's stratum.
    pub fn stratum_members(&self, relation: RelationId) -> &[RelationId] {
        self.stratum_of(relation).map_or(&[], |group| &self.groups[group])
    }

    /// Whether two relations are in the same stratum.
    pub fn in_same_stratum(&self, first: RelationId, second: RelationId) -> bool {
        self.stratum_of(first).is_some() && self.stratum_of(first) == self.stratum_of(second)
    }

    pub fn is_recursive(&self, relation: RelationId) -> bool {
        self.stratum_of(relation).is_some_and(|group| self.is_cyclic[group])
    }
}
