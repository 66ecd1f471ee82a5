//! The triples that each sink of patches may have been sent, and not yet told to delete.
//!
//! RDF Patch cannot say "start again". So a sink that has missed changes must be sent a deletion for each triple that it
//! may still hold. An addition is recorded before it is sent, and a deletion only after it has arrived. The ledger is
//! therefore never less than what the receiver has, wherever a crash falls.
//!
//! It is a file of its own, so that a sink never holds up a write.

use std::fmt::Display;

use parking_lot::Mutex;
use redb::backends::InMemoryBackend;
use redb::{Database, ReadableTable, TableDefinition};
use sparflow_compiler::error::{Error, ErrorKind, Result};

use super::tables::TableResult;
use super::{Store, builder};

pub(super) const LEDGER_FILE: &str = "sinks.redb";

/// The ledgers of all sinks: a table for each, whose keys are triples as a patch spells them.
pub(crate) struct SinkLedger {
    /// `None` if there is no store, and the ledger is only in memory.
    path: Option<std::path::PathBuf>,
    /// `None` until the first use, and after a failure, since redb must then open the file again.
    database: Mutex<Option<Database>>,
}

type LedgerTable<'t> = redb::Table<'t, &'static str, ()>;

impl SinkLedger {
    pub fn new(store: Option<&Store>) -> Self {
        Self {
            path: store.map(|store| store.directory.path.join(LEDGER_FILE)),
            database: Mutex::default(),
        }
    }

    pub fn triples(&self, sink: &str) -> Result<Vec<String>> {
        self.with_table(sink, |table| {
            table.iter()?.map(|row| Ok(row?.0.value().to_owned())).collect()
        })
    }

    /// Forgets the triples whose deletion has arrived, and then records those that are about to be added.
    pub fn record<'a>(
        &self,
        sink: &str,
        deleted: &[String],
        added: impl Iterator<Item = &'a str>,
    ) -> Result<()> {
        self.with_table(sink, |table| {
            deleted.iter().try_for_each(|triple| table.remove(&**triple).map(drop))?;
            Ok({ added }.try_for_each(|triple| table.insert(triple, ()).map(drop))?)
        })
    }

    fn with_table<T>(
        &self,
        sink: &str,
        work: impl FnOnce(&mut LedgerTable<'_>) -> TableResult<T>,
    ) -> Result<T> {
        let mut slot = self.database.lock();
        let database = match slot.take() {
            Some(open) => open,
            None => self.open().map_err(|cause| failure(&cause))?,
        };
        let attempt = || {
            let transaction = database.begin_write()?;
            let value = work(&mut transaction.open_table(TableDefinition::new(sink))?)?;
            transaction.commit()?;
            TableResult::Ok(value)
        };
        let outcome = attempt();
        *slot = (outcome.is_ok() || self.path.is_none()).then_some(database);
        outcome.map_err(|cause| failure(&cause))
    }

    fn open(&self) -> TableResult<Database> {
        let Some(path) = &self.path else {
            return Ok(builder().create_with_backend(InMemoryBackend::new())?);
        };
        if !path.try_exists()? {
            super::create_atomically(path, |_| Ok(()))?;
        }
        Ok(builder().open(path)?)
    }
}

fn failure(cause: &dyn Display) -> Error {
    Error::new(ErrorKind::Storage, cause).in_file(LEDGER_FILE)
}
