//! Recursion, as iterative scopes.

use sparflow_dataflows::plan::{LoopId, NodeId, Operator};

use super::ErrorCause;
use super::access::stored_access;
use super::relations::Planner;
use crate::program::{
    Argument, Atom, Definition, Generations, RelationId, Role, Rounds, Rule, Strata,
};

impl<'a> Planner<'a> {
    /// A least fixpoint. Each set on the cycle is `DISTINCT` of a variable, which gathers what its
    /// rules derive. With the feedback before the `DISTINCT`, its output can serve as the index
    /// that the next join needs, so a round arranges its rows once.
    pub(super) fn plan_fixpoint(&mut self, members: &[RelationId], parent: Option<LoopId>) {
        let program = self.program;
        let endless = Generations::of(program, members).endless().filter(|_| parent.is_none());
        // Under a limit, it matters in which round a row comes.
        let scope = self.builder.add_loop(
            parent,
            endless.map(|_| self.settings.max_rounds),
            endless.is_some(),
        );
        let is_recursive = |rule: &&Rule| {
            rule.atoms().any(|atom| atom.relation().is_some_and(|read| members.contains(&read)))
        };
        let sets = members.iter().filter(|&&member| program[member].is_set);
        let layouts: Vec<_> = sets.map(|&set| (set, self.best_layout(set, members))).collect();
        // In a large loop a round is dear, so a walk gets a small one of its own.
        let can_nest = self.settings.optimise
            && parent.is_none()
            && endless.is_none()
            && members.iter().any(|&member| program[member].role == Role::Triples);
        let is_step = |set: RelationId, rule: &Rule| {
            let on_cycle =
                || rule.atoms().filter_map(Atom::relation).filter(|read| members.contains(read));
            can_nest
                && program[set].role != Role::Triples
                && on_cycle().filter(|&read| read == set).count() == 1
                && on_cycle().all(|read| read == set || program[read].role == Role::Triples)
        };
        let (walks, plain): (Vec<_>, Vec<_>) = layouts
            .into_iter()
            .partition(|&(set, _)| program[set].rules().iter().any(|rule| is_step(set, rule)));
        let mut variables = Vec::new();
        for (set, (layout, partition)) in plain {
            let (later, starts): (Vec<_>, Vec<_>) =
                program[set].rules().iter().partition(is_recursive);
            let initial = self.plan_rules(set, &starts, &layout);
            let variable =
                self.builder.add_in(Some(scope), Operator::Variable(initial), layout.len());
            let node = self.builder.distinct(variable, partition);
            self.record(set, node, layout.clone());
            variables.push((set, variable, layout, later));
        }
        for (set, (layout, partition)) in walks {
            let (steps, others): (Vec<_>, Vec<_>) =
                program[set].rules().iter().partition(|rule| is_step(set, rule));
            // What is already planned can start the walk in the same round.
            let (starts, later): (Vec<_>, Vec<_>) = others.into_iter().partition(|rule| {
                rule.atoms().filter_map(Atom::relation).all(|read| self.planned.contains_key(&read))
            });
            let mut initial = self.plan_rules(set, &starts, &layout);
            if !later.is_empty() {
                let variable =
                    self.builder.add_in(Some(scope), Operator::Variable(Vec::new()), layout.len());
                initial.push(variable);
                variables.push((set, variable, layout.clone(), later));
            }
            self.plan_walk(set, scope, initial, (layout, partition), &steps);
        }

        // Every cycle has a set on it, so the bags can be put in order.
        let is_next = |planner: &Self, bag: &RelationId| {
            !planner.planned.contains_key(bag)
                && program[*bag].inputs().iter().all(|input| planner.planned.contains_key(input))
        };
        while let Some(&bag) = members.iter().find(|bag| is_next(self, bag)) {
            self.plan_relation(bag);
        }
        for (set, variable, layout, later) in variables {
            let derived = self.plan_rules(set, &later, &layout);
            self.builder.loops[scope.0].feedback.push((variable, derived));
        }
        // All that the loop reads must be planned before anything leaves it.
        for &set in members.iter().filter(|&&member| program[member].is_set) {
            if let Some(endless) = endless {
                self.watch_convergence(
                    self.planned[&set].node,
                    scope,
                    ErrorCause::Rules(program[endless].name.clone()),
                );
            }
        }
        for member in members {
            let planned = self.planned[member].clone();
            let node =
                self.builder.add_in(parent, Operator::Leave(planned.node), planned.layout.len());
            self.record(*member, node, planned.layout);
        }
    }

    /// A loop within `outer`, which closes a set under some of its rules.
    fn plan_walk(
        &mut self,
        set: RelationId,
        outer: LoopId,
        initial: Vec<NodeId>,
        (layout, partition): (Vec<usize>, usize),
        steps: &[&'a Rule],
    ) {
        let scope = self.builder.add_loop(Some(outer), None, false);
        let variable = self.builder.add_in(Some(scope), Operator::Variable(initial), layout.len());
        let rows = self.builder.distinct(variable, partition);
        self.record(set, rows, layout.clone());
        let derived = self.plan_rules(set, steps, &layout);
        self.builder.loops[scope.0].feedback.push((variable, derived));
        // The index holds the rows back until the walk is over, or each step would stir the large loop.
        let rows = self.builder.add_in(Some(outer), Operator::Leave(rows), layout.len());
        let rows = self.builder.arrange(rows, partition);
        self.record(set, rows, layout);
    }

    fn plan_rules(&mut self, set: RelationId, rules: &[&'a Rule], layout: &[usize]) -> Vec<NodeId> {
        rules.iter().map(|rule| self.plan_rule(set, rule, layout).0).collect()
    }

    /// A column order, and how many columns to spread by, that suit the first join of the cycle
    /// which starts from the relation.
    fn best_layout(&self, relation: RelationId, members: &[RelationId]) -> (Vec<usize>, usize) {
        let arity = self.program[relation].arity;
        let mut rules = members.iter().flat_map(|&member| self.program[member].rules());
        let best = rules.find_map(|rule| {
            let [first, second, ..] = self.join_order(rule)[..] else { return None };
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
                .then(|| (layout.into_iter().collect(), partition))
        });
        best.unwrap_or(((0..arity).collect(), arity))
    }

    /// Relations that are replaced in each round. `members` are those, and all that their rounds
    /// recompute.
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
            Rounds::Limited => Some(self.settings.max_rounds),
        });
        let scope = self.builder.add_loop(None, last_round, true);
        for &(member, initial, ..) in &iterated {
            let (start, arity) =
                (Operator::Variable(vec![self.node(initial)]), program[member].arity);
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
            // Changes that cancel must not go round, or the loop would never fall quiet.
            let mut next = self.node(next);
            if self.builder.partition(next).is_none() {
                next = self.builder.arrange(next, program[member].arity);
            }
            let initial = self.node(initial);
            let feedback = vec![next, self.builder.negate(initial)];
            self.builder.loops[scope.0].feedback.push((self.planned[&member].node, feedback));
            if rounds == Rounds::Limited {
                self.watch_convergence(
                    next,
                    scope,
                    ErrorCause::Graph(program[member].name.clone()),
                );
            }
        }
        for member in members {
            let planned = self.planned[member].clone();
            let node =
                self.builder.add_in(None, Operator::Leave(planned.node), planned.layout.len());
            let node = self.builder.settled(node);
            self.record(*member, node, planned.layout);
        }
    }

    /// Makes a fault stand for as long as the last round still adds or removes a row.
    fn watch_convergence(&mut self, next: NodeId, scope: LoopId, fault: ErrorCause) {
        let width = self.builder.width(next);
        let change = self.builder.add_in(Some(scope), Operator::LastChange(next), width);
        let added = self.builder.add_in(None, Operator::Leave(change), width);
        let removed = self.builder.negate(added);
        let changed = [added, removed].map(|rows| self.builder.positive_rows(rows, width));
        let changed = self.builder.concat(changed.into(), width);
        let rows = self.builder.project(changed, Vec::new());
        self.errors.push((rows, fault));
    }
}
