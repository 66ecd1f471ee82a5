//! Planning a query in order to show its plan, and running it in order to measure its operators.

use std::sync::Arc;

use sparflow_compiler::error::Result;
use sparflow_compiler::lower::ServiceLog;
use sparflow_compiler::plan::CompiledPlan;
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Edits, OperatorMetrics};

use super::catalog::Catalogs;
use super::{Engine, Query};

impl Engine {
    /// The steps in which the interpreter answers a query, or `None` if it leaves the query to a dataflow. A query
    /// with a `SERVICE` is not tried, since that would call the endpoint once more.
    pub(crate) fn interpreter_steps(&self, query: &Query) -> Result<Option<usize>> {
        let (_pin, allowance) = (self.dictionary().pin(), self.allowance());
        let Some(snapshot) = self.snapshot(&allowance)? else { return Ok(None) };
        let environment = self.environment(Arc::new(self.dictionary().scratch()));
        let lower = || {
            self.lower_one_shot(
                query,
                &environment.dictionary,
                &snapshot.catalogs.reader,
                &ServiceLog::default(),
            )
        };
        let Ok((program, _)) = allowance.run(lower)? else { return Ok(None) };
        let answer =
            self.interpret(&program, &snapshot, &Edits::default(), &environment, &allowance)?;
        Ok(answer.map(|answer| answer.steps))
    }

    /// The plan of a query. With `analyse`, the plan is also run until its first answer, and the
    /// metrics of its operators are returned.
    pub(crate) fn explain(
        &self,
        query: &Query,
        mode: Mode,
        analyse: bool,
    ) -> Result<(Arc<CompiledPlan>, Option<Vec<OperatorMetrics>>)> {
        let allowance = self.allowance();
        let environment = self.environment(Arc::clone(self.dictionary()));
        let _pin = self.dictionary().pin();
        let plan = |Catalogs { reader: catalog, .. }: &Catalogs| {
            if mode == Mode::Standing {
                query.check_maintainable(catalog)?;
            }
            // The caller prints the plan's constants after the pin has gone, so the plan leases them.
            let (dictionary, lease) = self.dictionary().leasing();
            let (mut program, _) = self.lower_with_services(
                &environment,
                &Edits::default(),
                true,
                &allowance,
                |services| match mode {
                    Mode::OneShot => self.lower_one_shot(query, &dictionary, catalog, services),
                    Mode::Standing => query.lower(&dictionary, catalog, None),
                },
            )?;
            program.leases.push(lease);
            self.plan(program, mode, &allowance)
        };
        let (compiled, blocking) = self.plan_and_install(&allowance, plan, |planned| {
            (Arc::clone(&planned.compiled), analyse.then(|| planned.start(Edits::default())))
        })?;
        let Some(mut blocking) = blocking else { return Ok((compiled, None)) };
        blocking.one_shot_rows()?;
        // The plan may have been replaced while it ran.
        let (compiled, metrics) = blocking.running.plan_and_metrics();
        Ok((compiled, Some(metrics.operators().collect())))
    }
}
