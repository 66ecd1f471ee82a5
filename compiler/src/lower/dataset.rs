//! Triple patterns, and which graphs they read: `FROM`, `FROM NAMED` and `GRAPH`.
//!
//! `GRAPH ?g { ... }` is lowered once for all graphs, with a carrier that holds the graph of each
//! solution. A graph that rules or `WITH RECURSIVE` add to is a relation of its own, so it gets its
//! own branch beside the one that reads the stored quads.

use oxrdf::NamedNode;

use super::fragment::{Binding, Branch, Fragment};
use super::parameters::ParameterValue;
use super::table::Duplicates;
use super::{Lowering, PatternScope};
use crate::error::Error;
use crate::program::{Argument, Atom, Literal, RelationId, Rule};
use crate::syntax::ast::{Dataset, Group, Name, TermPattern};
use crate::terms::{DECLARED_GRAPHS, DEFAULT_GRAPH, DEFAULT_GRAPH_IRI, Id, Kinds};

/// One position of a triple pattern.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PatternSlot {
    Name(Name),
    Constant(Id),
}

impl PatternSlot {
    pub fn name(self) -> Option<Name> {
        if let Self::Name(name) = self { Some(name) } else { None }
    }
}

/// The graph that triple patterns read.
#[derive(Clone, Copy, Default)]
pub(super) enum ActiveGraph {
    #[default]
    Default,
    /// Inside `GRAPH`. `fixed` is the graph's name if that is a constant. A branch binds the
    /// carrier only once it has shown that the graph exists, as by matching a triple in it.
    Named { carrier: Name, fixed: Option<Id> },
}

impl ActiveGraph {
    pub fn carrier(self) -> Option<Name> {
        if let Self::Named { carrier, .. } = self { Some(carrier) } else { None }
    }
}

/// The dataset of the query or definition that is being lowered.
#[derive(Default)]
pub(super) struct ActiveDataset {
    /// The graphs whose merge is the default graph.
    pub default: Vec<Id>,
    /// The stored named graphs that are visible, or `None` if all are.
    named: Option<Vec<Id>>,
    /// The graphs that `WITH RECURSIVE` has defined so far. Each relation also holds the stored
    /// triples of the graph with that name.
    pub temporary: Vec<(Id, RelationId)>,
}

impl ActiveDataset {
    fn relation(&self, graph: Id) -> Option<RelationId> {
        self.temporary.iter().find(|&&(name, _)| name == graph).map(|&(_, relation)| relation)
    }
}

impl Lowering<'_> {
    /// Applies `FROM` and `FROM NAMED`. If there are none, `default` (an update's `WITH`) can
    /// replace the default graph.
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

    pub(super) fn slot(&self, node: &TermPattern) -> PatternSlot {
        match node {
            TermPattern::Term(term) => PatternSlot::Constant(self.dictionary.intern(term)),
            TermPattern::Variable(name) | TermPattern::Fresh(name) => {
                match self.parameters.get(name) {
                    Some(&ParameterValue::Fixed(id)) => PatternSlot::Constant(id),
                    _ => PatternSlot::Name(*name),
                }
            }
            TermPattern::Triple(_) => unreachable!("a triple term is flattened first"),
        }
    }

    /// The argument that stands for a slot in an atom. A name is bound in the branch to a new
    /// variable.
    pub(super) fn bind_slot(
        &mut self,
        branch: &mut Branch,
        slot: PatternSlot,
        kinds: Kinds,
    ) -> Argument {
        match slot {
            PatternSlot::Constant(id) => Argument::Constant(id),
            PatternSlot::Name(name) => {
                let argument = self.variable(name);
                branch.unify(name, Binding { argument, kinds });
                argument
            }
        }
    }

    /// A triple pattern over the active graph.
    pub(super) fn triple(&mut self, slots: [PatternSlot; 3], graph: ActiveGraph) -> Fragment {
        let ActiveGraph::Named { carrier, fixed } = graph else {
            let branches = self
                .graphs
                .default
                .clone()
                .into_iter()
                .map(|graph| self.triple_in(slots, PatternSlot::Constant(graph)));
            let merge = Fragment(branches.collect());
            return if merge.0.len() > 1 {
                self.through_relation("FROM", merge, Duplicates::Dropped)
            } else {
                merge
            };
        };
        let temporary: Vec<Id> = self.graphs.temporary.iter().map(|&(name, _)| name).collect();
        let mut branches = Vec::new();
        // The graphs that get a branch of their own.
        let mut known = temporary.clone();
        match (fixed, self.graphs.named.clone()) {
            (Some(graph), named) => {
                let is_visible =
                    temporary.contains(&graph) || named.is_none_or(|named| named.contains(&graph));
                known = Vec::from_iter(is_visible.then_some(graph));
            }
            (None, Some(named)) => known.extend(named),
            (None, None) => {
                let derived = self
                    .program
                    .graphs
                    .iter()
                    .filter(|(_, graph)| graph.is_listed)
                    .map(|(&name, _)| name);
                known.extend(
                    derived.filter(|graph| *graph != DEFAULT_GRAPH && !temporary.contains(graph)),
                );
                let mut stored = self.triple_in(slots, PatternSlot::Name(carrier));
                let graph = stored.get(carrier).argument;
                stored.body.extend(
                    known.iter().map(|&other| Literal::Different(graph, Argument::Constant(other))),
                );
                branches.push(stored);
            }
        }
        for graph in known {
            let mut branch = self.triple_in(slots, PatternSlot::Constant(graph));
            branch.unify(carrier, Binding::constant(graph));
            branches.push(branch);
        }
        Fragment(branches)
    }

    /// A triple pattern over one graph, or over all stored named graphs if `graph` is a name.
    fn triple_in(&mut self, slots: [PatternSlot; 3], graph: PatternSlot) -> Branch {
        let mut branch = Branch::default();
        let kinds = [0, 1, 2].map(|place| match slots[place] {
            PatternSlot::Name(name) if self.open_names.contains(&name) => {
                Kinds::TRIPLE[place] | Kinds::INVENTED
            }
            _ => Kinds::TRIPLE[place],
        });
        let [subject, predicate, object] =
            [0, 1, 2].map(|place| self.bind_slot(&mut branch, slots[place], kinds[place]));
        if let (PatternSlot::Constant(DEFAULT_GRAPH), PatternSlot::Constant(predicate)) =
            (graph, slots[1])
            && self.has_procedures(predicate)
        {
            let message = "a path cannot call a backward rule that computes with its arguments; use a triple pattern";
            self.first_error.get_or_insert(Error::unsupported(message));
        }
        let graph_argument = self.bind_slot(&mut branch, graph, Kinds::ANY);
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
        if let PatternSlot::Name(carrier) = graph {
            branch.require(carrier, Kinds::RESOURCE);
        }
        branch
    }

    /// `GRAPH name { inner }`
    pub(super) fn graph(
        &mut self,
        name: &TermPattern,
        inner: &Group,
        scope: PatternScope<'_>,
    ) -> Fragment {
        if *name == TermPattern::Term(DEFAULT_GRAPH_IRI.into()) {
            let merged = std::mem::replace(&mut self.graphs.default, vec![DEFAULT_GRAPH]);
            let fragment = self.group(inner, PatternScope { graph: ActiveGraph::Default, ..scope });
            self.graphs.default = merged;
            return fragment;
        }
        let carrier = self.context_name();
        let slot = self.slot(name);
        let graph = ActiveGraph::Named {
            carrier,
            fixed: if let PatternSlot::Constant(id) = slot { Some(id) } else { None },
        };
        let fragment = self.group(inner, PatternScope { graph, ..scope });
        // The variable is not visible inside, so it is joined only now.
        self.bind_active_graph(fragment, graph).map_branches(|branch| {
            if let (Some(binding), PatternSlot::Name(name)) =
                (branch.bindings.remove(&carrier), slot)
            {
                self.bind_compatibly(branch, name, binding);
            }
        })
    }

    /// Makes every branch bind the carrier of the active graph. A branch that has read no triple is
    /// joined with the names of the graphs that can be active.
    pub(super) fn bind_active_graph(&mut self, fragment: Fragment, graph: ActiveGraph) -> Fragment {
        let ActiveGraph::Named { carrier, fixed } = graph else { return fragment };
        let mut names = None;
        fragment.map_branches(|branch| {
            if !branch.bindings.contains_key(&carrier) {
                let names = *names.get_or_insert_with(|| self.graph_names(fixed));
                let argument = self.bind_slot(
                    branch,
                    fixed.map_or(PatternSlot::Name(carrier), PatternSlot::Constant),
                    Kinds::RESOURCE,
                );
                branch.unify(carrier, Binding { argument, kinds: Kinds::RESOURCE });
                branch.body.push(Literal::Match(Atom::of(names, [argument])));
            }
        })
    }

    /// A relation of the names of the named graphs. Given `only`, it may leave out the others.
    fn graph_names(&mut self, only: Option<Id>) -> RelationId {
        let listed = self
            .graphs
            .temporary
            .iter()
            .map(|&(name, _)| name)
            .chain(self.graphs.named.iter().flatten().copied());
        let mut rules: Vec<_> = listed
            .map(|graph| Rule { head: vec![Argument::Constant(graph)], body: Vec::new() })
            .collect();
        if self.graphs.named.is_none() {
            let graph = only.map_or_else(|| self.program.variable("graph"), Argument::Constant);
            let [subject, predicate, object] = self.program.triple_variables();
            let declared = Argument::Constant(DECLARED_GRAPHS);
            for quad in [[graph, subject, predicate, object], [declared, graph, declared, declared]]
            {
                let body =
                    vec![Literal::Match(Atom::quad(quad)), Literal::OfKind(graph, Kinds::RESOURCE)];
                rules.push(Rule { head: vec![graph], body });
            }
        }
        self.program.define("named graphs", 1, true, rules)
    }
}
