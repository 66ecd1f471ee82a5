//! Planning a whole program. Each relation is planned after those that it reads, and the members of
//! a cycle are planned together, as a [loop](super::loops).

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;
use sparflow_dataflows::plan::{Mode, NodeId, Operand, Operator, Plan};

use super::builder::{PlanBuilder, columns};
use super::{CompiledPlan, ErrorCause, PlanOptions, peephole, strategies};
use crate::estimates::{Estimates, JoinDigest, join_order, reorder};
use crate::expression::SortColumn;
use crate::program::{Atom, Definition, Program, RelationId, Role, Rule, Strata};
use crate::terms::{UNBOUND, position_to_id};

/// A depth greater than that of any planned node, since loops nest two deep at most.
const UNPLANNED_DEPTH: usize = 3;

/// The state of planning one program.
pub(super) struct Planner<'a> {
    pub program: &'a Program,
    pub estimates: &'a Estimates,
    pub options: PlanOptions,
    pub builder: PlanBuilder,
    /// The relations as they are seen from the scope that is being planned.
    pub planned: HashMap<RelationId, PlannedRelation>,
    /// Each possible error, with a node that has rows for as long as the error holds.
    pub errors: Vec<(NodeId, ErrorCause)>,
    /// See the fields of [`CompiledPlan`].
    pub is_improvement: bool,
    pub join_orders: Vec<Vec<JoinDigest>>,
    /// See [`Planner::is_counted`].
    counted: Vec<bool>,
}

/// The node that yields the rows of a relation.
#[derive(Clone)]
pub(super) struct PlannedRelation {
    pub node: NodeId,
    /// For each column of the node, the relation's column that it holds.
    pub layout: Vec<usize>,
}

impl<'a> Planner<'a> {
    pub fn new(program: &'a Program, estimates: &'a Estimates, options: PlanOptions) -> Self {
        Self {
            program,
            estimates,
            options,
            builder: PlanBuilder::new(options.mode),
            planned: HashMap::new(),
            errors: Vec::new(),
            is_improvement: false,
            join_orders: Vec::new(),
            counted: program.multiplicity_matters(),
        }
    }

    pub fn plan(mut self, slice: Option<Range<u64>>) -> CompiledPlan {
        let within_round = Strata::of(self.program);
        for group in &Strata::across_rounds(self.program).groups {
            let is_iterated = |relation: &RelationId| {
                matches!(self.program[*relation].definition, Definition::Iterate { .. })
            };
            if group.iter().any(is_iterated) {
                self.plan_stepwise(group, &within_round);
            } else if within_round.is_recursive(group[0]) {
                self.plan_fixpoint(group, None);
            } else {
                self.plan_relation(group[0]);
            }
        }
        let exports = Vec::from_iter(self.program.exports.iter().map(|&quads| self.node(quads)));
        let output = if exports.is_empty() {
            self.node(self.program.output)
        } else {
            self.builder.add(Operator::Export(exports), 4)
        };
        let (error_rows, errors) = self.plan_errors();
        let computations = std::mem::take(&mut self.builder.computations).into_iter().collect();
        let (mut plan, labels) = peephole::finish(self.builder, output, error_rows);
        strategies::choose(&mut plan, self.options);
        let has_join = |digest: &JoinDigest| {
            labels.iter().filter_map(|node| node.join).any(|join| join.joined == *digest)
        };
        let avoids_waste = !self.estimates.feedback.wasteful.iter().all(has_join);
        CompiledPlan {
            is_improvement: self.is_improvement || avoids_waste,
            join_orders: self.join_orders,
            plan: Arc::new(Plan { slice, ..plan }),
            computations,
            errors,
            labels,
            _leases: self.program.leases.clone(),
        }
    }

    /// Plans the error collection, and lists its causes. Each row starts with the position of its
    /// cause in that list, and all rows are padded to one width.
    fn plan_errors(&mut self) -> (Option<NodeId>, Vec<ErrorCause>) {
        for constraint in &self.program.constraints {
            let rows = self.node(constraint.relation);
            self.errors.push((rows, ErrorCause::Constraint(Arc::clone(&constraint.violation))));
        }
        let (nodes, errors): (Vec<_>, _) = std::mem::take(&mut self.errors).into_iter().unzip();
        let widest = nodes.iter().map(|&node| self.builder.width(node)).max();
        let rows = widest.map(|widest| {
            let padded = (0..).zip(nodes).map(|(number, node)| {
                let mut output = vec![Operand::Constant(position_to_id(number))];
                output.extend(columns(0..self.builder.width(node)));
                output.resize(1 + widest, Operand::Constant(UNBOUND));
                self.builder.project(node, output)
            });
            let padded = padded.collect();
            self.builder.concat(padded, 1 + widest)
        });
        (rows, errors)
    }

    /// The rows of a planned relation, with its columns in their own order.
    pub fn node(&mut self, relation: RelationId) -> NodeId {
        let PlannedRelation { node, layout } = &self.planned[&relation];
        let mut positions: Vec<_> = (0..layout.len()).collect();
        positions.sort_by_key(|&position| layout[position]);
        self.builder.project(*node, columns(positions))
    }

    /// Makes `node` the source of a relation for all that is planned from here on.
    pub fn record(&mut self, relation: RelationId, node: NodeId, layout: Vec<usize>) {
        self.builder.labels[node.0].relation = Some(self.program[relation].name.clone());
        self.planned.insert(relation, PlannedRelation { node, layout });
    }

    /// Plans a relation whose inputs are all planned.
    pub fn plan_relation(&mut self, id: RelationId) {
        let relation = &self.program[id];
        let layout: Vec<_> = (0..relation.arity).collect();
        let node = match &relation.definition {
            Definition::Rules(rules) if relation.role == Role::CyclicJoin => {
                self.plan_cycle(&rules[0])
            }
            Definition::Rules(rules) => {
                let (nodes, duplicates): (Vec<_>, Vec<_>) =
                    rules.iter().map(|rule| self.plan_rule(id, rule, &layout)).unzip();
                let all = self.builder.concat(nodes, relation.arity);
                if relation.role == Role::Least {
                    self.builder.least(all)
                } else if relation.is_set && !matches!(duplicates[..], [] | [false]) {
                    self.builder.distinct(all, relation.arity)
                } else {
                    all
                }
            }
            Definition::Rows(rows) => {
                self.builder.add(Operator::Constant(rows.to_vec()), relation.arity)
            }
            Definition::Input => self.builder.add(Operator::Input, relation.arity),
            Definition::Aggregate { input, keys, aggregator } => {
                let input = self.node(*input);
                self.builder.aggregate(input, *keys, aggregator)
            }
            Definition::TopK { input, keys, order, offset, limit } => {
                let mut input = self.node(*input);
                let PlanOptions { mode, optimise, local_workers, .. } = self.options;
                if let (Some(limit), 0, Mode::Standing, true, Some(_)) =
                    (limit, keys, mode, optimise, local_workers)
                {
                    let first = order
                        .first()
                        .copied()
                        .unwrap_or(SortColumn { column: 0, descending: false });
                    let shortlist =
                        self.builder.shortlist(input, first, offset.saturating_add(*limit));
                    if let Some(shortlist) = shortlist {
                        self.builder.labels[shortlist.0].columns =
                            self.builder.labels[input.0].columns.clone();
                        input = shortlist;
                    }
                }
                self.builder.top_k(input, *keys, order, *offset, *limit)
            }
            Definition::Copies(input) => {
                let input = self.node(*input);
                self.builder.number_copies(input)
            }
            Definition::Iterate { .. } => {
                unreachable!("an iterated relation is planned with its loop")
            }
        };
        self.record(id, node, layout);
    }

    /// Whether the answer depends on how often the relation's rules derive a row.
    pub fn is_counted(&self, relation: RelationId) -> bool {
        self.counted[relation.0]
    }

    /// The order in which to join a rule's atoms. A relation that is not planned yet belongs to the
    /// loop that is about to be, and so counts as the deepest. Also says whether the order is far better
    /// than that of a running plan.
    pub fn join_order(&self, rule: &'a Rule) -> (Vec<&'a Atom>, bool) {
        if !self.options.optimise {
            return (rule.matches().collect(), false);
        }
        let depth_of = |relation| {
            self.planned
                .get(&relation)
                .map_or(UNPLANNED_DEPTH, |planned| self.builder.depth(planned.node))
        };
        // The schema goes first, since it says which predicates and classes the other atoms need.
        let leads_with_schema = rule.matches().any(|atom| self.estimates.is_wide(atom));
        let greedy = join_order(rule, self.estimates, |atom| match atom.relation() {
            _ if leads_with_schema && self.estimates.is_schema(atom) => UNPLANNED_DEPTH + 1,
            relation => relation.map_or(0, depth_of),
        });
        if leads_with_schema {
            (greedy, false)
        } else {
            reorder(greedy, self.program, self.estimates)
        }
    }
}
