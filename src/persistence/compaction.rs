//! Folding the log into the segments, in the background.
//!
//! This begins when the log weighs half as much as the segments, so its cost for each write is constant. It reads the
//! start of the log, takes the quads that it mentions out of each segment, adds those that are present as new segments,
//! and only then removes that part of the log. Small segments are treated as a part of the log, and so are merged.
//!
//! Each step is a short transaction, so writes go on in between. By the [invariant](super::quads) of the log, the store
//! has the same quads after every one, so a compaction may be killed or fail at any point.

use std::sync::Arc;
use std::thread;

use hashbrown::HashMap;
use redb::{ReadTransaction, ReadableTable};
use sparflow_compiler::error::Result;
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::Quad;

use super::block::{self, BLOCK_BYTES, QuadState};
use super::quads::{self, BlockTable, LOG, SEGMENTS};
use super::tables::TableResult;
use super::{Store, write_failure};

/// A shorter log is not worth compacting.
const LEAST_LOG_BYTES: u64 = 256 << 10;
/// One pass holds this much in memory, or half of the segments if that is more.
const PASS_BYTES: u64 = 32 << 20;
const SMALL_SEGMENT_BYTES: u64 = BLOCK_BYTES as u64 / 4;

/// What decides when to compact.
#[derive(Clone, Copy)]
pub(super) struct CompactionSchedule {
    /// The weight of the log. After a failure, it counts only what has been written since.
    log_bytes: u64,
    segment_bytes: u64,
    is_running: bool,
}

impl CompactionSchedule {
    pub fn of(transaction: &ReadTransaction) -> TableResult<Self> {
        let weight = |table| quads::list(transaction, table).map(|blocks| total_weight(&blocks));
        Ok(Self { log_bytes: weight(LOG)?, segment_bytes: weight(SEGMENTS)?, is_running: false })
    }

    fn is_due(&self) -> bool {
        self.log_bytes > LEAST_LOG_BYTES.max(self.segment_bytes / 2)
    }
}

fn total_weight(blocks: &[(u64, u64)]) -> u64 {
    blocks.iter().map(|block| block.1).sum()
}

/// The numbers of the first blocks, up to and including the one that brings their weight to `limit`.
fn first_blocks(blocks: impl IntoIterator<Item = (u64, u64)>, limit: u64) -> Vec<(u64, u64)> {
    let mut taken = 0;
    let has_room = |block: &(u64, u64)| {
        taken += block.1;
        taken - block.1 < limit
    };
    blocks.into_iter().take_while(has_room).collect()
}

impl Store {
    /// Notes that the log has grown, and starts a compaction if one is due.
    pub(super) fn note_logged(self: &Arc<Self>, bytes: u64) {
        let mut schedule = self.compaction.lock();
        schedule.log_bytes += bytes;
        if schedule.is_due() && !schedule.is_running {
            let (store, thread) =
                (Arc::clone(self), thread::Builder::new().name("compaction".to_owned()));
            schedule.is_running = thread.spawn(move || store.compact_while_due()).is_ok();
        }
    }

    fn compact_while_due(&self) {
        loop {
            let outcome = self.compact();
            let mut schedule = self.compaction.lock();
            match outcome {
                Ok((folded, segment_bytes)) => {
                    (schedule.log_bytes, schedule.segment_bytes) =
                        (schedule.log_bytes.saturating_sub(folded), segment_bytes);
                }
                Err(error) => {
                    tracing::warn!(
                        "the store could not be compacted, which loses nothing: {error}"
                    );
                    schedule.log_bytes = 0;
                }
            }
            schedule.is_running = schedule.is_due();
            if !schedule.is_running {
                return;
            }
        }
    }

    /// Makes one pass. Returns the weight of the log that it removed, and that of the segments afterwards.
    fn compact(&self) -> Result<(u64, u64)> {
        let segments = self.read(|transaction| quads::list(transaction, SEGMENTS))?;
        let limit = PASS_BYTES.max(total_weight(&segments) / 2);
        let logged = first_blocks(self.read(|transaction| quads::list(transaction, LOG))?, limit);
        let small = first_blocks(
            segments.iter().copied().filter(|segment| segment.1 < SMALL_SEGMENT_BYTES),
            limit,
        );
        let folded = || {
            small
                .iter()
                .map(|block| (SEGMENTS, block.0))
                .chain(logged.iter().map(|block| (LOG, block.0)))
        };

        let (dictionary, mut states) = (Arc::<Dictionary>::default(), HashMap::new());
        for (table, number) in folded() {
            let decoded = block::decode(&self.block(table, number)?, &dictionary, |entry| {
                states.extend([entry])
            });
            decoded.map_err(|cause| write_failure(&cause))?;
        }
        dictionary.check_capacity()?;
        for segment in segments.iter().filter(|segment| small.binary_search(segment).is_err()) {
            self.remove_from_segment(segment.0, &states, &dictionary.scratch())?;
        }
        let mut present =
            Vec::from_iter(states.into_iter().filter(|entry| entry.1 != QuadState::Absent));
        present.sort_unstable_by_key(|entry| entry.0);
        for block in block::encode(present, &dictionary) {
            self.write(0, |transaction, _| quads::append(transaction, SEGMENTS, [block]))?;
        }
        self.write(0, |transaction, _| {
            folded().try_for_each(|(table, number)| {
                Ok(transaction.open_table(table)?.remove(number).map(drop)?)
            })
        })?;
        Ok((
            total_weight(&logged),
            total_weight(&self.read(|transaction| quads::list(transaction, SEGMENTS))?),
        ))
    }

    fn remove_from_segment(
        &self,
        number: u64,
        mentioned: &HashMap<Quad, QuadState>,
        dictionary: &Dictionary,
    ) -> Result<()> {
        let mut entries = Vec::new();
        let decoded =
            block::decode(&self.block(SEGMENTS, number)?, dictionary, |entry| entries.push(entry));
        decoded.map_err(|cause| write_failure(&cause))?;
        dictionary.check_capacity()?;
        if entries.extract_if(.., |entry| mentioned.contains_key(&entry.0)).count() == 0 {
            return Ok(());
        }
        let rest = Vec::from_iter(block::encode(entries, dictionary));
        self.write(0, |transaction, _| {
            quads::append(transaction, SEGMENTS, rest)?;
            Ok(transaction.open_table(SEGMENTS)?.remove(number).map(drop)?)
        })
    }

    fn block(&self, table: BlockTable, number: u64) -> Result<Vec<u8>> {
        self.read(|transaction| {
            let block =
                transaction.open_table(table)?.get(number)?.map(|block| block.value().to_vec());
            block.ok_or_else(|| redb::Error::Corrupted(format!("its block {number} is missing")))
        })
    }
}
