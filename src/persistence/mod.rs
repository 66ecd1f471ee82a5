//! The store on disk: the quads, the epoch, the clock, the offsets of the sources, and the named views, rule sets,
//! libraries and shapes.
//!
//! The store is one redb file, whose format [`tables`], [`quads`], [`block`] and [`record`] define. The server reads all
//! of it at startup and from then on only appends, while [`compaction`] keeps it small.
//!
//! Startup locks a [`StoreDirectory`], reads it without changing it, and then opens or creates the
//! [`Store`] that takes the writes.

mod block;
mod compaction;
mod copy_on_write;
mod quads;
mod record;
mod sink_ledger;
mod tables;

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use redb::{Builder, Database, ReadTransaction, ReadableDatabase, WriteTransaction};
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::reasoning::RuleLanguage;
use sparflow_compiler::terms::Dictionary;

use self::compaction::CompactionSchedule;
use self::copy_on_write::CopyOnWriteBackend;
use self::sink_ledger::LEDGER_FILE;
pub(crate) use self::sink_ledger::SinkLedger;
use self::tables::TableResult;
use crate::connectors::SourceOffset;
use crate::engine::{Snapshot, Transaction};

const DATA_FILE: &str = "data.redb";
/// Where a new database is built, before it gets its name.
const NEW_FILE: &str = "new.redb";
const LOCK_FILE: &str = "lock";
const CACHE_BYTES: usize = 32 << 20;

/// The text of a view's query, and its base IRI.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ViewDefinition {
    pub text: String,
    pub base: String,
}

/// Each stored view's name and definition.
pub(crate) type StoredViews = Vec<(String, ViewDefinition)>;

pub(crate) struct StoredRuleSet {
    pub name: String,
    pub language: RuleLanguage,
    pub text: String,
    pub base: Option<String>,
}

pub(crate) struct StoredShapes {
    pub name: String,
    pub media_type: String,
    pub text: String,
    pub base: Option<String>,
    pub is_enforced: bool,
}

/// The views, rule sets, libraries and shapes in a store, as source text, and how far each source has been read.
#[derive(Default)]
pub(crate) struct StoredCatalog {
    pub views: StoredViews,
    pub rule_sets: Vec<StoredRuleSet>,
    /// Each library's name, text and base IRI.
    pub libraries: Vec<(String, String, Option<String>)>,
    pub shapes: Vec<StoredShapes>,
    pub offsets: Vec<SourceOffset>,
}

/// A store's directory, locked so that no other process can open it while this value lives.
pub(crate) struct StoreDirectory {
    path: PathBuf,
    _lock: File,
    /// The store that has been read, if it is of an older format.
    outdated: Option<Database>,
    /// That of the store that has been read, if it is of the current format.
    schedule: Option<CompactionSchedule>,
}

/// A store that is open for writing.
pub(crate) struct Store {
    directory: StoreDirectory,
    state: Mutex<StoreState>,
    compaction: Mutex<CompactionSchedule>,
    /// Whether a write that seemed to fail has reached the disk, which the engine does not have.
    is_ahead: AtomicBool,
}

struct StoreState {
    /// `None` after a failed write, until the next use opens the file again.
    database: Option<Database>,
    /// The latest epoch that is known to be on the disk.
    epoch: u64,
    is_closed: bool,
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

impl StoreDirectory {
    /// Creates the directory if need be, and locks it. A directory that holds other files and no
    /// store is refused.
    pub fn lock(path: &Path) -> Result<Self> {
        let attempt = || {
            fs::create_dir_all(path)?;
            let is_ours = |entry: &fs::DirEntry| {
                [DATA_FILE, NEW_FILE, LOCK_FILE, LEDGER_FILE, "lost+found"]
                    .iter()
                    .any(|name| entry.file_name() == **name)
            };
            if !path.join(DATA_FILE).exists()
                && !fs::read_dir(path)?.flatten().all(|entry| is_ours(&entry))
            {
                return Err(Error::unsupported(
                    "it holds other files and no store; give --store an empty folder",
                ));
            }
            let lock = File::options().create(true).append(true).open(path.join(LOCK_FILE))?;
            match lock.try_lock() {
                Ok(()) => {
                    Ok(Self { path: path.to_owned(), _lock: lock, outdated: None, schedule: None })
                }
                Err(TryLockError::WouldBlock) => Err(Error::new(
                    ErrorKind::Conflict,
                    "the store is locked: another process is using it",
                )),
                Err(TryLockError::Error(cause)) => Err(cause.into()),
            }
        };
        attempt().map_err(|error| error.in_file(path.display()))
    }

    /// Reads the whole store, or returns `None` if the directory has none. The file is not changed,
    /// even if it needs recovery or is damaged.
    pub fn read(&mut self, dictionary: &Dictionary) -> Result<Option<(Snapshot, StoredCatalog)>> {
        let path = self.path.join(DATA_FILE);
        if !path.try_exists()? {
            return Ok(None);
        }
        let damaged = |cause: &dyn Display| {
            let message = format!(
                "the store is damaged, and was left untouched ({cause}); restore it from a backup"
            );
            Error::new(ErrorKind::Storage, message).in_file(path.display())
        };
        let file = CopyOnWriteBackend::open(&path)
            .map_err(|cause| Error::from(cause).in_file(path.display()))?;
        let database = builder()
            .set_check_integrity_on_open(true)
            .create_with_backend(file)
            .map_err(|cause| damaged(&cause))?;
        let transaction = database.begin_read().map_err(|cause| damaged(&cause))?;
        let format =
            tables::read_metadata(&transaction, "format").map_err(|cause| damaged(&cause))?;
        if format > tables::FORMAT {
            let message = format!(
                "the store has format {format}, which is newer than this sparflow's format {}; it was left untouched",
                tables::FORMAT
            );
            return Err(Error::unsupported(message).in_file(path.display()));
        }
        let contents = tables::read(&transaction, dictionary).map_err(|cause| damaged(&cause))?;
        let schedule = (format == tables::FORMAT).then(|| CompactionSchedule::of(&transaction));
        self.schedule = schedule.transpose().map_err(|cause| damaged(&cause))?;
        drop(transaction);
        self.outdated = (format < tables::FORMAT).then_some(database);
        dictionary.check_capacity().map(|()| Some(contents))
    }

    /// Opens the store in which [`StoreDirectory::read`] found this snapshot. One of an older format is first written
    /// anew beside itself, so it stays as it is until its replacement is whole.
    pub fn open(self, snapshot: &Snapshot, dictionary: &Dictionary) -> Result<Store> {
        let path = self.path.join(DATA_FILE);
        let open = || {
            if let Some(old) = &self.outdated {
                tracing::info!("moving the store to format {}", tables::FORMAT);
                create_atomically(&path, |transaction| {
                    tables::write_first(transaction, snapshot, dictionary)?;
                    tables::copy_definitions(&old.begin_read()?, transaction)
                })?;
            }
            let database = builder().open(&path)?;
            let schedule = self
                .schedule
                .map_or_else(|| CompactionSchedule::of(&database.begin_read()?), Ok)?;
            TableResult::Ok((database, schedule))
        };
        let (database, schedule) = open().map_err(|cause| write_failure(&cause))?;
        Ok(Store {
            directory: Self { outdated: None, ..self },
            state: Mutex::new(StoreState {
                database: Some(database),
                epoch: snapshot.epoch,
                is_closed: false,
            }),
            compaction: Mutex::new(schedule),
            is_ahead: AtomicBool::new(false),
        })
    }

    /// Makes a store that holds the snapshot.
    pub fn create(self, first: &Snapshot, dictionary: &Dictionary) -> Result<Store> {
        create_atomically(&self.path.join(DATA_FILE), |transaction| {
            tables::write_first(transaction, first, dictionary)
        })
        .map_err(|cause| write_failure(&cause))?;
        self.open(first, dictionary)
    }
}

/// Makes or replaces a database in the store's folder, so that a crash never leaves half of one.
fn create_atomically(
    path: &Path,
    write: impl FnOnce(&WriteTransaction) -> TableResult<()>,
) -> TableResult<()> {
    let new = path.with_file_name(NEW_FILE);
    write_new_database(
        File::options().read(true).write(true).create(true).truncate(true).open(&new)?,
        write,
    )?;
    fs::rename(&new, path)?;
    #[cfg(unix)]
    File::open(path.with_file_name("."))?.sync_all()?;
    Ok(())
}

fn write_failure(cause: &dyn Display) -> Error {
    Error::new(ErrorKind::Storage, format!("the store could not be written: {cause}"))
}

/// Makes a database in an empty file, fills it in one transaction, and closes it.
fn write_new_database(
    file: File,
    write: impl FnOnce(&WriteTransaction) -> Result<(), redb::Error>,
) -> Result<(), redb::Error> {
    let database = builder().create_with_backend(redb::backends::FileBackend::new(file))?;
    let transaction = database.begin_write()?;
    write(&transaction)?;
    transaction.commit()?;
    Ok(database.close()?)
}

impl Store {
    /// Makes the sealed epochs of a transaction, and its offsets, durable: all or none.
    pub fn append(
        self: &Arc<Self>,
        sealed: &Transaction<'_>,
        dictionary: &Dictionary,
    ) -> Result<()> {
        let (epochs, offsets) = (sealed.sealed(), &sealed.source_offsets);
        if epochs.is_empty() && offsets.is_empty() {
            return Ok(());
        }
        let logged = self.write(epochs.len() as u64, |transaction, epoch| {
            if let Some(last) = epochs.last() {
                tables::write_position(transaction, epoch, last.time, sealed.documents_loaded())?;
            }
            for change in epochs.iter().flat_map(|epoch| &epoch.catalog_changes) {
                tables::write_catalog_change(transaction, change)?;
            }
            offsets.iter().try_for_each(|offset| tables::write_offset(transaction, offset))?;
            quads::log_epochs(transaction, epochs, dictionary)
        })?;
        self.note_logged(logged);
        Ok(())
    }

    /// Records a view's definition, or that it has none.
    pub fn set_view(&self, name: &str, definition: Option<&ViewDefinition>) -> Result<()> {
        self.write(0, |transaction, _| tables::write_view(transaction, name, definition))
    }

    /// Copies the store, as it is at one epoch, into an anonymous temporary file. Returns the file
    /// and the epoch. Writes can go on during the copy.
    pub fn back_up(&self) -> Result<(File, u64)> {
        let (source, epoch) = {
            let mut state = self.state.lock();
            (self.database(&mut state)?.begin_read(), state.epoch)
        };
        let copy = || {
            let file = tempfile::tempfile_in(&self.directory.path)?;
            write_new_database(file.try_clone()?, |target| tables::copy(&source?, target))?;
            Ok::<_, redb::Error>((file, epoch))
        };
        copy().map_err(|cause| {
            Error::new(ErrorKind::Storage, format!("the backup could not be written: {cause}"))
        })
    }

    /// Closes the file cleanly, so that the next startup need not recover it. Every later write fails.
    pub fn close(&self) -> Result<()> {
        let mut state = self.state.lock();
        state.is_closed = true;
        state.database.take().map_or(Ok(()), Database::close).map_err(|cause| write_failure(&cause))
    }

    /// Fails if the store can take no write until the server is restarted.
    pub fn check(&self) -> Result<()> {
        if self.is_ahead.load(Relaxed) {
            return Err(write_failure(
                &"a write that seemed to fail may have reached the disk; restart the server to take it in",
            ));
        }
        Ok(())
    }

    /// Reads under the lock, so that the file is never in use while a failed write has it opened again.
    fn read<T>(&self, read: impl FnOnce(&ReadTransaction) -> TableResult<T>) -> Result<T> {
        let mut state = self.state.lock();
        let database = self.database(&mut state)?;
        let outcome =
            database.begin_read().map_err(Into::into).and_then(|transaction| read(&transaction));
        outcome.inspect_err(|_| state.database = None).map_err(|cause| write_failure(&cause))
    }

    /// Commits one redb transaction that advances the store by `epochs`, which may be zero. `write`
    /// is given the new epoch.
    fn write<T>(
        &self,
        epochs: u64,
        write: impl FnOnce(&WriteTransaction, u64) -> TableResult<T>,
    ) -> Result<T> {
        let mut state = self.state.lock();
        let epoch = state.epoch + epochs;
        let database = self.database(&mut state)?;
        let mut has_begun_commit = false;
        let attempt = || {
            let transaction = database.begin_write()?;
            let value = write(&transaction, epoch)?;
            has_begun_commit = true;
            transaction.commit()?;
            TableResult::Ok(value)
        };
        let cause = match attempt() {
            Ok(value) => {
                state.epoch = epoch;
                return Ok(value);
            }
            Err(cause) => cause,
        };
        state.database = None;
        // A commit whose flush fails may be in the file all the same. Its epoch tells, if it has one.
        let is_undone = !has_begun_commit || self.database(&mut state).is_ok() && epochs > 0;
        Err(write_failure(&cause).with_advice(if is_undone {
            "nothing was changed"
        } else {
            "the outcome of this write is unknown, and a restart may show it"
        }))
    }

    /// The open database. After a failure, such as a full disk, redb takes no write until the file
    /// is opened again, which is done here. If the failed write turns out to have reached the disk,
    /// the store is ahead of the engine, and this fails until the server is restarted.
    fn database<'s>(&self, state: &'s mut StoreState) -> Result<&'s Database> {
        self.check()?;
        if state.is_closed {
            return Err(Error::new(ErrorKind::Timeout, "the server is stopping"));
        }
        let reopen = || {
            let database = builder().open(self.directory.path.join(DATA_FILE))?;
            let epoch = tables::read_metadata(&database.begin_read()?, "epoch")?;
            Ok::<_, redb::Error>((database, epoch))
        };
        let (database, epoch) = state
            .database
            .take()
            .map_or_else(reopen, |open| Ok((open, state.epoch)))
            .map_err(|cause| write_failure(&cause))?;
        self.is_ahead.store(epoch != state.epoch, Relaxed);
        self.check().map(|()| &*state.database.insert(database))
    }
}
