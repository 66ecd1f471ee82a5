//! Refusing the writes that would add a violation of enforced shapes.
//!
//! The workers cannot take an epoch back once a reader may have seen it. So a write is first tried on a private engine, which
//! has a copy of the data and follows the report of just those shapes. If that gains an `sh:Violation`, the trial is undone, and
//! the write is never sealed. A trial costs what it changes in the report, and the copy costs memory.

use hashbrown::{HashMap, HashSet};
use oxrdf::Term;
use parking_lot::{Mutex, MutexGuard};
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::reasoning::Catalog;
use sparflow_compiler::shapes::{REPORT_GRAPH, sh};
use sparflow_compiler::terms::{Dictionary, Id};
use sparflow_dataflows::{ClockTime, Edits, Quad};

use super::{Changes, Engine, EngineBuilder, Query, StandingQuery};

/// A refusal lists at most this many results.
const MOST_RESULTS: usize = 100;

/// The private engine, as of the last sealed epoch.
pub(super) struct TrialEngine {
    engine: Engine,
    /// The mutex is never contended. It keeps a transaction `Sync`.
    report: Mutex<StandingQuery>,
    /// Its quads, by the ids of the real engine. They tell which edits change anything, and so how to undo those.
    quads: HashSet<Quad>,
}

/// A transaction's use of the trial engine. Dropping it undoes the trials that have not been [kept](Self::keep).
pub(super) struct Enforcement<'a> {
    engine: &'a Engine,
    /// `None` until a write needs it, and after anything has gone wrong with it.
    trial: MutexGuard<'a, Option<TrialEngine>>,
    /// The position of each sealed epoch, and the edits that undo it. There are none for what cannot be undone.
    undo_log: Vec<(usize, Option<Edits>)>,
}

impl TrialEngine {
    fn start(real: &Engine, catalog: &Catalog, quads: Vec<Quad>, time: ClockTime) -> Result<Self> {
        let mut catalog = catalog.clone();
        // The other shapes may declare functions or rules, which count although their results do not.
        catalog.validates_only_enforced = true;
        let mut builder = EngineBuilder::for_trials(real, catalog);
        let mut ids = HashMap::new();
        let mut translate = |id| {
            *ids.entry(id).or_insert_with(|| translate(id, real.dictionary(), &builder.dictionary))
        };
        builder.initial.quads = quads.iter().map(|quad| quad.map(&mut translate)).collect();
        builder.initial.time = time;
        let engine = builder.build()?;
        let mut report = engine.watch(&Query::parse(
            &format!("SELECT ?s ?p ?o FROM {REPORT_GRAPH} {{ ?s ?p ?o }}"),
            None,
        )?)?;
        report.next_changes()?;
        Ok(Self { engine, report: report.into(), quads: quads.into_iter().collect() })
    }

    /// Returns the changes to the report, and the edits that undo these.
    fn apply(
        &mut self,
        edits: &Edits,
        time: Option<ClockTime>,
        real: &Dictionary,
    ) -> Result<(Changes, Edits)> {
        let insertions =
            Vec::from_iter(edits.deletions.iter().copied().filter(|quad| self.quads.remove(quad)));
        let deletions = Vec::from_iter(
            edits.insertions.iter().copied().filter(|&quad| self.quads.insert(quad)),
        );
        let mut transaction = self.engine.transaction();
        for (quads, is_present) in [(&insertions, false), (&deletions, true)] {
            let copies = quads
                .iter()
                .map(|quad| quad.map(|id| translate(id, real, self.engine.dictionary())));
            transaction.quads.extend(copies.map(|quad| (quad, is_present)));
        }
        time.into_iter().for_each(|time| transaction.timekeeping.move_to(time));
        transaction.commit()?;
        Ok((self.report.get_mut().next_changes()?, Edits { deletions, insertions }))
    }
}

/// The ids that stand for no term, such as that of the default graph, are the same in every dictionary.
fn translate(id: Id, from: &Dictionary, to: &Dictionary) -> Id {
    from.with_term(id, |term| to.intern(term)).unwrap_or(id)
}

impl<'a> Enforcement<'a> {
    pub fn new(engine: &'a Engine) -> Self {
        Self { engine, trial: engine.0.trial.lock(), undo_log: Vec::new() }
    }

    /// Notes that the epoch at a position changes the catalog, which the trial engine cannot follow.
    pub fn change_catalog(&mut self, position: usize) {
        *self.trial = None;
        self.undo_log.push((position, None));
    }

    pub fn is_started(&self) -> bool {
        self.trial.is_some()
    }

    pub fn start(&mut self, catalog: &Catalog, quads: Vec<Quad>, time: ClockTime) -> Result<()> {
        TrialEngine::start(self.engine, catalog, quads, time).map(|trial| *self.trial = Some(trial))
    }

    /// Applies what the time does to the epoch at a position, whatever that violates. A clock cannot be put back, so
    /// undoing this ends the trial engine, unless the new time `is_certain` to hold for the next write too.
    pub fn pass_time(
        &mut self,
        position: usize,
        expired: Vec<Quad>,
        new_time: Option<ClockTime>,
        is_certain: bool,
    ) -> Result<()> {
        let Some(mut trial) = self.trial.take_if(|_| !expired.is_empty() || new_time.is_some())
        else {
            return Ok(());
        };
        let edits = Edits { deletions: expired, insertions: Vec::new() };
        let (_, undo) = trial.apply(&edits, new_time, self.engine.dictionary())?;
        *self.trial = Some(trial);
        self.undo_log.push((position, (is_certain || new_time.is_none()).then_some(undo)));
        Ok(())
    }

    /// Tries the edits of the epoch at a position. Fails, and undoes them, if they add a violation.
    pub fn check(&mut self, position: usize, edits: &Edits) -> Result<()> {
        let Some(mut trial) = self.trial.take() else { return Ok(()) };
        self.engine.0.workers.announce_commit();
        let (changes, undo) = trial.apply(edits, None, self.engine.dictionary())?;
        *self.trial = Some(trial);
        self.undo_log.push((position, Some(undo)));
        refusal(&changes).map_or(Ok(()), |error| {
            self.roll_back(position);
            Err(error)
        })
    }

    /// Undoes all but the first `kept` sealed epochs.
    pub fn roll_back(&mut self, kept: usize) {
        while let Some((_, undo)) = self.undo_log.pop_if(|(position, _)| *position >= kept) {
            let undone = self.trial.take().zip(undo).and_then(|(mut trial, undo)| {
                trial.apply(&undo, None, self.engine.dictionary()).ok().map(|_| trial)
            });
            *self.trial = undone;
        }
    }

    /// Notes that the sealed epochs are committed.
    pub fn keep(&mut self) {
        self.undo_log.clear();
    }
}

impl Drop for Enforcement<'_> {
    fn drop(&mut self) {
        self.roll_back(0);
    }
}

/// The error for changes that add violations. Its message is a report of those, in Turtle.
fn refusal(changes: &Changes) -> Option<Error> {
    let added = changes.rows.iter().filter(|(_, copies)| *copies > 0);
    let added = Vec::from_iter(added.filter_map(|(row, _)| {
        <[Term; 3]>::try_from(Vec::from_iter(row.into_iter().flatten())).ok()
    }));
    let is_violation = [sh("resultSeverity"), sh("Violation")];
    let results = Vec::from_iter(
        added.iter().filter(|triple| triple[1..] == is_violation).map(|triple| &triple[0]),
    );
    let mut nodes = Vec::from_iter(results.iter().copied().take(MOST_RESULTS));
    let listed = Vec::from_iter(nodes.iter().map(ToString::to_string)).join(", ");
    let mut text = format!(
        "# The write was refused, and changed nothing. New violations: {}, of which these are {}.\n[] a {} ; {} false ; {} {listed} .",
        results.first().map(|_| results.len())?,
        nodes.len(),
        sh("ValidationReport"),
        sh("conforms"),
        sh("result"),
    );
    let mut by_subject = HashMap::<_, Vec<_>>::new();
    added.iter().for_each(|triple| by_subject.entry(&triple[0]).or_default().push(triple));
    // The blank nodes of a result's path are new too.
    let mut next = 0;
    while let Some(&node) = nodes.get(next) {
        for [subject, predicate, object] in by_subject.remove(node).into_iter().flatten() {
            text += &format!("\n{subject} {predicate} {object} .");
            nodes.push(object);
        }
        next += 1;
    }
    Some(Error::new(ErrorKind::Invalid, text))
}
