//! The quads on disk: *segments* that hold most of them, and a *log* of the changes since.
//!
//! Both are tables of [blocks](super::block). A write appends to the log, so it costs what it changes.
//!
//! # Invariant
//!
//! A quad's state is the last that the log gives it. Only if the log does not mention it do the segments count. So
//! [compaction](super::compaction) may add or remove any quad that the log mentions, in as many transactions as it likes.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;
use redb::{ReadTransaction, ReadableTable, TableDefinition, WriteTransaction};
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::Quad;

use super::block::{self, BlockEntry, QuadState};
use super::record;
use super::tables::TableResult;
use crate::engine::{SealedEpoch, Snapshot};

/// Blocks, by numbers that rise in the order of writing.
pub(super) type BlockTable = TableDefinition<'static, u64, &'static [u8]>;

pub(super) const SEGMENTS: BlockTable = TableDefinition::new("segments");
pub(super) const LOG: BlockTable = TableDefinition::new("log");
/// Up to format 4, the set of quads, each as a key.
const KEYED_QUADS: TableDefinition<&[u8], ()> = TableDefinition::new("quads");

/// What a row of a table costs beside its block, so that a log of very small writes is compacted too.
const ROW_BYTES: u64 = 64;

pub(super) fn weight(block: &[u8]) -> u64 {
    block::plain_bytes(block) + ROW_BYTES
}

/// The number and the weight of each block in a table.
pub(super) fn list(
    transaction: &ReadTransaction,
    table: BlockTable,
) -> TableResult<Vec<(u64, u64)>> {
    let table = transaction.open_table(table)?;
    let rows =
        table.iter()?.map(|row| row.map(|(number, block)| (number.value(), weight(block.value()))));
    Ok(rows.collect::<Result<_, _>>()?)
}

/// Adds blocks at the end of a table, and returns their weight.
pub(super) fn append(
    transaction: &WriteTransaction,
    table: BlockTable,
    blocks: impl IntoIterator<Item = std::io::Result<Vec<u8>>>,
) -> TableResult<u64> {
    let (mut table, mut total) = (transaction.open_table(table)?, 0);
    let first = table.last()?.map_or(0, |(last, _)| last.value() + 1);
    for (number, block) in (first..).zip(blocks) {
        let block = block?;
        table.insert(number, &block[..])?;
        total += weight(&block);
    }
    Ok(total)
}

/// Appends the edits of some epochs to the log, and returns their weight.
pub(super) fn log_epochs(
    transaction: &WriteTransaction,
    epochs: &[SealedEpoch],
    dictionary: &Dictionary,
) -> TableResult<u64> {
    let entries = epochs.iter().flat_map(|SealedEpoch { edits, expiries, .. }| {
        let state =
            |quad| expiries.get(quad).copied().map_or(QuadState::Present, QuadState::Expiring);
        let deletions = edits.deletions.iter().map(|&quad| (quad, QuadState::Absent));
        deletions.chain(edits.insertions.iter().map(move |quad| (*quad, state(quad))))
    });
    append(transaction, LOG, block::encode(entries, dictionary))
}

/// Fills the segments of a new store with quads that do not expire.
pub(super) fn write_first(
    transaction: &WriteTransaction,
    quads: &[Quad],
    dictionary: &Dictionary,
) -> TableResult<()> {
    let mut quads = quads.to_vec();
    quads.sort_unstable();
    quads.dedup();
    let entries = quads.into_iter().map(|quad| (quad, QuadState::Present));
    append(transaction, SEGMENTS, block::encode(entries, dictionary)).map(drop)
}

/// Reads all the quads, and their expiries, into a snapshot. A quad may be listed twice.
pub(super) fn read(
    transaction: &ReadTransaction,
    dictionary: &Dictionary,
    into: &mut Snapshot,
) -> TableResult<()> {
    let logged = read_in_parallel(transaction, LOG, |block| {
        let mut entries = Vec::with_capacity(block::most_entries(block));
        block::decode(block, dictionary, |entry| entries.push(entry)).map(|()| entries)
    })?;
    let mut states = HashMap::<Quad, QuadState>::with_capacity(logged.iter().map(Vec::len).sum());
    states.extend(logged.into_iter().flatten());
    let deleted: HashSet<&Quad> =
        states.iter().filter(|entry| *entry.1 == QuadState::Absent).map(|entry| entry.0).collect();
    let segments = transaction.open_table(SEGMENTS)?;
    let sizes =
        segments.iter()?.map(|row| row.map(|(_, block)| block::most_entries(block.value())));
    into.quads.reserve(states.len() + sizes.sum::<Result<usize, _>>()?);
    states.iter().for_each(|(&quad, &state)| add(into, (quad, state)));
    let whole = Mutex::new(into);
    read_in_parallel(transaction, SEGMENTS, |block| {
        let mut part = Snapshot {
            quads: Vec::with_capacity(block::most_entries(block)),
            ..Snapshot::default()
        };
        block::decode(block, dictionary, |entry| {
            let is_overridden = match entry {
                (quad, QuadState::Present) => deleted.contains(&quad),
                (quad, _) => states.contains_key(&quad),
            };
            if !is_overridden {
                add(&mut part, entry);
            }
        })?;
        let mut whole = whole.lock();
        whole.quads.append(&mut part.quads);
        whole.expiries.append(&mut part.expiries);
        Ok(())
    })
    .map(drop)
}

#[inline]
fn add(snapshot: &mut Snapshot, (quad, state): BlockEntry) {
    if let QuadState::Expiring(time) = state {
        snapshot.expiries.push((quad, time));
    }
    if state != QuadState::Absent {
        snapshot.quads.push(quad);
    }
}

/// Applies `read` to each block of a table, on all cores, and returns the results in the table's order.
fn read_in_parallel<T: Send>(
    transaction: &ReadTransaction,
    table: BlockTable,
    read: impl Fn(&[u8]) -> TableResult<T> + Sync,
) -> TableResult<Vec<T>> {
    let table = transaction.open_table(table)?;
    let blocks = table.iter()?.map(|row| row.map(|(_, block)| block));
    let (blocks, next) = (blocks.collect::<Result<Vec<_>, _>>()?, AtomicUsize::new(0));
    let work = || {
        let positions = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        Vec::from_iter(positions.map_while(|at| Some((at, read(blocks.get(at)?.value())))))
    };
    let threads = thread::available_parallelism().map_or(1, usize::from).min(blocks.len());
    let mut results = thread::scope(|scope| {
        let helpers = Vec::from_iter(
            (1..threads).flat_map(|_| thread::Builder::new().spawn_scoped(scope, work)),
        );
        let mut results = work();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_unstable_by_key(|result| result.0);
    results.into_iter().map(|result| result.1).collect()
}

/// Reads the quads of a store of format 4 or earlier.
pub(super) fn read_keyed(
    transaction: &ReadTransaction,
    dictionary: &Dictionary,
) -> TableResult<Vec<Quad>> {
    let malformed = || redb::Error::Corrupted("a quad is malformed".to_owned());
    let table = transaction.open_table(KEYED_QUADS)?;
    table
        .iter()?
        .map(|row| record::decode_key(row?.0.value(), dictionary).ok_or_else(malformed))
        .collect()
}
