//! The quads, the views' definitions, the rule sets, the libraries and the epoch, on disk.
//!
//! The engine reads all of it at the start and then only writes, so it needs no index but its keys.

mod copy_on_write;
mod record;
mod tables;

use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use redb::{Builder, Database, ReadableDatabase, WriteTransaction};
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::reasoning::RuleLanguage;
use sparflow_compiler::terms::Dictionary;

use self::copy_on_write::CopyOnWriteBackend;
use crate::engine::{SealedEpoch, Snapshot};

const DATA_FILE: &str = "data.redb";
/// Where a new store is built, so that a crash never leaves half of one.
const NEW_FILE: &str = "new.redb";
const LOCK_FILE: &str = "lock";
const CACHE_BYTES: usize = 32 << 20;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ViewDefinition {
    pub text: String,
    pub base: String,
}

/// By their names.
pub(crate) type StoredViews = Vec<(String, ViewDefinition)>;

pub(crate) struct StoredRuleSet {
    pub name: String,
    pub language: RuleLanguage,
    pub text: String,
    pub base: Option<String>,
}

/// What users have given names to.
#[derive(Default)]
pub(crate) struct StoredCatalog {
    pub views: StoredViews,
    pub rule_sets: Vec<StoredRuleSet>,
    /// The name, the text and the base of each.
    pub libraries: Vec<(String, String, Option<String>)>,
}

/// A store's folder, which no other process can open while this lives.
pub(crate) struct StoreDirectory {
    path: PathBuf,
    _lock: File,
}

pub(crate) struct Store {
    folder: StoreDirectory,
    state: Mutex<State>,
}

struct State {
    /// Absent after a failure, until it has been opened again.
    database: Option<Database>,
    epoch: u64,
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

impl StoreDirectory {
    pub fn lock(path: &Path) -> Result<Self> {
        let attempt = || {
            fs::create_dir_all(path)?;
            let is_ours = |entry: &fs::DirEntry| {
                [DATA_FILE, NEW_FILE, LOCK_FILE, "lost+found"]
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
                Ok(()) => Ok(Self { path: path.to_owned(), _lock: lock }),
                Err(TryLockError::WouldBlock) => Err(Error::new(
                    ErrorKind::Conflict,
                    "the store is locked: another process is using it",
                )),
                Err(TryLockError::Error(cause)) => Err(cause.into()),
            }
        };
        attempt().map_err(|error| error.in_file(path.display()))
    }

    /// What the store holds, if there is one. It changes nothing.
    pub fn read(&self, dictionary: &Dictionary) -> Result<Option<(Snapshot, StoredCatalog)>> {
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
        let format = tables::fact(&transaction, "format").map_err(|cause| damaged(&cause))?;
        if format > tables::FORMAT {
            let message = format!(
                "the store has format {format}, which is newer than this sparflow's format {}; it was left untouched",
                tables::FORMAT
            );
            return Err(Error::unsupported(message).in_file(path.display()));
        }
        let contents = tables::read(&transaction, dictionary).map_err(|cause| damaged(&cause))?;
        dictionary.check().map(|()| Some(contents))
    }

    /// Opens the store that [`StoreDirectory::read`] found at `epoch`.
    pub fn open(self, epoch: u64) -> Result<Store> {
        let database =
            builder().open(self.path.join(DATA_FILE)).map_err(|cause| failure(&cause))?;
        Ok(Store { folder: self, state: Mutex::new(State { database: Some(database), epoch }) })
    }

    /// Makes a store that holds the snapshot.
    pub fn create(self, first: &Snapshot, dictionary: &Dictionary) -> Result<Store> {
        let new = self.path.join(NEW_FILE);
        let create = || {
            fill(
                File::options().read(true).write(true).create(true).truncate(true).open(&new)?,
                |transaction| {
                    tables::write_facts(transaction, first.epoch, first.documents)?;
                    tables::write_quads(transaction, &[], &first.quads, dictionary)
                },
            )?;
            fs::rename(&new, self.path.join(DATA_FILE))?;
            #[cfg(unix)]
            File::open(&self.path)?.sync_all()?;
            Ok::<_, redb::Error>(())
        };
        create().map_err(|cause| failure(&cause))?;
        self.open(first.epoch)
    }
}

fn failure(cause: &dyn Display) -> Error {
    Error::new(ErrorKind::Storage, format!("the store could not be written: {cause}"))
}

/// Makes a database of an empty file, and closes it.
fn fill(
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
    /// Makes some epochs durable, all or none.
    pub fn append(
        &self,
        epochs: &[SealedEpoch],
        documents: u64,
        dictionary: &Dictionary,
    ) -> Result<()> {
        self.write(epochs.len() as u64, |transaction, epoch| {
            tables::write_facts(transaction, epoch, documents)?;
            epochs.iter().try_for_each(|SealedEpoch { edits, catalog_changes, .. }| {
                catalog_changes
                    .iter()
                    .try_for_each(|change| tables::write_catalog_change(transaction, change))?;
                tables::write_quads(transaction, &edits.deletions, &edits.insertions, dictionary)
            })
        })
    }

    /// Records a view's definition, or that it has none.
    pub fn set_view(&self, name: &str, definition: Option<&ViewDefinition>) -> Result<()> {
        self.write(0, |transaction, _| tables::write_view(transaction, name, definition))
    }

    /// A nameless file that holds the store as it was at one epoch, and that epoch. Writes go on.
    pub fn back_up(&self) -> Result<(File, u64)> {
        let (source, epoch) = {
            let mut state = self.state.lock();
            (self.database(&mut state)?.begin_read(), state.epoch)
        };
        let copy = || {
            let file = tempfile::tempfile_in(&self.folder.path)?;
            fill(file.try_clone()?, |target| tables::copy(&source?, target))?;
            Ok::<_, redb::Error>((file, epoch))
        };
        copy().map_err(|cause| {
            Error::new(ErrorKind::Storage, format!("the backup could not be written: {cause}"))
        })
    }

    /// Spares the next start a recovery.
    pub fn close(&self) -> Result<()> {
        self.state
            .lock()
            .database
            .take()
            .map_or(Ok(()), Database::close)
            .map_err(|cause| failure(&cause))
    }

    fn write(
        &self,
        epochs: u64,
        write: impl FnOnce(&WriteTransaction, u64) -> Result<(), redb::Error>,
    ) -> Result<()> {
        let mut state = self.state.lock();
        let epoch = state.epoch + epochs;
        let database = self.database(&mut state)?;
        let attempt = || {
            let transaction = database.begin_write()?;
            write(&transaction, epoch)?;
            Ok::<_, redb::Error>(transaction.commit()?)
        };
        attempt().map(|()| state.epoch = epoch).map_err(|cause| {
            state.database = None;
            failure(&cause)
        })
    }

    /// After a failure, such as a full disk, redb takes no write until it is opened again.
    fn database<'s>(&self, state: &'s mut State) -> Result<&'s Database> {
        let reopen = || {
            let database = builder().open(self.folder.path.join(DATA_FILE))?;
            let epoch = tables::fact(&database.begin_read()?, "epoch")?;
            Ok::<_, redb::Error>((database, epoch))
        };
        let (database, epoch) = state
            .database
            .take()
            .map_or_else(reopen, |open| Ok((open, state.epoch)))
            .map_err(|cause| failure(&cause))?;
        if epoch != state.epoch {
            return Err(failure(
                &"a write that seemed to fail has reached the disk; restart the server to take it in",
            ));
        }
        Ok(state.database.insert(database))
    }
}
