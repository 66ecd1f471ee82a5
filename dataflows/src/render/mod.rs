//! Building the dataflow that a plan describes.

mod loops;
mod scope;
mod sources;

use timely::dataflow::Scope;
use timely::dataflow::operators::generic::operator::empty;

use self::scope::Nodes;
use crate::command::Installation;
use crate::operators::pace::Backlogs;
use crate::operators::report::report;
use crate::plan::{NodeId, Operator};
use crate::schedule::Schedule;
use crate::store::Store;

/// What the operators of one dataflow share on one worker.
struct Context<'a> {
    installation: &'a Installation,
    schedule: &'a Schedule,
    /// How many workers, the first ones, can call the functions.
    callers: usize,
    backlogs: Backlogs,
}

impl Context<'_> {
    fn operator(&self, node: NodeId) -> &Operator {
        &self.installation.plan.nodes[node.0].operator
    }
}

pub(crate) fn render(
    scope: Scope<'_, u64>,
    installation: &Installation,
    schedule: &Schedule,
    callers: usize,
    store: &mut Store,
) {
    let backlogs = Backlogs::new(installation.backlogs.clone(), scope.index());
    let context = Context { installation, schedule, callers, backlogs };
    let plan = &installation.plan;
    let mut nodes = Nodes::new(&context, scope, None);
    for node in nodes.members() {
        if let Operator::Leave(_) = context.operator(node) {
            loops::build_outer(&mut nodes, node);
        } else if let Some(source) = sources::build(&context, scope, node, store) {
            nodes.insert(node, source);
        } else {
            nodes.build(node);
        }
    }
    let faults = plan.faults.map_or_else(|| empty(scope), |faults| nodes.rows(faults));
    report(nodes.rows(plan.output), faults, schedule.clone(), installation.listener.clone());
}
