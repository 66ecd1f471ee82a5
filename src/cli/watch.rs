//! `sparflow watch`

use std::io::Write;
use std::mem::ManuallyDrop;
use std::path::Path;

use super::arguments::WatchOptions;
use super::loading::{is_standard_input, report_repairs};
use super::watchdog::Watchdog;
use super::{formats, standard_output, tell, wrong_usage};
use crate::engine::{EngineBuilder, Update};
use crate::error::{Error, Result};
use crate::input::{Patch, Source};
use crate::output::{ChangeFormat, ChangeWriter};

const ABOUT_ORDER: &str = "note: ORDER BY decides which rows LIMIT and OFFSET keep, and the order of each epoch's removals \
    and of its additions; a row that only moves is not a change";

enum Updates {
    Patch(Source),
    Request(Update),
}

pub(super) fn run(options: &WatchOptions) -> Result<()> {
    if options.data.reads_standard_input()
        && options.updates.iter().any(|path| is_standard_input(path))
    {
        wrong_usage(
            "standard input cannot be both the data and the updates; give --updates a file",
        );
    }
    let watchdog = Watchdog::start(&options.engine)?;
    let query = options.query.parse()?;
    query.check_can_stand()?;
    let format = if options.count {
        ChangeFormat::Count
    } else {
        formats::for_changes(options.format, query.kind())
    };
    // Faults in these are better found before a long load than after it.
    let updates: Vec<_> =
        options.updates.iter().map(|path| prepare(path, options)).collect::<Result<_>>()?;
    let mut builder = options
        .allow_load
        .iter()
        .fold(options.engine.builder().allow_load("/"), EngineBuilder::allow_load);
    // An update's `WHERE` may read anything.
    if updates.iter().all(|updates| matches!(updates, Updates::Patch(_))) {
        builder = builder.only_for(&query)?;
    }
    options.data.load(&mut builder)?;
    // The program ends next, which frees the memory sooner than dropping it piece by piece.
    let engine = ManuallyDrop::new(builder.build()?);
    let mut standing = ManuallyDrop::new(engine.watch(&query)?);
    if query.is_ordered() {
        tell(ABOUT_ORDER);
    }
    let (mut writer, mut out) = (ChangeWriter::new(&query, format), standard_output());
    let mut print_epoch = || -> Result<()> {
        // A reader that is slow to take the changes is not the query's fault.
        writer.write(&watchdog.timed(|| standing.next_changes())?, &mut out)?;
        Ok(out.flush()?)
    };
    print_epoch()?;
    for updates in updates {
        match updates {
            Updates::Request(update) => {
                let mut transaction = engine.transaction();
                watchdog.timed(|| transaction.update(&update))?;
                transaction.commit()?;
                print_epoch()?;
            }
            Updates::Patch(source) => {
                let (name, mut patch) = (source.name.clone(), Patch::open(source)?);
                while let Some(rows) = patch.next_transaction()? {
                    let mut transaction = engine.transaction();
                    transaction.apply(&rows);
                    transaction.commit()?;
                    print_epoch()?;
                }
                report_repairs(&name, patch.repairs, "transaction");
            }
        }
    }
    Ok(())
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
    Ok(Updates::Patch(options.data.source(path)))
}
