//! Which graphs a triple pattern reads.

use oxrdf::NamedNode;

use super::fragment::{Binding, Branch, Fragment};
use super::parameters::Parameter;
use super::table::Duplicates;
use super::{Lowering, Scope};
use crate::error::Error;
use crate::program::{Argument, Atom, Literal, RelationId, Rule};
use crate::syntax::ast::{Dataset, Group, Name, TermPattern};
use crate::terms::{DECLARED_GRAPHS, DEFAULT_GRAPH, DEFAULT_GRAPH_IRI, Id, Kinds};

/// A place in a pattern.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Slot {
    Name(Name),
    Constant(Id),
}

impl Slot {
    pub fn name(self) -> Option<Name> {
        if let Self::Name(name) = self { Some(name) } else { None }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) enum ActiveGraph {
    #[default]
    Default,
    /// A branch binds the carrier only if it has shown that the graph exists.
    Named { carrier: Name, fixed: Option<Id> },
}

impl ActiveGraph {
    pub fn carrier(self) -> Option<Name> {
        if let Self::Named { carrier, .. } = self { Some(carrier) } else { None }
    }
}

/// The dataset of the query or definition that is being lowered.
#[derive(Default)]
pub(super) struct Graphs {
    /// Their merge is the default graph.
    pub default: Vec<Id>,
    /// The stored named graphs that are visible, unless all are.
    named: Option<Vec<Id>>,
    /// The graphs of `WITH RECURSIVE` so far. Each holds the stored triples of its name too.
    pub temporary: Vec<(Id, RelationId)>,
}

impl Graphs {
    fn relation(&self, graph: Id) -> Option<RelationId> {
        self.temporary.iter().find(|temporary| temporary.0 == graph).map(|temporary| temporary.1)
    }
}

impl Lowering<'_> {
    pub(super) fn use_dataset(&mut self, dataset: &Dataset, default: Option<&NamedNode>) {
        let intern = |graphs: &[NamedNode]| {
            let id = |iri: &NamedNode| {
                if *iri == DEFAULT_GRAPH_IRI { DEFAULT_GRAPH } else { self.dictionary.intern(iri) }
            };
            let mut ids: Vec<Id> = graphs.iter().map(id).collect();
            ids.sort_unstable();
            ids.dedup();
            ids
        };
        let (merged, mut named) = (intern(&dataset.default), intern(&dataset.named));
        named.retain(|&graph| graph != DEFAULT_GRAPH && self.graphs.relation(graph).is_none());
        (self.graphs.default, self.graphs.named) = if merged.is_empty() && named.is_empty() {
            (default.map_or(vec![DEFAULT_GRAPH], |graph| intern(std::slice::from_ref(graph))), None)
        } else {
            (merged, Some(named))
        };
    }

    pub(super) fn slot(&self, node: &TermPattern) -> Slot {
        match node {
            TermPattern::Term(term) => Slot::Constant(self.dictionary.intern(term)),
            TermPattern::Variable(name) | TermPattern::Fresh(name) => {
                match self.parameters.get(name) {
                    Some(&Parameter::Fixed(id)) => Slot::Constant(id),
                    _ => Slot::Name(*name),
                }
            }
        }
    }

    /// Binds a slot in a branch to a new variable, and gives what stands for it in an atom.
    pub(super) fn fill(&mut self, branch: &mut Branch, slot: Slot, kinds: Kinds) -> Argument {
        match slot {
            Slot::Constant(id) => Argument::Constant(id),
            Slot::Name(name) => {
                let argument = self.variable(name);
                branch.unify(name, Binding { argument, kinds });
                argument
            }
        }
    }

    pub(super) fn triple(&mut self, slots: [Slot; 3], graph: ActiveGraph) -> Fragment {
        let ActiveGraph::Named { carrier, fixed } = graph else {
            let branches = self
                .graphs
                .default
                .clone()
                .into_iter()
                .map(|graph| self.triple_in(slots, Slot::Constant(graph)));
            let merge = Fragment(branches.collect());
            return if merge.0.len() > 1 {
                self.shared("FROM", merge, Duplicates::Dropped)
            } else {
                merge
            };
        };
        let temporary: Vec<Id> =
            self.graphs.temporary.iter().map(|temporary| temporary.0).collect();
        let (mut branches, mut known) = (Vec::new(), temporary.clone());
        match (fixed, self.graphs.named.clone()) {
            (Some(graph), named) => {
                let is_visible =
                    temporary.contains(&graph) || named.is_none_or(|named| named.contains(&graph));
                known = Vec::from_iter(is_visible.then_some(graph));
            }
            (None, Some(named)) => known.extend(named),
            (None, None) => {
                let derived = self.program.graphs.keys().copied();
                known.extend(
                    derived.filter(|graph| *graph != DEFAULT_GRAPH && !temporary.contains(graph)),
                );
                let mut stored = self.triple_in(slots, Slot::Name(carrier));
                let graph = stored.get(carrier).argument;
                stored.body.extend(
                    known.iter().map(|&other| Literal::Different(graph, Argument::Constant(other))),
                );
                branches.push(stored);
            }
        }
        for graph in known {
            let mut branch = self.triple_in(slots, Slot::Constant(graph));
            branch.unify(carrier, Binding::constant(graph));
            branches.push(branch);
        }
        Fragment(branches)
    }

    fn triple_in(&mut self, slots: [Slot; 3], graph: Slot) -> Branch {
        let mut branch = Branch::default();
        let kinds = [0, 1, 2].map(|place| match slots[place] {
            Slot::Name(name) if self.open_names.contains(&name) => {
                Kinds::TRIPLE[place] | Kinds::INVENTED
            }
            _ => Kinds::TRIPLE[place],
        });
        let [subject, predicate, object] =
            [0, 1, 2].map(|place| self.fill(&mut branch, slots[place], kinds[place]));
        if let (Slot::Constant(DEFAULT_GRAPH), Slot::Constant(predicate)) = (graph, slots[1])
            && self.has_procedures(predicate)
        {
            let message = "a path cannot call a backward rule that computes with its arguments; use a triple pattern";
            self.failure.get_or_insert(Error::unsupported(message));
        }
        let graph_argument = self.fill(&mut branch, graph, Kinds::ANY);
        let triple = [subject, predicate, object];
        match graph_argument.constant().map(|graph| (graph, self.graphs.relation(graph))) {
            Some((_, Some(relation))) => {
                self.recursion.note_read(relation);
                branch.body.push(Literal::Match(Atom::of(relation, triple)));
            }
            Some((graph, None)) => {
                branch.body.extend(self.program.matching_kinds(graph, triple, kinds))
            }
            None => branch.body.push(Literal::Match(Atom::quad([
                graph_argument,
                subject,
                predicate,
                object,
            ]))),
        }
        if let Slot::Name(carrier) = graph {
            branch.require(carrier, Kinds::RESOURCE);
        }
        branch
    }

    /// `GRAPH name { inner }`
    pub(super) fn graph(
        &mut self,
        name: &TermPattern,
        inner: &Group,
        scope: Scope<'_>,
    ) -> Fragment {
        if *name == TermPattern::Term(DEFAULT_GRAPH_IRI.into()) {
            let merged = std::mem::replace(&mut self.graphs.default, vec![DEFAULT_GRAPH]);
            let fragment = self.group(inner, Scope { graph: ActiveGraph::Default, ..scope });
            self.graphs.default = merged;
            return fragment;
        }
        let (carrier, slot) = (self.context_name(), self.slot(name));
        let graph = ActiveGraph::Named {
            carrier,
            fixed: if let Slot::Constant(id) = slot { Some(id) } else { None },
        };
        let fragment = self.group(inner, Scope { graph, ..scope });
        // The variable is not visible inside, so it is joined only now.
        self.within_graph(fragment, graph).each(|branch| {
            if let (Some(binding), Slot::Name(name)) = (branch.bindings.remove(&carrier), slot) {
                self.bind_compatibly(branch, name, binding);
            }
        })
    }

    /// Repeats the branches that have read no triple for each graph that can be the active one.
    pub(super) fn within_graph(&mut self, fragment: Fragment, graph: ActiveGraph) -> Fragment {
        let ActiveGraph::Named { carrier, fixed } = graph else { return fragment };
        let mut names = None;
        fragment.each(|branch| {
            if !branch.bindings.contains_key(&carrier) {
                let names = *names.get_or_insert_with(|| self.graph_names(fixed));
                let argument = self.fill(
                    branch,
                    fixed.map_or(Slot::Name(carrier), Slot::Constant),
                    Kinds::RESOURCE,
                );
                branch.unify(carrier, Binding { argument, kinds: Kinds::RESOURCE });
                branch.body.push(Literal::Match(Atom::of(names, [argument])));
            }
        })
    }

    /// The names of the named graphs, or at least whether `only` is one of them.
    fn graph_names(&mut self, only: Option<Id>) -> RelationId {
        let listed = self
            .graphs
            .temporary
            .iter()
            .map(|temporary| temporary.0)
            .chain(self.graphs.named.iter().flatten().copied());
        let mut rules: Vec<_> = listed
            .map(|graph| Rule { head: vec![Argument::Constant(graph)], body: Vec::new() })
            .collect();
        if self.graphs.named.is_none() {
            let graph = only.map_or_else(|| self.program.variable("graph"), Argument::Constant);
            let [subject, predicate, object] =
                ["s", "p", "o"].map(|label| self.program.variable(label));
            let declared = Argument::Constant(DECLARED_GRAPHS);
            for quad in [[graph, subject, predicate, object], [declared, graph, declared, declared]]
            {
                let body =
                    vec![Literal::Match(Atom::quad(quad)), Literal::OfKind(graph, Kinds::RESOURCE)];
                rules.push(Rule { head: vec![graph], body });
            }
        }
        let relation = self.program.declare("named graphs", 1, true);
        self.program.set_rules(relation, rules);
        relation
    }
}
