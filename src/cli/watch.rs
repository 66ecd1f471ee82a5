//! `sparflow watch`, which prints a query's answer and then the changes at each epoch.
//!
//! The files of updates have a thread, and so have each mirror, each source and a wall clock. All of
//! them commit through one [`WatchSession`] behind a lock, so epochs are printed whole and in
//! order.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::thread;

use parking_lot::{Mutex, MutexGuard};
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::reasoning::CompiledCatalog;

use super::arguments::WatchOptions;
use super::loading::is_standard_input;
use super::watchdog::Watchdog;
use super::{exit_with_usage_error, formats, print_to_stderr, standard_output};
use crate::connectors::{KafkaSource, Mirror};
use crate::engine::{Engine, StandingQuery, Transaction, Update, Workload};
use crate::formats::input::{PatchReader, Source};
use crate::formats::output::{ChangeFormat, ChangeWriter};

const ORDER_BY_NOTE: &str = "note: ORDER BY decides which rows LIMIT and OFFSET keep, and the order of each epoch's removals \
    and of its additions; a row that only moves is not a change";

/// One argument of `--updates`.
enum UpdateInput {
    Patch(Source),
    Request(Update),
}

pub(super) fn run(options: &WatchOptions) -> Result<()> {
    let (clock, sources) =
        (options.streams.clock.kind, options.streams.sources(options.setup.data.lenient));
    let reads_by_default = options.updates.is_empty() && sources.is_empty();
    let paths = if reads_by_default { &["-".into()][..] } else { &options.updates };
    if options.setup.data.reads_standard_input() && paths.iter().any(|path| is_standard_input(path))
    {
        exit_with_usage_error(
            "standard input cannot be both the data and the updates; give --updates a file",
        );
    }
    let watchdog = Watchdog::start(options.setup.engine.budget())?;
    let query = options.parameters.bind(options.query.parse()?)?;
    query.check_is_bound()?;
    let mut bare = CompiledCatalog::default();
    bare.catalog.has_clock = clock.is_some();
    query.check_maintainable(&bare)?;
    let format = if options.count {
        ChangeFormat::Count
    } else {
        formats::for_changes(options.format, query.kind())
    };
    // The updates are checked before the data is loaded, so that a mistake in them is reported at
    // once.
    let updates: Vec<_> =
        paths.iter().map(|path| open_updates(path, options)).collect::<Result<_>>()?;
    let (builder, mirrors) = options.setup.builder()?;
    let builder = builder.allow_load("/").clock_without_ticker(clock);
    // With only patches, the data that the query cannot read is dropped. A SPARQL update's `WHERE`
    // may read anything.
    let has_only_patches = updates.iter().all(|updates| matches!(updates, UpdateInput::Patch(_)));
    let workload = if has_only_patches { Workload::Query(&query) } else { Workload::Anything };
    let mut builder = builder.restrict_to(workload)?;
    options.setup.data.load(&mut builder)?;
    for mirror in &mirrors {
        // A failure is ignored here. The mirror's thread reports it, and retries.
        if let Ok(triples) = mirror.fetch() {
            builder.replace_graph(&mirror.graph, &triples);
        }
    }

    let engine = builder.build()?;
    engine.warnings()?.into_iter().for_each(print_to_stderr);
    engine.spawn_gc(|| {})?;
    let compiled_catalog = engine.compiled_catalog();
    let standing = engine.watch(&query)?;
    let writer = ChangeWriter::new(query.result_header(), format);
    if query.is_ordered() {
        print_to_stderr(ORDER_BY_NOTE);
    }
    let mut session =
        WatchSession { engine, standing, writer, watchdog, compiled_catalog, has_answer: true };
    session.print_epoch(0)?;
    // The session is leaked, since other threads use it until the program ends. Exiting also
    // frees the memory sooner than dropping it piece by piece.
    let session: &Mutex<WatchSession> = Box::leak(Box::new(Mutex::new(session)));

    let (outcome_sender, outcomes) = channel();
    let writer = SharedSession { session, outcomes: outcome_sender };
    for mirror in &mirrors {
        let (graph, writer) = (mirror.graph.clone(), writer.clone());
        let apply = move |update| {
            writer.commit(|transaction| transaction.apply_mirror_update(&graph, update))
        };
        Mirror::start(mirror, apply, |message| print_to_stderr(message))?;
    }
    let ticking = writer.clone();
    let engine = session.lock().engine.clone();
    engine.spawn_ticker(move |_| drop(ticking.commit(|transaction| transaction.tick())))?;
    let is_endless = !mirrors.is_empty() || !sources.is_empty();
    let feed = move || {
        let applied = updates
            .into_iter()
            .try_for_each(|updates| apply_updates(updates, session, clock.is_some()));
        let started =
            applied.and_then(|()| sources.iter().try_for_each(|source| writer.follow(source)));
        if started.is_err() || !is_endless {
            writer.outcomes.send(started).ok();
        }
    };
    thread::Builder::new().name("updates".to_owned()).spawn(feed)?;
    // Mirrors and sources bring changes for ever, so with any of them this waits for a failure.
    let died = |_| {
        Error::new(ErrorKind::Internal, "the updates were cut short; this is a bug in sparflow")
    };
    outcomes.recv().map_err(died)??;
    // The lock is kept, so that the program does not end in the middle of another epoch.
    let has_answer = MutexGuard::leak(session.lock()).has_answer;
    if has_answer {
        Ok(())
    } else {
        Err(Error::new(ErrorKind::Inconsistent, "the last epoch has no answer"))
    }
}

fn apply_updates(
    updates: UpdateInput,
    session: &Mutex<WatchSession>,
    has_clock: bool,
) -> Result<()> {
    let source = match updates {
        UpdateInput::Patch(source) => source,
        UpdateInput::Request(update) => {
            return session.lock().commit_and_print(|transaction| {
                transaction.update(&update).and_then(|()| transaction.seal()).map(drop)
            });
        }
    };
    let (name, mut patch) = (source.name.clone(), PatchReader::open(source, has_clock)?);
    let mut has_warned = false;
    while let Some(rows) = patch.next_transaction()? {
        if !has_warned && let Some(warning) = patch.expiry_warning() {
            print_to_stderr(warning);
            has_warned = true;
        }
        session.lock().commit_and_print(|transaction| {
            transaction.apply_patch_rows(&rows);
            transaction.seal().map(drop)
        })?;
    }
    patch.repairs.warnings(&name, "transaction").for_each(print_to_stderr);
    Ok(())
}

/// The session, as the threads that feed it have it. What one sends to `outcomes` ends the program.
#[derive(Clone)]
struct SharedSession {
    session: &'static Mutex<WatchSession>,
    outcomes: Sender<Result<()>>,
}

impl SharedSession {
    fn commit<T>(&self, work: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        self.session
            .lock()
            .commit_and_print(work)
            .inspect_err(|error| drop(self.outcomes.send(Err(error.clone()))))
    }

    fn follow(&self, source: &Arc<KafkaSource>) -> Result<()> {
        let (writer, outcomes) = (self.clone(), self.outcomes.clone());
        source.start(
            move |batch| writer.commit(|transaction| Ok(transaction.apply_messages(batch))),
            |warning| print_to_stderr(warning),
            move |error| drop(outcomes.send(Err(error))),
        )
    }
}

/// The engine, the standing query, and the state of the output.
struct WatchSession {
    engine: Engine,
    standing: StandingQuery,
    writer: ChangeWriter,
    watchdog: Watchdog,
    /// The catalog at the last printed epoch. Its broken definitions have been reported already.
    compiled_catalog: Arc<CompiledCatalog>,
    /// Whether the last printed epoch had an answer, which decides the exit status.
    has_answer: bool,
}

impl WatchSession {
    /// Runs `work` in a transaction. Commits the epochs that it seals, and prints their changes.
    fn commit_and_print<T>(
        &mut self,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T>,
    ) -> Result<T> {
        let (mut transaction, before) = (self.engine.transaction(), self.engine.epoch());
        let value = self.watchdog.timed(|| work(&mut transaction))?;
        (before + 1..=transaction.commit_sealed()).try_for_each(|epoch| self.print_epoch(epoch))?;
        Ok(value)
    }

    fn print_epoch(&mut self, epoch: u64) -> Result<()> {
        let earlier = std::mem::replace(&mut self.compiled_catalog, self.engine.compiled_catalog());
        self.compiled_catalog.new_warnings(&earlier).for_each(print_to_stderr);
        // Only computing the changes is timed. A slow reader of the output must not cause a
        // timeout.
        let changes = self.watchdog.timed(|| self.standing.next_changes());
        self.has_answer = changes.is_ok();
        let mut out = standard_output();
        match changes {
            Ok(changes) => self.writer.write(changes.epoch(), &changes.rows, &mut out)?,
            Err(error) if error.kind() == ErrorKind::Inconsistent => {
                print_to_stderr(format!("epoch {epoch}: {error}"));
                self.writer.write_failure(epoch, &error, &mut out)?;
            }
            Err(error) => return Err(error),
        }
        Ok(out.flush()?)
    }
}

/// Parses a file of SPARQL Update, which is known by its extension. Anything else is a patch. That
/// is read later, and here only checked to exist.
fn open_updates(path: &Path, options: &WatchOptions) -> Result<UpdateInput> {
    let name = path.to_string_lossy().to_ascii_lowercase();
    let mut extensions = name
        .rsplit('.')
        .skip_while(|last| ["gz", "gzip", "bz2", "bzip2", "zst", "zstd", "txt"].contains(last));
    if matches!(extensions.next(), Some("ru" | "sparql")) {
        return Update::from_file(path).map(UpdateInput::Request);
    }
    if !is_standard_input(path) {
        path.metadata().map_err(|cause| Error::from(cause).in_file(path.display()))?;
    }
    Ok(UpdateInput::Patch(options.setup.data.source(path)))
}
