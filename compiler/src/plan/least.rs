//! Planning a set of which only the [least](Role::Least) rows are needed.
//!
//! On a cycle, the least row of a key can be replaced by a lesser one in a later round. Retracting the
//! old row could retract the reason for the new one, and the loop might never settle. So the set is fed
//! back to itself, and keeps every row that it has had.
//!
//! A set that reads itself, as in the propagation of labels through a graph, is first run to its end in a
//! nested loop. Only the final labels are then kept, and not those on the way to them.

use sparflow_dataflows::plan::{LoopId, NodeId, Operator, Reduction};

use super::builder::PlanBuilder;
use super::loops::PendingFeedback;
use super::relations::Planner;
#[cfg(doc)]
use crate::program::Role;
use crate::program::{RelationId, Rule};

impl PlanBuilder {
    /// For each value of all the cells but the last, the row whose last cell is least.
    pub(super) fn least(&mut self, rows: NodeId) -> NodeId {
        let width = self.width(rows);
        let input = self.arrange(rows, width - 1);
        self.add(Operator::Reduce { input, key: width - 1, reduction: Reduction::Least }, width)
    }
}

impl<'a> Planner<'a> {
    /// Plans such a set as a member of the loop `scope`, but for the feedback of its rules. The sets
    /// that it reads together with itself must be planned already.
    pub(super) fn plan_least(&mut self, set: RelationId, scope: LoopId) -> PendingFeedback<'a> {
        let program = self.program;
        let (width, layout) = (program[set].arity, Vec::from_iter(0..program[set].arity));
        let can_nest = self.builder.loops[scope.0].parent.is_none();
        let is_step = |rule: &&Rule| {
            let mut others =
                rule.atoms().filter_map(|atom| atom.relation()).filter(|&read| read != set);
            can_nest
                && rule.atoms().any(|atom| atom.relation() == Some(set))
                && others.all(|read| self.planned.contains_key(&read))
        };
        let (steps, rules): (Vec<_>, Vec<_>) = program[set].rules().iter().partition(is_step);
        let variable = self.builder.add_in(Some(scope), Operator::Variable(Vec::new()), width);
        let least = if steps.is_empty() {
            self.builder.least(variable)
        } else {
            let inner = self.builder.add_loop(Some(scope), None, true);
            let labels =
                self.builder.add_in(Some(inner), Operator::Variable(vec![variable]), width);
            let least = self.builder.least(labels);
            self.record(set, least, layout.clone());
            let derived = self.plan_rules(set, &steps, &layout);
            self.builder.loops[inner.0].feedback.push((labels, derived));
            self.builder.add_in(Some(scope), Operator::Leave(least), width)
        };
        let earlier = self.builder.add_in(Some(scope), Operator::Variable(Vec::new()), width);
        let all = self.builder.concat(vec![least, earlier], width);
        let kept = self.builder.positive_rows(all, width - 1);
        self.builder.loops[scope.0].feedback.push((earlier, vec![kept]));
        self.record(set, kept, layout.clone());
        PendingFeedback { set, variable, layout, rules }
    }
}
