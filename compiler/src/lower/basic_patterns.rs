//! Basic graph patterns that are more than the join of their triple patterns.
//!
//! That happens in two ways, both only in the default graph. If rules invent labelled nulls, a
//! pattern's blank nodes may match those, and the pattern decides how deep the
//! [chase](crate::program::Program::limit_chase) must go. And a triple pattern whose predicate has
//! [procedures](super::notation3) is a call, which must come after the patterns that bind its
//! arguments.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::dataset::{ActiveGraph, PatternSlot};
use super::fragment::{Binding, Branch, Fragment};
use super::notation3::{N3Lowering, ProcedureCall};
use super::paths::{Anchors, PathLink};
use super::table::Duplicates;
use super::{Lowering, PatternScope};
use crate::error::Error;
use crate::expression::null_placeholder;
use crate::program::{Argument, Literal, RelationId, Strata, largest_component};
use crate::syntax::ast::{Name, Names};
use crate::terms::{DEFAULT_GRAPH, Id, Kinds};

impl Lowering<'_> {
    /// Whether a basic graph pattern is more than the join of its triple patterns.
    pub(super) fn needs_whole_patterns(&self, graph: ActiveGraph) -> bool {
        matches!(graph, ActiveGraph::Default)
            && self.graphs.default.contains(&DEFAULT_GRAPH)
            && (self.has_labelled_nulls() || !self.program.procedures.is_empty())
    }

    fn has_labelled_nulls(&self) -> bool {
        self.program.graphs.get(&DEFAULT_GRAPH).is_some_and(|graph| graph.has_labelled_nulls())
    }

    /// Joins a basic graph pattern to the solutions `before` it, which may bind arguments of its
    /// calls.
    pub(super) fn basic_pattern(
        &mut self,
        before: Fragment,
        links: &[PathLink<'_>],
        in_triple_terms: &Names,
        anchors: &Anchors,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let (mut calls, mut others) = (Vec::new(), Vec::new());
        for &link in links {
            match link {
                PathLink::Triple(slots @ [_, PatternSlot::Constant(predicate), _])
                    if self.has_procedures(predicate) =>
                {
                    calls.push(slots)
                }
                _ => others.push(link),
            }
        }
        let in_calls = calls.iter().flatten().filter_map(|slot| slot.name());
        let closed = in_calls.chain(in_triple_terms.iter().copied()).collect();
        let pattern = self.open_pattern(&others, closed, anchors, scope);
        let fragment = self.join(before, pattern);
        if calls.is_empty() { fragment } else { self.join_procedure_calls(fragment, calls) }
    }

    pub(super) fn has_procedures(&self, predicate: Id) -> bool {
        let procedures = &self.program.procedures;
        !procedures.is_empty()
            && self.dictionary.term(predicate).is_some_and(|term| procedures.contains_key(&term))
    }

    /// Lowers the links that are not calls. Their blank nodes may match labelled nulls, except
    /// those in `closed`, and those at the end of a link that is not a plain triple. The
    /// number of such matches has no meaning, so each solution then comes once.
    fn open_pattern(
        &mut self,
        links: &[PathLink<'_>],
        mut closed: Names,
        anchors: &Anchors,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let mut triples = Vec::new();
        for link in links {
            match *link {
                PathLink::Triple(slots) => triples.push(slots.map(PatternSlot::name)),
                PathLink::Other(start, _, end)
                | PathLink::Alternative(start, _, end)
                | PathLink::Repeat(start, _, end) => {
                    closed.extend([start, end].into_iter().filter_map(PatternSlot::name));
                }
            }
        }
        let mut open: HashMap<Name, usize> = HashMap::new();
        for &name in triples.iter().flatten().flatten() {
            if self.has_labelled_nulls()
                && self.written_name(name).is_none()
                && !closed.contains(&name)
            {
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
        let fragment = self.exclude_stand_in(fragment, &Vec::from_iter(open.into_keys()));
        self.through_relation(
            "pattern",
            fragment.project(|name| !open_names.contains(&name)),
            Duplicates::Dropped,
        )
    }

    /// Requires that none of these join variables is the chase's stand-in, which does not mean the
    /// same null everywhere.
    pub(super) fn exclude_stand_in(&self, fragment: Fragment, names: &[Name]) -> Fragment {
        let stand_in = Argument::Constant(self.dictionary.intern(&null_placeholder()));
        let names = std::collections::BTreeSet::from_iter(names);
        fragment.map_branches(|branch| {
            let tests: Vec<_> = names
                .iter()
                .map(|&&name| Literal::Different(branch.get(name).argument, stand_in))
                .collect();
            branch.body.extend(tests);
        })
    }

    fn join_procedure_calls(
        &mut self,
        fragment: Fragment,
        calls: Vec<[PatternSlot; 3]>,
    ) -> Fragment {
        let first = self.program.relations.len();
        let Fragment(mut branches) = if fragment.0.len() > 1 {
            self.through_relation("before a call", fragment, Duplicates::Kept)
        } else {
            fragment
        };
        if let Some(branch) = branches.first_mut() {
            let added = self.add_calls(branch, calls).and_then(|()| self.check_calls(first));
            if let Err(error) = added {
                self.first_error.get_or_insert(error);
            }
        }
        Fragment(branches)
    }

    /// Adds the calls to a branch, in an order in which each has the arguments that it needs.
    fn add_calls(
        &mut self,
        branch: &mut Branch,
        mut calls: Vec<[PatternSlot; 3]>,
    ) -> Result<(), Error> {
        let procedures = Arc::clone(&self.program.procedures);
        // The calls before this one lack an argument. They are tried again after each success.
        let mut next = 0;
        while !calls.is_empty() {
            let [subject, PatternSlot::Constant(id), object] = calls[next] else { break };
            let Some(predicate) = self.dictionary.term(id) else { break };
            let known = |slot| match slot {
                PatternSlot::Constant(id) => Some(Argument::Constant(id)),
                PatternSlot::Name(name) => Some(branch.get(name))
                    .filter(|value| value.kinds.is_always_bound())
                    .map(|value| value.argument),
            };
            let call = ProcedureCall { predicate, arguments: [subject, object].map(known) };
            let Some(values) = N3Lowering::new(&mut self.program, &procedures, self.dictionary)
                .call_from_pattern(&mut branch.body, &call)?
            else {
                next += 1;
                if next == calls.len() {
                    let predicate = &call.predicate;
                    let origin = &procedures[predicate][0].origin;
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
            calls.remove(next);
            next = 0;
        }
        Ok(())
    }

    /// Refuses procedure calls inside `WITH RECURSIVE`. In a query, also refuses them if the
    /// relations that they added, from index `first` on, recurse through negation: only rules get
    /// the well-founded semantics.
    fn check_calls(&self, first: usize) -> Result<(), Error> {
        let new: Vec<_> = (first..self.program.relations.len()).map(RelationId).collect();
        let strata = Strata::from_roots(&self.program, &new);
        let negates_itself = |&relation: &RelationId| {
            self.program[relation]
                .rules()
                .iter()
                .flat_map(|rule| rule.negated())
                .any(|read| strata.in_same_stratum(read, relation))
        };
        if self.recursion.is_in_definition()
            || self.rule_digest.is_none() && new.iter().any(negates_itself)
        {
            return Err(Error::unsupported(
                "WITH RECURSIVE cannot call a backward rule that computes with its arguments, and no query can call one that recurses through negation; call it from a forward rule",
            ));
        }
        Ok(())
    }
}
