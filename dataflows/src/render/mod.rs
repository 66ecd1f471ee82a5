//! Rendering: building the timely dataflow that a plan describes.
//!
//! Every worker renders the same plan, one node at a time, and makes no choices of its own.
//! [`sources`] builds the nodes without inputs, [`loops`] the iterative scopes, [`fused_loops`] the
//! loops that are one operator, and [`scope`] the rest.

mod fused_loops;
mod loops;
mod scope;
mod sources;

use std::cell::RefCell;

use timely::dataflow::Scope;
use timely::dataflow::operators::generic::operator::empty;

use self::scope::ScopeRenderer;
use crate::command::Installation;
use crate::id::Id;
use crate::operators::backpressure::Backlogs;
use crate::operators::report::report;
use crate::plan::{IndexOrder, NodeId, Operator};
use crate::quads::{ExportedIndexes, WorkerQuads};
use crate::schedule::ReportSchedule;
use crate::sleep::QuadReads;

/// What the operators of one dataflow share on one worker.
struct RenderContext<'a> {
    installation: &'a Installation,
    schedule: &'a ReportSchedule,
    /// How many workers can call the plan's functions. They are those of process 0, and come first.
    function_workers: usize,
    backlogs: Backlogs,
    exported: ExportedIndexes,
    reads: RefCell<QuadReads>,
}

impl RenderContext<'_> {
    fn operator(&self, node: NodeId) -> &Operator {
        &self.installation.plan.nodes[node.0].operator
    }

    /// The order and the prefix of a node that is a part of a quad index.
    fn stored(&self, node: NodeId) -> Option<(IndexOrder, &[Id])> {
        match self.operator(node) {
            Operator::Stored { order, prefix } => Some((*order, prefix)),
            _ => None,
        }
    }

    /// Records that an operator reacts to every change of a node.
    fn note_whole_read(&self, node: NodeId) {
        if let Some((order, prefix)) = self.stored(node) {
            self.reads.borrow_mut().add_pattern(order.pattern(prefix.iter().copied()));
        }
    }
}

pub(crate) fn render(
    scope: Scope<'_, u64>,
    installation: &Installation,
    schedule: &ReportSchedule,
    function_workers: usize,
    quads: &mut WorkerQuads,
) -> QuadReads {
    let backlogs = Backlogs::new(installation.backlogs.clone(), scope.index());
    let exported = quads.exported.clone();
    let context = RenderContext {
        installation,
        schedule,
        function_workers,
        backlogs,
        exported,
        reads: RefCell::default(),
    };
    let plan = &installation.plan;
    let mut nodes = ScopeRenderer::new(&context, scope, None);
    let mut imports = Default::default();
    for node in nodes.members() {
        if let Operator::Leave(_) = context.operator(node) {
            loops::build_outer(&mut nodes, node);
        } else if let Some(source) = sources::build(&context, scope, node, quads, &mut imports) {
            nodes.insert(node, source);
        } else {
            nodes.build_outside_loops(node);
        }
    }
    let errors = plan.errors.map_or_else(|| empty(scope), |errors| nodes.rows(errors));
    let meter = installation.metrics.meter_for(plan.output);
    report(
        nodes.rows(plan.output),
        errors,
        plan.slice.clone(),
        schedule.clone(),
        installation.listener.clone(),
        &meter,
    );
    context.reads.take()
}
