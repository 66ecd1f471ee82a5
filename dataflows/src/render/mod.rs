//! Building the dataflow that a plan describes.

mod loops;
mod scope;
mod sources;

use timely::dataflow::Scope;
use timely::dataflow::operators::generic::operator::empty;

use self::scope::{Built, Nodes};
use crate::index;
use crate::operators::pace::Backlogs;
use crate::operators::report::report;
use crate::plan::{Mode, NodeId, Operator, Order};
use crate::store::Store;
use crate::workers::Installation;

/// What the operators of one dataflow share on one worker.
struct Context<'a> {
    installation: &'a Installation,
    backlogs: Backlogs,
}

impl Context<'_> {
    fn operator(&self, node: NodeId) -> &Operator {
        &self.installation.plan.nodes[node.0].operator
    }
}

pub(crate) fn render(scope: Scope<'_, u64>, installation: &Installation, store: &mut Store) {
    let context = Context { installation, backlogs: Backlogs::default() };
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
    let epoch = store.epoch();
    let clock = (plan.mode == Mode::Standing).then(|| {
        Built::Index(index::import(store.agent(Order::Gpso), scope, vec![], epoch)).batches()
    });
    let faults = plan.faults.map_or_else(|| empty(scope), |faults| nodes.rows(faults));
    report(nodes.rows(plan.output), faults, clock, epoch, installation.listener.clone());
}
