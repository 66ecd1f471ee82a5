//! Planning recursion as loops. A least fixpoint is a semi-naive loop, and a relation that is
//! replaced in each round is a stepwise loop.
//!
//! # Semi-naive loops
//!
//! Each set on the cycle gets a loop variable, which gathers what its rules derive. The set is the
//! `DISTINCT` of that variable. Operators pass on only changes, so each round joins just the rows
//! that were new in the round before. That is semi-naive evaluation, with no need to rewrite the
//! rules into delta rules.
//!
//! The invariant is that at round *n* a set holds the rows that can be derived in at most *n*
//! passes through the feedback. Every cycle has a set on it, so a row that is derived again goes no
//! further, and the loop ends with the first round that adds nothing.
//!
//! ```text
//! path(x, y) :- edge(x, y).                  variable = edge + feedback of the round before
//! path(x, z) :- path(x, y), edge(y, z).      path     = distinct(variable)
//!                                            feedback = path ⋈ edge
//!
//! With the edges 1→2, 2→3 and 3→2:
//!
//! round   arrives at the variable   new in path
//! 0       1→2  2→3  3→2             1→2  2→3  3→2
//! 1       1→3  2→2  3→3             1→3  2→2  3→3
//! 2       1→2  2→3  3→2             nothing
//! ```
//!
//! The feedback comes before the `DISTINCT`, so that the output of that can be the arrangement
//! which the next join needs. A round then arranges its rows once.
//!
//! # Stepwise loops
//!
//! A [`Definition::Iterate`] starts as `initial`, and is replaced by `next` in each round. Its
//! variable is `initial` plus the feedback `next − initial`, so it can lose rows as well as gain
//! them. A least fixpoint within its rounds is a nested loop.
//!
//! # The round limit
//!
//! A loop that might not end is cut off at `max_rounds`. Any change in its last round goes to the
//! error collection.

use sparflow_dataflows::plan::{LoopId, NodeId, Operator};

use super::ErrorCause;
use super::access::stored_access;
use super::relations::Planner;
use super::triple_joins::TRIPLES_LAYOUT;
use crate::program::{
    Argument, Atom, Definition, Generations, RelationId, Role, Rounds, Rule, Strata,
};

/// How the rows of a set are kept inside a loop.
struct SetLayout {
    /// For each column of the nodes, the relation's column that it holds.
    columns: Vec<usize>,
    /// How many leading columns decide a row's worker.
    partition: usize,
}

/// A loop variable, with the rules of its feedback. Those are planned once every member of the cycle
/// has a node.
pub(super) struct PendingFeedback<'a> {
    pub set: RelationId,
    pub variable: NodeId,
    pub layout: Vec<usize>,
    pub rules: Vec<&'a Rule>,
}

impl<'a> Planner<'a> {
    /// Plans the members of a cycle as a semi-naive loop, inside `parent` if there is one.
    pub(super) fn plan_fixpoint(&mut self, members: &[RelationId], parent: Option<LoopId>) {
        let program = self.program;
        let endless =
            Generations::of(program, members).unbounded_relation().filter(|_| parent.is_none());
        // Under the round limit, it matters in which round a row appears.
        let scope = self.builder.add_loop(
            parent,
            endless.map(|_| self.options.max_rounds),
            endless.is_some(),
        );
        let is_recursive = |rule: &&Rule| {
            rule.atoms().any(|atom| atom.relation().is_some_and(|read| members.contains(&read)))
        };
        let sets = members.iter().filter(|&&member| program[member].is_set);
        let (least_sets, sets): (Vec<_>, Vec<_>) =
            sets.partition(|&&set| program[set].role == Role::Least);
        let layouts: Vec<_> =
            sets.into_iter().map(|&set| (set, self.best_layout(set, members))).collect();
        // Each round of a loop over all triples is expensive. So a *walk*, a set with a linear rule
        // that reads nothing else on the cycle but the triples, gets a small nested loop of its
        // own.
        let can_nest = self.options.optimise
            && parent.is_none()
            && endless.is_none()
            && members.iter().any(|&member| program[member].role == Role::Triples);
        let nests_walks = program.nests_walks(members);
        let is_step_over = |set: RelationId, rule: &Rule, walks: &[RelationId]| {
            let on_cycle =
                || rule.atoms().filter_map(Atom::relation).filter(|read| members.contains(read));
            let is_track = |read| program[read].role == Role::Triples || walks.contains(&read);
            can_nest
                && (nests_walks || program[set].role == Role::Walk)
                && program[set].role != Role::Triples
                && on_cycle().filter(|&read| read == set).count() == 1
                && on_cycle().all(|read| read == set || is_track(read))
        };
        // A walk may also keep within one that reads only the triples, as demand does. That one is
        // planned first.
        let first_walks =
            Vec::from_iter(layouts.iter().map(|layout| layout.0).filter(|&set| {
                program[set].rules().iter().any(|rule| is_step_over(set, rule, &[]))
            }));
        let is_step = |set: RelationId, rule: &Rule| {
            is_step_over(set, rule, if first_walks.contains(&set) { &[] } else { &first_walks })
        };
        let (mut walks, plain): (Vec<_>, Vec<_>) = layouts
            .into_iter()
            .partition(|&(set, _)| program[set].rules().iter().any(|rule| is_step(set, rule)));
        walks.sort_by_key(|(set, _)| !first_walks.contains(set));
        let mut variables = Vec::new();
        for (set, SetLayout { columns: layout, partition }) in plain {
            let (feedback_rules, starts): (Vec<_>, Vec<_>) =
                program[set].rules().iter().partition(is_recursive);
            let initial = self.plan_rules(set, &starts, &layout);
            let variable =
                self.builder.add_in(Some(scope), Operator::Variable(initial), layout.len());
            let node = self.builder.distinct(variable, partition);
            self.record(set, node, layout.clone());
            variables.push(PendingFeedback { set, variable, layout, rules: feedback_rules });
        }
        for (set, SetLayout { columns: layout, partition }) in walks {
            let (steps, others): (Vec<_>, Vec<_>) =
                program[set].rules().iter().partition(|rule| is_step(set, rule));
            // What is already planned can start the walk in the same round.
            let (starts, feedback_rules): (Vec<_>, Vec<_>) = others.into_iter().partition(|rule| {
                rule.atoms().filter_map(Atom::relation).all(|read| self.planned.contains_key(&read))
            });
            let mut initial = self.plan_rules(set, &starts, &layout);
            if !feedback_rules.is_empty() {
                let variable =
                    self.builder.add_in(Some(scope), Operator::Variable(Vec::new()), layout.len());
                initial.push(variable);
                variables.push(PendingFeedback {
                    set,
                    variable,
                    layout: layout.clone(),
                    rules: feedback_rules,
                });
            }
            self.plan_walk(set, scope, initial, SetLayout { columns: layout, partition }, &steps);
        }
        variables.extend(least_sets.into_iter().map(|&set| self.plan_least(set, scope)));

        // Every cycle has a set on it, so the bags can be put in order.
        let is_next = |planner: &Self, bag: &RelationId| {
            !planner.planned.contains_key(bag)
                && program[*bag].inputs().iter().all(|input| planner.planned.contains_key(input))
        };
        while let Some(&bag) = members.iter().find(|bag| is_next(self, bag)) {
            self.plan_relation(bag);
        }
        for PendingFeedback { set, variable, layout, rules } in variables {
            let derived = self.plan_rules(set, &rules, &layout);
            self.builder.loops[scope.0].feedback.push((variable, derived));
        }
        // All that the loop reads must be planned before anything leaves it.
        if let Some(endless) = endless {
            for set in members.iter().filter(|&&member| program[member].is_set) {
                let cause = ErrorCause::RulesAtRoundLimit(program[endless].name.clone());
                self.check_convergence(self.planned[set].node, scope, cause);
            }
        }
        for member in members {
            let planned = self.planned[member].clone();
            let node =
                self.builder.add_in(parent, Operator::Leave(planned.node), planned.layout.len());
            self.record(*member, node, planned.layout);
        }
    }

    /// Plans a loop within `outer`, which closes the `initial` rows of a set under the rules
    /// `steps`.
    fn plan_walk(
        &mut self,
        set: RelationId,
        outer: LoopId,
        initial: Vec<NodeId>,
        SetLayout { columns: layout, partition }: SetLayout,
        steps: &[&'a Rule],
    ) {
        let scope = self.builder.add_loop(Some(outer), None, false);
        let variable = self.builder.add_in(Some(scope), Operator::Variable(initial), layout.len());
        let rows = self.builder.distinct(variable, partition);
        self.record(set, rows, layout.clone());
        let derived = self.plan_rules(set, steps, &layout);
        self.builder.loops[scope.0].feedback.push((variable, derived));
        // The arrangement holds the rows back until the walk is over. Otherwise each step would
        // schedule the operators of the outer loop.
        let rows = self.builder.add_in(Some(outer), Operator::Leave(rows), layout.len());
        let rows = self.builder.arrange(rows, partition);
        self.record(set, rows, layout);
    }

    pub(super) fn plan_rules(
        &mut self,
        set: RelationId,
        rules: &[&'a Rule],
        layout: &[usize],
    ) -> Vec<NodeId> {
        rules.iter().map(|rule| self.plan_rule(set, rule, layout).0).collect()
    }

    /// The layout that suits the first join on the cycle which starts from the relation, so that
    /// the join can use the set's own arrangement.
    fn best_layout(&self, relation: RelationId, members: &[RelationId]) -> SetLayout {
        let arity = self.program[relation].arity;
        if self.estimates.is_recursive_triples(relation) {
            return SetLayout { columns: TRIPLES_LAYOUT.into(), partition: arity };
        }
        let mut rules = members.iter().flat_map(|&member| self.program[member].rules());
        let best = rules.find_map(|rule| {
            let [first, second, ..] = self.join_order(rule).0[..] else { return None };
            let (key, partition) =
                match stored_access(second, |variable| first.has(variable), self.estimates) {
                    Some(access) => (access.key().to_vec(), Some(1)),
                    None => (
                        first
                            .variables()
                            .filter(|&variable| second.has(variable))
                            .map(Argument::Variable)
                            .collect(),
                        None,
                    ),
                };
            let key =
                key.iter().map_while(|cell| first.arguments.iter().position(|own| own == cell));
            let mut layout: indexmap::IndexSet<usize> = key.collect();
            let partition = partition.unwrap_or(layout.len());
            layout.extend(0..arity);
            (first.relation() == Some(relation) && partition > 0)
                .then(|| SetLayout { columns: layout.into_iter().collect(), partition })
        });
        best.unwrap_or_else(|| SetLayout { columns: (0..arity).collect(), partition: arity })
    }

    /// Plans a stepwise loop. `members` are the iterated relations, and all that their rounds
    /// recompute. `within_round` gives the order of those within one round.
    pub(super) fn plan_stepwise(&mut self, members: &[RelationId], within_round: &Strata) {
        let program = self.program;
        let as_iterated = |&member: &RelationId| match program[member].definition {
            Definition::Iterate { initial, next, rounds } => Some((member, initial, next, rounds)),
            _ => None,
        };
        let iterated: Vec<_> = members.iter().filter_map(as_iterated).collect();
        let last_round = iterated.iter().find_map(|&(.., rounds)| match rounds {
            Rounds::Exactly(rounds) => Some(rounds),
            Rounds::UntilStable => None,
            Rounds::Limited => Some(self.options.max_rounds),
        });
        let scope = self.builder.add_loop(None, last_round, true);
        for &(member, initial, ..) in &iterated {
            let start = Operator::Variable(vec![self.node(initial)]);
            let arity = program[member].arity;
            let variable = self.builder.add_in(Some(scope), start, arity);
            self.record(member, variable, (0..arity).collect());
        }
        for group in within_round.groups.iter().filter(|group| {
            as_iterated(&group[0]).is_none() && members.binary_search(&group[0]).is_ok()
        }) {
            if within_round.is_recursive(group[0]) {
                self.plan_fixpoint(group, Some(scope));
            } else {
                self.plan_relation(group[0]);
            }
        }
        for (member, initial, next, rounds) in iterated {
            // Arranging consolidates. Changes that cancel must not go round, or the loop would
            // never end.
            let mut next = self.node(next);
            if self.builder.partition(next).is_none() {
                next = self.builder.arrange(next, program[member].arity);
            }
            let initial = self.node(initial);
            let feedback = vec![next, self.builder.negate(initial)];
            self.builder.loops[scope.0].feedback.push((self.planned[&member].node, feedback));
            if rounds == Rounds::Limited {
                self.check_convergence(
                    next,
                    scope,
                    ErrorCause::GraphAtRoundLimit(program[member].name.clone()),
                );
            }
        }
        for member in members {
            let planned = self.planned[member].clone();
            let node =
                self.builder.add_in(None, Operator::Leave(planned.node), planned.layout.len());
            let node = self.builder.consolidated(node);
            self.record(*member, node, planned.layout);
        }
    }

    /// Adds an error that holds for as long as the last round of a loop adds a row to `next` or
    /// removes one.
    fn check_convergence(&mut self, next: NodeId, scope: LoopId, cause: ErrorCause) {
        let width = self.builder.width(next);
        let change = self.builder.add_in(Some(scope), Operator::LastChange(next), width);
        let added = self.builder.add_in(None, Operator::Leave(change), width);
        let removed = self.builder.negate(added);
        let changed = [added, removed].map(|rows| self.builder.positive_rows(rows, width));
        let changed = self.builder.concat(changed.into(), width);
        let rows = self.builder.project(changed, Vec::new());
        self.errors.push((rows, cause));
    }
}
