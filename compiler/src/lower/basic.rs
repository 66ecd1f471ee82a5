//! Basic graph patterns over a default graph that has invented values or procedures.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::dataset::{ActiveGraph, Slot};
use super::fragment::{Binding, Branch, Fragment};
use super::notation3::{Call, Lowerer};
use super::paths::{Anchors, Link};
use super::table::Duplicates;
use super::{Lowering, Scope};
use crate::error::Error;
use crate::expression::any_invention;
use crate::program::{Argument, Literal, RelationId, Strata, largest_component};
use crate::syntax::ast::{Name, Names};
use crate::terms::{DEFAULT_GRAPH, Id, Kinds};

impl Lowering<'_> {
    /// Whether a basic graph pattern is more than the join of its triple patterns.
    pub(super) fn needs_whole_patterns(&self, graph: ActiveGraph) -> bool {
        matches!(graph, ActiveGraph::Default)
            && self.graphs.default.contains(&DEFAULT_GRAPH)
            && (self.has_inventions() || !self.program.procedures.is_empty())
    }

    fn has_inventions(&self) -> bool {
        self.program.graphs.get(&DEFAULT_GRAPH).is_some_and(|graph| graph.has_inventions())
    }

    /// Joins one to the solutions so far, which may give the arguments of its calls.
    pub(super) fn basic_pattern(
        &mut self,
        before: Fragment,
        links: &[Link<'_>],
        anchors: &Anchors,
        scope: Scope<'_>,
    ) -> Fragment {
        let (mut calls, mut others) = (Vec::new(), Vec::new());
        for &link in links {
            match link {
                Link::Triple(slots @ [_, Slot::Constant(predicate), _])
                    if self.has_procedures(predicate) =>
                {
                    calls.push(slots)
                }
                _ => others.push(link),
            }
        }
        let pattern = self.open_pattern(&others, &calls, anchors, scope);
        let fragment = self.join(before, pattern);
        if calls.is_empty() { fragment } else { self.calls(fragment, calls) }
    }

    pub(super) fn has_procedures(&self, predicate: Id) -> bool {
        let procedures = &self.program.procedures;
        !procedures.is_empty()
            && self.dictionary.term(predicate).is_some_and(|term| procedures.contains_key(&term))
    }

    /// Its blank nodes may match invented values, unless a repeated path or a call has them too.
    /// How many matches there are then means nothing, so each solution comes once.
    fn open_pattern(
        &mut self,
        links: &[Link<'_>],
        calls: &[[Slot; 3]],
        anchors: &Anchors,
        scope: Scope<'_>,
    ) -> Fragment {
        let (mut triples, mut closed) =
            (Vec::new(), Names::from_iter(calls.iter().flatten().filter_map(|slot| slot.name())));
        for link in links {
            match *link {
                Link::Triple(slots) => triples.push(slots.map(Slot::name)),
                Link::Other(start, _, end)
                | Link::Alternative(start, _, end)
                | Link::Repeat(start, _, end) => {
                    closed.extend([start, end].into_iter().filter_map(Slot::name));
                }
            }
        }
        let mut open: HashMap<Name, usize> = HashMap::new();
        for &name in triples.iter().flatten().flatten() {
            if self.has_inventions() && self.spelling(name).is_none() && !closed.contains(&name) {
                *open.entry(name).or_default() += 1;
            }
        }
        self.open_names = open.keys().copied().collect();
        let fragment = self.conjunction(links, anchors, scope);
        let open_names = std::mem::take(&mut self.open_names);
        if open_names.is_empty() {
            return fragment;
        }
        open.retain(|_, uses| *uses > 1);
        let joined = triples.iter().map(|names| {
            names.iter().flatten().filter(|name| open.contains_key(*name)).collect::<HashSet<_>>()
        });
        self.program.chase_depth = self.program.chase_depth.max(largest_component(joined));
        let fragment = self.told_apart(fragment, &Vec::from_iter(open.into_keys()));
        self.shared(
            "pattern",
            fragment.keeping(|name| !open_names.contains(&name)),
            Duplicates::Dropped,
        )
    }

    /// Keeps the stand-in for invented values out of the names that are joined on.
    pub(super) fn told_apart(&self, fragment: Fragment, names: &[Name]) -> Fragment {
        let stand_in = Argument::Constant(self.dictionary.intern(&any_invention()));
        let names = std::collections::BTreeSet::from_iter(names);
        fragment.each(|branch| {
            let tests: Vec<_> = names
                .iter()
                .map(|&&name| Literal::Different(branch.get(name).argument, stand_in))
                .collect();
            branch.body.extend(tests);
        })
    }

    fn calls(&mut self, fragment: Fragment, calls: Vec<[Slot; 3]>) -> Fragment {
        let first = self.program.relations.len();
        let Fragment(mut branches) = if fragment.0.len() > 1 {
            self.shared("before a call", fragment, Duplicates::Kept)
        } else {
            fragment
        };
        if let Some(branch) = branches.first_mut() {
            let failure = self.add_calls(branch, calls).and_then(|()| self.check_calls(first));
            self.failure = self.failure.take().or(failure.err());
        }
        Fragment(branches)
    }

    fn add_calls(&mut self, branch: &mut Branch, mut calls: Vec<[Slot; 3]>) -> Result<(), Error> {
        let (procedures, mut tries) = (Arc::clone(&self.program.procedures), 0);
        while !calls.is_empty() {
            let [subject, Slot::Constant(id), object] = calls[tries] else { break };
            let Some(predicate) = self.dictionary.term(id) else { break };
            let known = |slot| match slot {
                Slot::Constant(id) => Some(Argument::Constant(id)),
                Slot::Name(name) => Some(branch.get(name))
                    .filter(|value| value.kinds.is_always_bound())
                    .map(|value| value.argument),
            };
            let call = Call { predicate, arguments: [subject, object].map(known) };
            let Some(values) = Lowerer::new(&mut self.program, &procedures, self.dictionary)
                .call_from_pattern(&mut branch.body, &call)?
            else {
                tries += 1;
                if tries == calls.len() {
                    let (predicate, origin) =
                        (&call.predicate, &procedures[&call.predicate][0].origin);
                    return Err(Error::unsupported(format!(
                        "the backward rule for {predicate} at {origin} needs a value that the pattern's group does not give"
                    )));
                }
                continue;
            };
            for (name, argument) in [subject, object]
                .into_iter()
                .zip(values)
                .filter_map(|(slot, value)| Some((slot.name()?, value)))
            {
                self.bind_compatibly(branch, name, Binding { argument, kinds: Kinds::NAMED });
            }
            calls.remove(std::mem::take(&mut tries));
        }
        Ok(())
    }

    /// What only rules can give a meaning to is refused in a query.
    fn check_calls(&self, first: usize) -> Result<(), Error> {
        let new: Vec<_> = (first..self.program.relations.len()).map(RelationId).collect();
        let strata = Strata::below(&self.program, &new);
        let negates_itself = |&relation: &RelationId| {
            self.program[relation]
                .rules()
                .iter()
                .flat_map(|rule| rule.negated())
                .any(|read| strata.together(read, relation))
        };
        if self.recursion.is_open() || self.rule_digest.is_none() && new.iter().any(negates_itself)
        {
            return Err(Error::unsupported(
                "WITH RECURSIVE cannot call a backward rule that computes with its arguments, and no query can call one that recurses through negation; call it from a forward rule",
            ));
        }
        Ok(())
    }
}
