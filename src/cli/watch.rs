//! `sparflow watch`

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::channel;

use parking_lot::Mutex;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::reasoning::CompiledCatalog;

use super::arguments::WatchOptions;
use super::loading::{is_standard_input, report_repairs};
use super::watchdog::Watchdog;
use super::{formats, standard_output, tell, wrong_usage};
use crate::connectors::Mirror;
use crate::engine::{Engine, EngineBuilder, StandingQuery, Transaction, Update, Workload};
use crate::formats::input::{PatchReader, Source};
use crate::formats::output::{ChangeFormat, ChangeWriter};

const ABOUT_ORDER: &str = "note: ORDER BY decides which rows LIMIT and OFFSET keep, and the order of each epoch's removals \
    and of its additions; a row that only moves is not a change";

enum Updates {
    Patch(Source),
    Request(Update),
}

pub(super) fn run(options: &WatchOptions) -> Result<()> {
    if options.setup.data.reads_standard_input()
        && options.updates.iter().any(|path| is_standard_input(path))
    {
        wrong_usage(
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
    // Faults in these are better found before a long load than after it.
    let updates: Vec<_> =
        options.updates.iter().map(|path| prepare(path, options)).collect::<Result<_>>()?;
    let (builder, mirrors) = options.setup.builder()?;
    let builder =
        options.allow_load.iter().fold(builder.allow_load("/"), EngineBuilder::allow_load);
    // An update's `WHERE` may read anything.
    let has_only_patches = updates.iter().all(|updates| matches!(updates, Updates::Patch(_)));
    let mut builder = builder.only_for(if has_only_patches {
        Workload::Query(&query)
    } else {
        Workload::Anything
    })?;
    options.setup.data.load(&mut builder)?;
    for mirror in &mirrors {
        // A source that is down is told of once it is followed.
        mirror.fetch().iter().for_each(|triples| builder.replace_graph(&mirror.graph, triples));
    }

    let engine = builder.build()?;
    engine.warnings()?.into_iter().for_each(tell);
    engine.spawn_gc(|| {})?;
    let compiled_catalog = engine.compiled_catalog();
    let (standing, writer) =
        (engine.watch(&query)?, ChangeWriter::new(query.result_header(), format));
    if query.is_ordered() {
        tell(ABOUT_ORDER);
    }
    let mut printer =
        Printer { engine, standing, writer, watchdog, compiled_catalog, has_answer: true };
    printer.print_epoch()?;
    // The program ends next, which frees the memory sooner than dropping it piece by piece.
    let printer: &Mutex<Printer> = Box::leak(Box::new(Mutex::new(printer)));

    let (failures, failure) = channel();
    for mirror in &mirrors {
        let (graph, failures) = (mirror.graph.clone(), failures.clone());
        let apply = move |news| {
            let outcome = printer.lock().change(|transaction| transaction.mirror(&graph, news));
            outcome.inspect_err(|error| drop(failures.send(error.clone())))
        };
        Mirror::start(mirror, apply, |news| tell(news))?;
    }
    drop(failures);
    updates.into_iter().try_for_each(|updates| apply(updates, printer))?;
    // With a mirror, changes can come for ever.
    failure.recv().map_or(Ok(()), Err)?;
    if printer.lock().has_answer {
        Ok(())
    } else {
        Err(Error::new(ErrorKind::Inconsistent, "the last epoch has no answer"))
    }
}

fn apply(updates: Updates, printer: &Mutex<Printer>) -> Result<()> {
    let source = match updates {
        Updates::Patch(source) => source,
        Updates::Request(update) => {
            return printer.lock().change(|transaction| {
                transaction.update(&update).and_then(|()| transaction.seal()).map(drop)
            });
        }
    };
    let (name, mut patch) = (source.name.clone(), PatchReader::open(source)?);
    while let Some(rows) = patch.next_transaction()? {
        printer.lock().change(|transaction| {
            transaction.apply(&rows);
            transaction.seal().map(drop)
        })?;
    }
    report_repairs(&name, patch.repairs, "transaction");
    Ok(())
}

struct Printer {
    engine: Engine,
    standing: StandingQuery,
    writer: ChangeWriter,
    watchdog: Watchdog,
    /// The one whose broken definitions have been told of.
    compiled_catalog: Arc<CompiledCatalog>,
    has_answer: bool,
}

impl Printer {
    /// Commits the epoch that some work seals, if it seals one, and prints it.
    fn change(&mut self, work: impl FnOnce(&mut Transaction<'_>) -> Result<()>) -> Result<()> {
        let (mut transaction, before) = (self.engine.transaction(), self.engine.epoch());
        self.watchdog.timed(|| work(&mut transaction))?;
        if transaction.commit_sealed() > before { self.print_epoch() } else { Ok(()) }
    }

    fn print_epoch(&mut self) -> Result<()> {
        let earlier = std::mem::replace(&mut self.compiled_catalog, self.engine.compiled_catalog());
        self.compiled_catalog.newly_broken_definitions(&earlier).for_each(tell);
        // A reader that is slow to take the changes is not the query's fault.
        let changes = self.watchdog.timed(|| self.standing.next_changes());
        self.has_answer = changes.is_ok();
        let mut out = standard_output();
        match changes {
            Ok(changes) => self.writer.write(changes.epoch(), &changes.rows, &mut out)?,
            Err(error) if error.kind() == ErrorKind::Inconsistent => {
                tell(format!("epoch {}: {error}", self.engine.epoch()));
                self.writer.write_failure(self.engine.epoch(), &error, &mut out)?;
            }
            Err(error) => return Err(error),
        }
        Ok(out.flush()?)
    }
}

fn prepare(path: &Path, options: &WatchOptions) -> Result<Updates> {
    let name = path.to_string_lossy().to_ascii_lowercase();
    if name.rsplit('.').take(2).any(|extension| matches!(extension, "ru" | "sparql"))
        && !name.ends_with(".rdfp")
    {
        return Update::from_file(path).map(Updates::Request);
    }
    if !is_standard_input(path) {
        path.metadata().map_err(|cause| Error::from(cause).in_file(path.display()))?;
    }
    Ok(Updates::Patch(options.setup.data.source(path)))
}
