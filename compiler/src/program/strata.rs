//! The order in which relations depend on each other.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::{Definition, Program, RelationId};

/// The relations that the output and the constraints need, in groups that lie on a cycle together.
pub struct Strata {
    /// Each comes after those that it reads.
    pub groups: Vec<Vec<RelationId>>,
    group_of: Vec<Option<usize>>,
    is_cyclic: Vec<bool>,
}

impl Strata {
    /// As things are within one round: an [`Definition::Iterate`] is given, and reads nothing. So
    /// each cycle is a least fixpoint.
    pub fn of(program: &Program) -> Self {
        Self::new(program, &program.roots(), false)
    }

    /// With each [`Definition::Iterate`] in one group with all that its rounds recompute.
    pub fn across_rounds(program: &Program) -> Self {
        Self::new(program, &program.roots(), true)
    }

    /// As [`Strata::across_rounds`], for what some other relations need.
    pub fn below(program: &Program, roots: &[RelationId]) -> Self {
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
            Self { groups: Vec::new(), group_of: vec![None; nodes.len()], is_cyclic: Vec::new() };
        for members in kosaraju_scc(&graph) {
            strata.is_cyclic.push(members.len() > 1 || graph.contains_edge(members[0], members[0]));
            let mut group: Vec<_> = members.into_iter().map(|member| graph[member]).collect();
            group.sort_unstable();
            group
                .iter()
                .for_each(|relation| strata.group_of[relation.0] = Some(strata.groups.len()));
            strata.groups.push(group);
        }
        strata
    }

    /// Each relation, after those that it reads from other groups.
    pub fn relations(&self) -> impl DoubleEndedIterator<Item = RelationId> {
        self.groups.iter().flatten().copied()
    }

    /// Absent for a relation that is not needed, or was added since.
    pub fn group_of(&self, relation: RelationId) -> Option<usize> {
        self.group_of.get(relation.0).copied().flatten()
    }

    /// The members of its group.
    pub fn around(&self, relation: RelationId) -> &[RelationId] {
        self.group_of(relation).map_or(&[], |group| &self.groups[group])
    }

    pub fn together(&self, first: RelationId, second: RelationId) -> bool {
        self.group_of(first).is_some() && self.group_of(first) == self.group_of(second)
    }

    pub fn is_recursive(&self, relation: RelationId) -> bool {
        self.group_of(relation).is_some_and(|group| self.is_cyclic[group])
    }
}
