//! Rendering: building the timely dataflow that a plan describes.
//!
//! Every worker renders the same plan, one node at a time, and makes no choices of its own.
//! [`sources`] builds the nodes without inputs, [`loops`] the iterative scopes, and [`scope`] the
//! rest.

mod loops;
mod scope;
mod sources;

use timely::dataflow::Scope;
use timely::dataflow::operators::generic::operator::empty;

use self::scope::ScopeRenderer;
use crate::command::Installation;
use crate::operators::backpressure::Backlogs;
use crate::operators::report::report;
use crate::plan::{NodeId, Operator};
use crate::quads::{ExportedIndexes, WorkerQuads};
use crate::schedule::ReportSchedule;

/// What the operators of one dataflow share on one worker.
struct RenderContext<'a> {
    installation: &'a Installation,
    schedule: &'a ReportSchedule,
    /// How many workers can call the plan's functions. They are those of process 0, and come first.
    function_workers: usize,
    backlogs: Backlogs,
    exported: ExportedIndexes,
}

impl RenderContext<'_> {
    fn operator(&self, node: NodeId) -> &Operator {
        &self.installation.plan.nodes[node.0].operator
    }
}

pub(crate) fn render(
    scope: Scope<'_, u64>,
    installation: &Installation,
    schedule: &ReportSchedule,
    function_workers: usize,
    quads: &mut WorkerQuads,
) {
    let backlogs = Backlogs::new(installation.backlogs.clone(), scope.index());
    let exported = quads.exported.clone();
    let context = RenderContext { installation, schedule, function_workers, backlogs, exported };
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
        schedule.clone(),
        installation.listener.clone(),
        &meter,
    );
}
