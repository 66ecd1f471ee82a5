//! `sparflow watch`, which prints a query's answer and then the changes at each epoch.
//!
//! The main thread applies the files of updates, and each mirror has a thread of its own. All of
//! them commit through one [`WatchSession`] behind a lock, so epochs are printed whole and in
//! order.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::channel;

use parking_lot::Mutex;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::reasoning::CompiledCatalog;

use super::arguments::WatchOptions;
use super::loading::is_standard_input;
use super::watchdog::Watchdog;
use super::{exit_with_usage_error, formats, print_to_stderr, standard_output};
use crate::connectors::Mirror;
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
    if options.setup.data.reads_standard_input()
        && options.updates.iter().any(|path| is_standard_input(path))
    {
        exit_with_usage_error(
            "standard input cannot be both the data and the updates; give --updates a file",
        );
    }
    let watchdog = Watchdog::start(options.setup.engine.budget())?;
    let query = options.parameters.bind(options.query.parse()?)?;
    query.check_is_bound()?;
    query.check_maintainable(&CompiledCatalog::default())?;
    let format = if options.count {
        ChangeFormat::Count
    } else {
        formats::for_changes(options.format, query.kind())
    };
    // The updates are checked before the data is loaded, so that a mistake in them is reported at
    // once.
    let updates: Vec<_> =
        options.updates.iter().map(|path| open_updates(path, options)).collect::<Result<_>>()?;
    let (builder, mirrors) = options.setup.builder()?;
    let builder = builder.allow_load("/");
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
    session.print_epoch()?;
    // The session is leaked, since the mirrors' threads use it until the program ends. Exiting also
    // frees the memory sooner than dropping it piece by piece.
    let session: &Mutex<WatchSession> = Box::leak(Box::new(Mutex::new(session)));

    let (error_sender, mirror_errors) = channel();
    for mirror in &mirrors {
        let (graph, error_sender) = (mirror.graph.clone(), error_sender.clone());
        let apply = move |update| {
            let outcome = session
                .lock()
                .commit_and_print(|transaction| transaction.apply_mirror_update(&graph, update));
            outcome.inspect_err(|error| drop(error_sender.send(error.clone())))
        };
        Mirror::start(mirror, apply, |message| print_to_stderr(message))?;
    }
    drop(error_sender);
    updates.into_iter().try_for_each(|updates| apply_updates(updates, session))?;
    // Mirrors bring changes for ever, so this waits until one of them fails to apply a change.
    // Without mirrors there is no sender left, and it does not wait.
    if let Ok(error) = mirror_errors.recv() {
        return Err(error);
    }
    if session.lock().has_answer {
        Ok(())
    } else {
        Err(Error::new(ErrorKind::Inconsistent, "the last epoch has no answer"))
    }
}

fn apply_updates(updates: UpdateInput, session: &Mutex<WatchSession>) -> Result<()> {
    let source = match updates {
        UpdateInput::Patch(source) => source,
        UpdateInput::Request(update) => {
            return session.lock().commit_and_print(|transaction| {
                transaction.update(&update).and_then(|()| transaction.seal()).map(drop)
            });
        }
    };
    let (name, mut patch) = (source.name.clone(), PatchReader::open(source)?);
    while let Some(rows) = patch.next_transaction()? {
        session.lock().commit_and_print(|transaction| {
            transaction.apply_patch_rows(&rows);
            transaction.seal().map(drop)
        })?;
    }
    patch.repairs.warnings(&name, "transaction").for_each(print_to_stderr);
    Ok(())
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
    /// Runs `work` in a transaction. If that seals an epoch, commits it and prints its changes.
    fn commit_and_print(
        &mut self,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
    ) -> Result<()> {
        let (mut transaction, before) = (self.engine.transaction(), self.engine.epoch());
        self.watchdog.timed(|| work(&mut transaction))?;
        if transaction.commit_sealed() > before { self.print_epoch() } else { Ok(()) }
    }

    fn print_epoch(&mut self) -> Result<()> {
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
                print_to_stderr(format!("epoch {}: {error}", self.engine.epoch()));
                self.writer.write_failure(self.engine.epoch(), &error, &mut out)?;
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
