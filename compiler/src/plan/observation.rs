//! Reading the metrics of a running plan as [`Feedback`] for the next.
//!
//! A join is *wasteful* if it makes a large share of all the plan's rows, and its rule keeps few of them. It is
//! usually still running when that is seen, so it is taken to have many times the rows that it has made so far.
//! If the next plan is no better, the two take turns, and each turn is several times as long as the one before.
//! So the whole costs a small multiple of the better plan.

use hashbrown::HashMap;
use sparflow_dataflows::OperatorMetrics;
use sparflow_dataflows::plan::Mode;

use super::CompiledPlan;
use crate::estimates::{Feedback, JoinDigest};

/// A wasteful join has at least this many rows, and one in this many of all the plan's.
const LEAST_ROWS: f64 = 100_000.0;
const LEAST_SHARE: f64 = 8.0;
/// It has at least this many times the rows of its rule's last join.
const LEAST_WASTE: f64 = 4.0;
/// How many times its rows so far it is taken to have in the end.
const EXPECTED_GROWTH: f64 = 16.0;
/// The least memory that a row in an arrangement takes.
const ROW_BYTES: usize = 8;

/// The joins of a rule that has three atoms or more, and so a choice of orders.
#[derive(Clone, Copy)]
pub(super) struct JoinLabel {
    /// The atoms that have been joined at this node.
    pub joined: JoinDigest,
    /// All the atoms of the rule.
    pub rule: JoinDigest,
}

impl CompiledPlan {
    /// Whether planning again could choose another order of joins.
    pub fn has_join_choices(&self) -> bool {
        !self.join_orders.is_empty()
    }

    /// Adds what the metrics of this plan's dataflow show to what earlier plans have shown.
    pub fn observe(&self, metrics: &[OperatorMetrics], feedback: &mut Feedback) {
        // A standing plan's rows count every change that it has seen, but it keeps all its joins in memory.
        let most_rows = match self.plan.mode {
            Mode::OneShot => f64::INFINITY,
            Mode::Standing => {
                (metrics.iter().map(|node| node.bytes).sum::<usize>() / ROW_BYTES) as f64
            }
        };
        let total = most_rows.min(metrics.iter().map(|node| node.rows as f64).sum());
        let joins = || {
            self.labels
                .iter()
                .zip(metrics)
                .filter_map(|(labels, node)| Some((labels.join?, node.rows as f64)))
        };
        let last_joins = joins().filter(|(label, _)| label.joined == label.rule);
        let results: HashMap<_, _> = last_joins.map(|(label, rows)| (label.rule, rows)).collect();
        feedback.wasteful.clear();
        for (JoinLabel { joined, rule }, rows) in
            joins().filter(|(label, _)| label.joined != label.rule)
        {
            let held = rows.min(most_rows);
            if held >= LEAST_ROWS.max(total / LEAST_SHARE)
                && rows > LEAST_WASTE * results.get(&rule).unwrap_or(&0.0)
            {
                let known = feedback.join_rows.entry(joined).or_default();
                *known = known.max(EXPECTED_GROWTH * held);
                feedback.wasteful.push(joined);
            }
        }
        for ((labels, node), metrics) in self.labels.iter().zip(&self.plan.nodes).zip(metrics) {
            if let Some(name) =
                labels.relation.as_ref().filter(|_| node.scope.is_some() && metrics.rows > 0)
            {
                let known = feedback.relation_rows.entry(name.clone()).or_default();
                *known = known.max(most_rows.min(metrics.rows as f64));
            }
        }
        feedback.orders = self
            .join_orders
            .iter()
            .map(|order| (JoinDigest::of_all(order.iter().copied()), order.clone()))
            .collect();
    }
}
