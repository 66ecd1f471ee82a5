//! One-shot queries, which are answered once, at the latest epoch.
//!
//! [`Engine::run_once`] takes a program from lowering to its rows. Queries, counts, inference and
//! proofs differ only in how they make the program, and in what they do with the rows.

use std::sync::Arc;

use sparflow_compiler::error::{ErrorKind, Result};
use sparflow_compiler::expression::Environment;
use sparflow_compiler::lower::{ResultShape, ServiceLog};
use sparflow_compiler::program::Program;
use sparflow_compiler::reasoning::CompiledCatalog;
use sparflow_compiler::terms::{Dictionary, GcPin};
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Edits, Updates};

use super::catalog::Catalogs;
use super::planned_query::PlannedQuery;
use super::{Answer, Engine, Query};
use crate::formats::ResultRows;
use crate::resources::{Allowance, Cancellation};

/// The rows of a program that ran once, and what is needed to read them.
pub(super) struct OneShotResult<T> {
    pub rows: Updates,
    /// Keeps the terms of `rows` and `metadata` from being collected.
    pub pin: GcPin,
    /// The dictionary that has the terms of the rows. It is usually not the engine's own.
    pub dictionary: Arc<Dictionary>,
    pub epoch: u64,
    /// What is left of the query's budget, for any work on its rows.
    pub allowance: Allowance,
    /// What lowering returned beside the program, such as the shape of a query's result.
    pub metadata: T,
}

impl Engine {
    /// Answers a query once, at the latest epoch. This blocks until the whole answer is computed.
    ///
    /// # Errors
    ///
    /// Fails if the query is refused (because a parameter has no value, for example), if it passes
    /// a limit on time, memory or rounds, or if the data violates a constraint.
    pub fn query(&self, query: &Query) -> Result<Answer> {
        self.query_cancellable(query, Cancellation::default())
    }

    /// As [`Engine::query`], but another thread can cancel the query.
    pub(crate) fn query_cancellable(
        &self,
        query: &Query,
        cancellation: Cancellation,
    ) -> Result<Answer> {
        let result = self.run_once(cancellation, |catalog, dictionary, services| {
            self.lower_one_shot(query, dictionary, catalog, services)
        })?;
        Ok(Answer {
            query: query.clone(),
            rows: result
                .allowance
                .run(|| ResultRows::new(result.rows, &result.metadata, result.dictionary))?,
            epoch: result.epoch,
        })
    }

    /// The number of a query's results, computed without gathering them.
    pub(crate) fn count(&self, query: &Query) -> Result<i128> {
        self.count_rows(|catalog, dictionary, services| {
            let (program, _shape) = self.lower_one_shot(query, dictionary, catalog, services)?;
            Ok(program)
        })
    }

    pub(super) fn lower_one_shot(
        &self,
        query: &Query,
        dictionary: &Dictionary,
        catalog: &CompiledCatalog,
        services: &ServiceLog,
    ) -> Result<(Program, ResultShape)> {
        let (mut program, shape) = query.lower(dictionary, catalog, Some(services))?;
        if query.has_unordered_limits || self.0.settings.has_unordered_limits {
            program.allow_any_rows(query.rules(catalog).relations.len());
        }
        Ok((program, shape))
    }

    /// Counts a program's rows by projecting away all columns, so that only multiplicities are
    /// left.
    pub(super) fn count_rows(
        &self,
        lower: impl Fn(&CompiledCatalog, &Dictionary, &ServiceLog) -> Result<Program>,
    ) -> Result<i128> {
        let result = self.run_once(Cancellation::default(), |catalog, dictionary, services| {
            let mut program = lower(catalog, dictionary, services)?;
            let mut rule = program.copy_rule(program.output);
            rule.head.clear();
            program.output = program.define("count", 0, false, [rule]);
            Ok((program, ()))
        })?;
        Ok(result.rows.iter().map(|(_, copies)| i128::from(copies)).sum())
    }

    /// Runs the program that `lower` makes, at the latest epoch and under the catalog of that
    /// epoch. `lower` may be called several times, and only its last result is used.
    pub(super) fn run_once<T>(
        &self,
        cancellation: Cancellation,
        lower: impl Fn(&CompiledCatalog, &Dictionary, &ServiceLog) -> Result<(Program, T)>,
    ) -> Result<OneShotResult<T>> {
        self.run_within(self.allowance().with_cancellation(cancellation), lower)
    }

    /// The rows of a program at the latest epoch, with `uncommitted` applied. They are neither sorted nor
    /// consolidated. The caller must keep their terms alive, and see to it that the program fits the catalog.
    pub(super) fn rows_of(
        &self,
        program: Program,
        uncommitted: Edits,
        environment: Environment,
        allowance: &Allowance,
    ) -> Result<Updates> {
        if let Some(snapshot) = self.snapshot(allowance)?
            && let Some(answer) =
                self.interpret(&program, &snapshot, &uncommitted, &environment, allowance)?
        {
            return Ok(answer.rows);
        }
        let planned = PlannedQuery::new(self, program, Mode::OneShot, environment, allowance)?;
        let installation_lock = self.wait_for_commit(allowance)?;
        let mut blocking = planned.start(uncommitted);
        drop(installation_lock);
        blocking.one_shot_rows()
    }

    /// As [`Self::run_once`], under other limits than the engine's.
    pub(super) fn run_within<T>(
        &self,
        allowance: Allowance,
        lower: impl Fn(&CompiledCatalog, &Dictionary, &ServiceLog) -> Result<(Program, T)>,
    ) -> Result<OneShotResult<T>> {
        match self.run(allowance.clone(), true, &lower) {
            // A write has changed the bindings that a `SERVICE` was sent. Without them, no write can.
            Err(error) if error.kind() == ErrorKind::Conflict => self.run(allowance, false, &lower),
            outcome => outcome,
        }
    }

    fn run<T>(
        &self,
        allowance: Allowance,
        sends_bindings: bool,
        lower: &impl Fn(&CompiledCatalog, &Dictionary, &ServiceLog) -> Result<(Program, T)>,
    ) -> Result<OneShotResult<T>> {
        let pin = self.dictionary().pin();
        let lower = |catalog: &CompiledCatalog, environment: &Environment| {
            self.lower_with_services(
                environment,
                &Edits::default(),
                sends_bindings,
                &allowance,
                |services| lower(catalog, &environment.dictionary, services),
            )
        };
        // Terms that only this query names or computes go into a scratch dictionary, so that they
        // are freed with its answer.
        let scratch = self.environment(Arc::new(self.dictionary().scratch()));
        let mut lowered = None;
        // The snapshot comes first, so that lowering finds all its terms in the engine's dictionary.
        if let Some(snapshot) = self.snapshot(&allowance)? {
            let (catalog, scratch) =
                (&snapshot.catalogs.reader, scratch.clone().at(self.now_after(snapshot.time)));
            let (program, metadata) = lower(catalog, &scratch)?;
            if let Some(answer) =
                self.interpret(&program, &snapshot, &Edits::default(), &scratch, &allowance)?
            {
                let (rows, dictionary, epoch) = (answer.rows, scratch.dictionary, snapshot.epoch);
                return Ok(OneShotResult { rows, pin, dictionary, epoch, allowance, metadata });
            }
            lowered = Some((Arc::clone(catalog), program, metadata));
        }
        let mut start = |environment: Environment| {
            let plan = |Catalogs { reader: catalog, .. }: &Catalogs| {
                let (program, metadata) = match lowered.take() {
                    Some((earlier, program, metadata)) if Arc::ptr_eq(&earlier, catalog) => {
                        (program, metadata)
                    }
                    _ => lower(catalog, &environment)?,
                };
                let planned = PlannedQuery::new(
                    self,
                    program,
                    Mode::OneShot,
                    environment.clone(),
                    &allowance,
                )?;
                Ok((planned, metadata))
            };
            self.plan_and_install(&allowance, plan, |(planned, metadata)| {
                (planned.at(self.now()).start(Edits::default()), metadata)
            })
        };
        let (mut blocking, mut metadata) = start(scratch)?;
        if blocking.running.dictionary.conflicts_with_base() {
            // While the query was being planned, a write gave one of its constants another id in
            // the engine's dictionary. The plan would miss the quads that have that id.
            (blocking, metadata) = start(self.environment(Arc::clone(self.dictionary())))?;
        }
        let rows = blocking.one_shot_rows()?;
        let epoch = blocking.running.next_epoch;
        let dictionary = Arc::clone(&blocking.running.dictionary);
        Ok(OneShotResult { rows, pin, dictionary, epoch, allowance, metadata })
    }
}
