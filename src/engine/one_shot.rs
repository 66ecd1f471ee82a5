//! One-shot queries, which are answered once, at the latest epoch.
//!
//! [`Engine::run_once`] takes a program from lowering to its rows. Queries, counts, inference and
//! proofs differ only in how they make the program, and in what they do with the rows.

use std::sync::Arc;

use sparflow_compiler::error::Result;
use sparflow_compiler::expression::Environment;
use sparflow_compiler::lower::ServiceLog;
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
            query.lower(dictionary, catalog, Some(services))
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
            let (program, _shape) = query.lower(dictionary, catalog, Some(services))?;
            Ok(program)
        })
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

    /// As [`Self::run_once`], under other limits than the engine's.
    pub(super) fn run_within<T>(
        &self,
        allowance: Allowance,
        lower: impl Fn(&CompiledCatalog, &Dictionary, &ServiceLog) -> Result<(Program, T)>,
    ) -> Result<OneShotResult<T>> {
        let pin = self.dictionary().pin();
        let start = |dictionary: Arc<Dictionary>| {
            let environment = Environment::for_query(dictionary);
            let plan = |Catalogs { reader: catalog, .. }: &Catalogs| {
                let (program, metadata) = self.lower_with_services(
                    &environment,
                    &Edits::default(),
                    &allowance,
                    |services| lower(catalog, &environment.dictionary, services),
                )?;
                Ok((
                    PlannedQuery::new(
                        self,
                        program,
                        Mode::OneShot,
                        environment.clone(),
                        &allowance,
                    )?,
                    metadata,
                ))
            };
            self.plan_and_install(&allowance, plan, |(planned, metadata)| {
                (planned.start(Edits::default()), metadata)
            })
        };
        // Terms that only this query names or computes go into a scratch dictionary, so that they
        // are freed with its answer.
        let (mut blocking, mut metadata) = start(Arc::new(self.dictionary().scratch()))?;
        if blocking.running.dictionary.conflicts_with_base() {
            // While the query was being planned, a write gave one of its constants another id in
            // the engine's dictionary. The plan would miss the quads that have that id.
            (blocking, metadata) = start(Arc::clone(self.dictionary()))?;
        }
        let epoch = blocking.running.next_epoch;
        let dictionary = Arc::clone(&blocking.running.dictionary);
        Ok(OneShotResult {
            rows: blocking.one_shot_rows()?,
            pin,
            dictionary,
            epoch,
            allowance,
            metadata,
        })
    }
}
