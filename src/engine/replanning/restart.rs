//! Starting a one-shot query again under a better plan, at the epoch that is the latest by then.

use std::sync::Arc;

use sparflow_compiler::error::Result;
use sparflow_compiler::program::Program;
use sparflow_compiler::reasoning::CompiledCatalog;
use sparflow_dataflows::Edits;

use crate::engine::blocking_query::BlockingQuery;
use crate::engine::planned_query::PlannedQuery;

/// All that a one-shot query was started from.
pub(in crate::engine) struct Restart {
    pub planned: PlannedQuery,
    pub program: Arc<Program>,
    /// The catalog that the program was lowered against.
    pub catalog: Arc<CompiledCatalog>,
    pub uncommitted: Edits,
}

impl BlockingQuery {
    /// Replaces a one-shot query's dataflow, if another plan is far better.
    pub(in crate::engine) fn restart_if_wasteful(&mut self) -> Result<()> {
        let (Some(restart), running) = (&self.restart, &mut self.running) else { return Ok(()) };
        let Some(feedback) = running.monitor.due_feedback(&running.current, false) else {
            return Ok(());
        };
        let planned = restart.planned.replanned(&restart.program, feedback)?;
        if !planned.compiled.is_improvement {
            return Ok(());
        }
        let engine = planned.engine.clone();
        let installation_lock = engine.wait_for_commit(&planned.allowance)?;
        if !Arc::ptr_eq(&restart.catalog, &engine.catalogs().reader) {
            return Ok(());
        }
        let mut restarted = planned.start(restart.uncommitted.clone());
        drop(installation_lock);
        // A write may have given one of the query's own terms another id since it first started.
        if !running.dictionary.conflicts_with_base() {
            restarted.running.monitor = running.monitor.for_next_plan();
            *self = restarted;
        }
        Ok(())
    }
}
