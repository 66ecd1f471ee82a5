//! A block: some quads with their states, and a dictionary of their terms. It is part of the format on disk.
//!
//! A block needs nothing outside itself, so blocks are read in parallel and replaced one at a time.
//!
//! ```text
//! block = the length of its terms, the length of its entries, one Zstandard frame of the terms and then the entries
//! entry = state, graph, subject, predicate, object
//! state = 0 as in the entry before | 1 absent | 2 present | 3 and the time at which it expires
//! cell  = 0 as in the entry before | 1 the first term that has not been used | 2 + the position of a term
//! ```
//!
//! Numbers are in LEB128, and terms are as [`record`](super::record) spells them.

use std::io;

use hashbrown::HashMap;
use sparflow_compiler::terms::{Dictionary, Id, TermQueue, UNBOUND};
use sparflow_dataflows::{ClockTime, Quad};

use super::record::{StoredTerm, decode_number, decode_term, encode_number, encode_term};

/// A block ends once it has this much, before compression.
pub(super) const BLOCK_BYTES: usize = 2 << 20;
const COMPRESSION_LEVEL: i32 = 1;
/// How many terms are interned together. That hides the misses of the cache, and takes each lock once.
const QUEUED_TERMS: usize = 4096;
/// An entry has five numbers.
const LEAST_ENTRY_BYTES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum QuadState {
    Absent,
    Present,
    /// It is present until this time.
    Expiring(ClockTime),
}

pub(super) type BlockEntry = (Quad, QuadState);

/// Encodes entries as blocks, in their order, and makes each block only when it is asked for.
pub(super) fn encode(
    entries: impl IntoIterator<Item = BlockEntry>,
    dictionary: &Dictionary,
) -> impl Iterator<Item = io::Result<Vec<u8>>> {
    let mut entries = entries.into_iter().peekable();
    std::iter::from_fn(move || {
        entries.peek()?;
        let mut encoder = BlockEncoder::default();
        while let Some(entry) =
            entries.next_if(|_| encoder.terms.len() + encoder.entries.len() < BLOCK_BYTES)
        {
            encoder.add(entry, dictionary);
        }
        Some(encoder.finish())
    })
}

#[derive(Default)]
struct BlockEncoder {
    positions: HashMap<Id, u32>,
    terms: Vec<u8>,
    entries: Vec<u8>,
    last: Option<BlockEntry>,
}

impl BlockEncoder {
    fn add(&mut self, (quad, state): BlockEntry, dictionary: &Dictionary) {
        let last = self.last.replace((quad, state));
        match state {
            _ if last.is_some_and(|last| last.1 == state) => self.entries.push(0),
            QuadState::Absent => self.entries.push(1),
            QuadState::Present => self.entries.push(2),
            QuadState::Expiring(time) => {
                self.entries.push(3);
                encode_number(time.cast_unsigned(), &mut self.entries);
            }
        }
        for (column, id) in quad.into_iter().enumerate() {
            if last.is_some_and(|last| last.0[column] == id) {
                self.entries.push(0);
                continue;
            }
            let unused = self.positions.len() as u32;
            let position = *self.positions.entry(id).or_insert(unused);
            if position == unused {
                encode_term(id, dictionary, &mut self.terms);
            }
            encode_number(
                if position == unused { 1 } else { 2 + u64::from(position) },
                &mut self.entries,
            );
        }
    }

    fn finish(mut self) -> io::Result<Vec<u8>> {
        let mut block = Vec::new();
        encode_number(self.terms.len() as u64, &mut block);
        encode_number(self.entries.len() as u64, &mut block);
        self.terms.append(&mut self.entries);
        block.append(&mut zstd::bulk::compress(&self.terms, COMPRESSION_LEVEL)?);
        Ok(block)
    }
}

/// Takes the lengths of a block's terms and of its entries from its start.
fn decode_header(block: &mut &[u8]) -> Option<[u64; 2]> {
    Some([decode_number(block)?, decode_number(block)?])
}

/// The size of a block before compression, which measures what reading it costs.
pub(super) fn plain_bytes(mut block: &[u8]) -> u64 {
    decode_header(&mut block).map_or(0, |[terms, entries]| terms.saturating_add(entries))
}

/// An upper bound on the number of a block's entries.
pub(super) fn most_entries(mut block: &[u8]) -> usize {
    decode_header(&mut block)
        .map_or(0, |[_, entries]| BLOCK_BYTES.min(entries as usize) / LEAST_ENTRY_BYTES + 1)
}

/// Interns the terms of a block, and passes each of its entries to `visit`.
pub(super) fn decode(
    block: &[u8],
    dictionary: &Dictionary,
    visit: impl FnMut(BlockEntry),
) -> Result<(), redb::Error> {
    try_decode(block, dictionary, visit)
        .ok_or_else(|| redb::Error::Corrupted("a block of quads is malformed".to_owned()))
}

fn try_decode(
    mut block: &[u8],
    dictionary: &Dictionary,
    mut visit: impl FnMut(BlockEntry),
) -> Option<()> {
    let length = u32::try_from(plain_bytes(block)).ok()? as usize;
    let [term_bytes, _] = decode_header(&mut block)?;
    let body = zstd::bulk::decompress(block, length).ok()?;
    let (terms, mut entries) = body.split_at_checked(term_bytes.try_into().ok()?)?;
    let ids = intern_all(terms, dictionary)?;
    let (mut unused, mut quad, mut state) = (ids.iter(), Quad::default(), QuadState::Absent);
    while let Some(code) = entries.split_off_first() {
        state = match code {
            0 => state,
            1 => QuadState::Absent,
            2 => QuadState::Present,
            3 => QuadState::Expiring(decode_number(&mut entries)?.cast_signed()),
            _ => return None,
        };
        for cell in &mut quad {
            *cell = match decode_number(&mut entries)? {
                0 => *cell,
                1 => *unused.next()?,
                code => *ids.get(usize::try_from(code - 2).ok()?)?,
            };
        }
        visit((quad, state));
    }
    Some(())
}

fn intern_all(mut terms: &[u8], dictionary: &Dictionary) -> Option<Vec<Id>> {
    let (mut ids, mut queue) = (Vec::new(), TermQueue::default());
    while !terms.is_empty() {
        ids.push(match decode_term(&mut terms)? {
            StoredTerm::Marker(id) => id,
            StoredTerm::Term(term) => {
                dictionary.enqueue(&mut queue, term, ids.len()).unwrap_or(UNBOUND)
            }
        });
        if terms.is_empty() || ids.len().is_multiple_of(QUEUED_TERMS) {
            dictionary.intern_queued(&mut queue, |position, id| ids[position] = id);
        }
    }
    Some(ids)
}
