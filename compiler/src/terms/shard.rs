//! One shard of the dictionary: the terms of one class of ids.
//!
//! A shard knows a term by its *number*, which is the id without its class. All entries lie end to
//! end in one string, so a term has no allocation of its own. A vector leads from a number to its
//! entry, and a hash table from an entry to its number.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashTable;

use super::CLASS_SIZE;
use super::entry::TermEntry;

/// A span locates an entry in the shard's text. This many low bits hold the entry's length, and the
/// others hold its start.
const LENGTH_BITS: u32 = 30;
/// The span of a number that has no term. No real span is 0, because no entry is empty.
const VACANT: u64 = 0;
/// About how much memory a term takes beside its text.
const OVERHEAD_BYTES: usize = 24;

#[derive(Default)]
pub(super) struct TermShard {
    text: String,
    /// For each number, where its entry is in `text`.
    spans: Vec<u64>,
    /// For each number, how many collections have begun since its term was last marked or looked
    /// up. Ages are atomic so that a lookup can reset one under a read lock.
    ages: Vec<AtomicU8>,
    /// Each term's hash and number. The hash is stored so that the table can grow without reading
    /// `text`.
    numbers: HashTable<(u32, u32)>,
    /// The free numbers. The least is last and is reused first, so the numbers in use stay dense.
    vacant: Vec<u32>,
}

/// Repeats a 32-bit hash in both halves, because `HashTable` uses both the high and the low bits.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

/// The bytes of the shard's text that a span stands for.
fn range(span: u64) -> std::ops::Range<usize> {
    let start = (span >> LENGTH_BITS) as usize;
    start..start + (span & ((1 << LENGTH_BITS) - 1)) as usize
}

impl TermShard {
    /// An exclusive upper bound on the numbers in use.
    pub fn number_bound(&self) -> usize {
        self.spans.len()
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + OVERHEAD_BYTES * self.len()
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    /// Each term, with its hash.
    pub fn iter(&self) -> impl Iterator<Item = (TermEntry<'_>, u32)> {
        self.numbers.iter().filter_map(|&(hash, number)| Some((self.entry(number)?, hash)))
    }

    /// Brings into the cache the memory that looking up these hashes will read. In short loops of
    /// independent reads the cache misses overlap, where one lookup after another would wait for
    /// each in turn. `numbers` is only a buffer.
    pub fn prefetch(&self, hashes: impl Iterator<Item = u32>, numbers: &mut Vec<u32>) {
        numbers.clear();
        numbers.extend(hashes.filter_map(|hash| {
            Some(self.numbers.find(widen(hash), |&(other, _)| other == hash)?.1)
        }));
        // An entry often lies in two cache lines, and taking it from the text reads the byte after it too.
        let text = self.text.as_bytes();
        let ends = numbers.iter().map(|&number| {
            let entry = range(self.spans[number as usize]);
            text[entry.start] ^ text[entry.end.min(text.len() - 1)]
        });
        std::hint::black_box(ends.fold(0, u8::wrapping_add));
    }

    #[inline]
    pub fn entry(&self, number: u32) -> Option<TermEntry<'_>> {
        let span = *self.spans.get(number as usize).filter(|&&span| span != VACANT)?;
        Some(TermEntry::read(&self.text[range(span)]))
    }

    /// The term's number, if the shard has the term. Finding a term resets its age, which protects
    /// it from a collection that is under way.
    #[inline]
    pub fn find(&self, entry: TermEntry<'_>, hash: u32) -> Option<u32> {
        let is_same =
            |&(other, number): &(u32, u32)| other == hash && self.entry(number) == Some(entry);
        let number = self.numbers.find(widen(hash), is_same)?.1;
        self.ages[number as usize].store(0, Relaxed);
        Some(number)
    }

    /// Adds a term that the shard does not have, and returns its number. Returns `None` if there is
    /// no number or room left, or the term is too long.
    #[inline]
    pub fn add(&mut self, entry: TermEntry<'_>, hash: u32) -> Option<u32> {
        let start = self.text.len();
        entry.write(&mut self.text);
        let length = (self.text.len() - start) as u64;
        let next = self.spans.len() as u32;
        let fits = length >> LENGTH_BITS == 0 && (start as u64) >> (u64::BITS - LENGTH_BITS) == 0;
        if !fits {
            return None;
        }
        let number = self.vacant.pop().unwrap_or(next);
        if number >= CLASS_SIZE {
            return None;
        }
        if number == next {
            self.spans.push(VACANT);
            self.ages.push(AtomicU8::new(0));
        }
        self.spans[number as usize] = (start as u64) << LENGTH_BITS | length;
        self.ages[number as usize] = AtomicU8::new(0);
        self.numbers.insert_unique(widen(hash), (hash, number), |&(hash, _)| widen(hash));
        Some(number)
    }

    pub fn increment_ages(&mut self) {
        self.ages.iter_mut().map(AtomicU8::get_mut).for_each(|age| *age = age.saturating_add(1));
    }

    /// Resets the ages of the terms that are in use, and frees the terms that are older than
    /// `grace`.
    pub fn sweep(&mut self, is_in_use: impl Fn(u32) -> bool, grace: u8) {
        let before = self.numbers.len();
        self.numbers.retain(|&mut (_, number)| {
            let age = self.ages[number as usize].get_mut();
            if is_in_use(number) {
                *age = 0;
            }
            if *age > grace {
                self.spans[number as usize] = VACANT;
            }
            *age <= grace
        });
        if self.numbers.len() < before {
            self.compact();
        }
    }

    /// Gives back the memory of freed terms, and lists their numbers as free. The remaining entries
    /// move in `text`, but keep their numbers.
    fn compact(&mut self) {
        while self.spans.pop_if(|span| *span == VACANT).is_some() {}
        self.ages.truncate(self.spans.len());
        self.vacant = (0..self.spans.len() as u32)
            .rev()
            .filter(|&number| self.spans[number as usize] == VACANT)
            .collect();
        let mut text =
            String::with_capacity(self.spans.iter().map(|&span| range(span).len()).sum());
        for span in self.spans.iter_mut().filter(|span| **span != VACANT) {
            let entry = &self.text[range(*span)];
            *span = (text.len() as u64) << LENGTH_BITS | entry.len() as u64;
            text.push_str(entry);
        }
        self.text = text;
        self.spans.shrink_to_fit();
        self.ages.shrink_to_fit();
        self.numbers.shrink_to_fit(|&(hash, _)| widen(hash));
    }
}
