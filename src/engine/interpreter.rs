//! Answering small queries on the caller's thread, from a snapshot of the latest epoch.
//!
//! The first query of an epoch asks the workers for a snapshot, and all the others share it. While there are
//! readers, each commit asks for the next snapshot at once, so that it is there when they come. Until that commit
//! is over they keep the last one, and do not wait for it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sparflow_compiler::error::Result;
use sparflow_compiler::expression::Environment;
use sparflow_compiler::interpret::{Interpreted, interpret};
use sparflow_compiler::lower::ServiceLog;
use sparflow_compiler::program::Program;
use sparflow_dataflows::{ClockTime, Edits, PendingSnapshot};

use super::catalog::Catalogs;
use super::{Answer, Engine, Query};
use crate::formats::ResultRows;
use crate::resources::{Allowance, Budget};

/// The workers apply more uncommitted edits than this faster, since they share the work.
const MOST_EDITS: usize = 10_000;

/// All that a query sees at one epoch.
pub(super) struct EpochSnapshot {
    pub epoch: u64,
    pub time: ClockTime,
    pub catalogs: Catalogs,
    quads: Arc<PendingSnapshot>,
}

/// The snapshot of the latest epoch, if one has been asked for.
#[derive(Default)]
pub(super) struct LatestSnapshot {
    snapshot: Option<Arc<EpochSnapshot>>,
    has_been_read: bool,
}

impl LatestSnapshot {
    fn read(&mut self) -> Option<Arc<EpochSnapshot>> {
        self.has_been_read = true;
        self.snapshot.clone()
    }
}

impl Engine {
    /// Answers a query if that takes no longer than `patience`, and no waiting for a commit or an endpoint.
    /// Otherwise, and if the query fails, returns `None`, and the caller must ask in the usual way.
    pub(crate) fn query_at_once(&self, query: &Query, patience: Duration) -> Option<Answer> {
        let _pin = self.dictionary().pin();
        let snapshot = self.0.latest_snapshot.lock().read()?;
        snapshot.quads.wait(patience)?;
        let timeout = Some(self.budget().timeout.map_or(patience, |own| own.min(patience)));
        let allowance = Allowance::start(Budget { timeout, ..self.budget() });
        let environment = Environment::for_query(Arc::new(self.dictionary().scratch()))
            .at(self.now_after(snapshot.time));
        let (dictionary, catalog) = (&environment.dictionary, &snapshot.catalogs.reader);
        let lower = || self.lower_one_shot(query, dictionary, catalog, &ServiceLog::default());
        let (program, shape) = allowance.run(lower).ok()?.ok()?;
        let answer = self
            .interpret(&program, &snapshot, &Edits::default(), &environment, &allowance)
            .ok()??;
        let rows =
            allowance.run(|| ResultRows::new(answer.rows, &shape, environment.dictionary)).ok()?;
        Some(Answer { query: query.clone(), rows, epoch: snapshot.epoch })
    }

    /// A snapshot of the latest epoch, or `None` if this engine does not interpret queries. It does not keep
    /// its terms alive, so the caller must hold the write lock, or a pin that it made before.
    pub(super) fn snapshot(&self, allowance: &Allowance) -> Result<Option<Arc<EpochSnapshot>>> {
        let settings = &self.0.settings;
        if !settings.interprets || !settings.optimise || settings.cluster.is_some() {
            return Ok(None);
        }
        if let Some(known) = self.0.latest_snapshot.lock().read() {
            return Ok(Some(known));
        }
        let _installation_lock = self.wait_for_commit(allowance)?;
        let mut latest = self.0.latest_snapshot.lock();
        if latest.snapshot.is_none() {
            latest.snapshot = self.request_snapshot();
        }
        Ok(latest.read())
    }

    /// Makes a committed epoch known, to standing and to one-shot queries at the same instant.
    pub(super) fn publish(&self, epoch: u64) {
        let mut latest = self.0.latest_snapshot.lock();
        self.0.latest_epoch.publish(epoch);
        let has_readers = std::mem::take(&mut latest.has_been_read);
        latest.snapshot = has_readers.then(|| self.request_snapshot()).flatten();
    }

    /// Lets go of the batches in the latest snapshot, after the workers have replaced some.
    pub(super) fn forget_snapshot(&self) {
        self.0.latest_snapshot.lock().snapshot = None;
    }

    fn request_snapshot(&self) -> Option<Arc<EpochSnapshot>> {
        let quads = self.0.workers.snapshot()?;
        Some(Arc::new(EpochSnapshot {
            epoch: self.epoch(),
            time: self.0.clock.committed(),
            catalogs: self.catalogs(),
            quads,
        }))
    }

    /// Answers a program over a snapshot with `uncommitted` applied. Returns `None` if it needs a dataflow.
    pub(super) fn interpret(
        &self,
        program: &Program,
        snapshot: &EpochSnapshot,
        uncommitted: &Edits,
        environment: &Environment,
        allowance: &Allowance,
    ) -> Result<Option<Interpreted>> {
        let edits = uncommitted.deletions.len() + uncommitted.insertions.len();
        if edits > MOST_EDITS {
            return Ok(None);
        }
        let committed = loop {
            let asked = Instant::now();
            let quads = snapshot.quads.wait(Budget::INTERVAL);
            // The workers answer at once, unless they are busy with a commit or with other dataflows.
            allowance.excuse(asked.elapsed());
            allowance.check_time()?;
            self.check()?;
            if let Some(quads) = quads {
                break quads;
            }
        };
        let edited = (edits > 0).then(|| committed.after(uncommitted));
        let quads = edited.as_ref().unwrap_or(committed);
        let answer = allowance.run(|| interpret(program, quads, environment))?;
        environment.dictionary.check_capacity()?;
        if let Some((graph, order)) = quads.missed_index() {
            self.0.workers.build_index(graph, order);
            self.forget_snapshot();
        }
        Ok(answer)
    }
}
