//! The terms of one class of ids.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use hashbrown::HashTable;

use super::CLASS_SIZE;
use super::entry::Entry;

/// The low bits of a place hold the entry's length, and the others its start.
const LENGTH_BITS: u32 = 30;
/// The place of a number that has no term. No entry is empty.
const VACANT: u64 = 0;
/// About what a term takes beside its text.
const OVERHEAD: usize = 24;

#[derive(Default)]
pub(super) struct Terms {
    text: String,
    /// Where each number's entry is in `text`.
    places: Vec<u64>,
    /// For how many collections each term has been neither found in use nor looked up.
    ages: Vec<AtomicU8>,
    /// Each term's hash and number. With the hash at hand, growing reads no text.
    numbers: HashTable<(u32, u32)>,
    /// The least is last, so that the numbers in use stay dense.
    vacant: Vec<u32>,
}

/// The table looks at both ends of a 64-bit hash.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

fn range(place: u64) -> std::ops::Range<usize> {
    let start = (place >> LENGTH_BITS) as usize;
    start..start + (place & ((1 << LENGTH_BITS) - 1)) as usize
}

impl Terms {
    /// All its numbers are below this.
    pub fn bound(&self) -> usize {
        self.places.len()
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + OVERHEAD * self.len()
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    /// Each term, with its hash.
    pub fn iter(&self) -> impl Iterator<Item = (Entry<'_>, u32)> {
        self.numbers.iter().filter_map(|&(hash, number)| Some((self.entry(number)?, hash)))
    }

    /// Reads what looking up these hashes will read. In short loops of independent reads the cache
    /// misses overlap, where one lookup after another would wait for each in turn.
    pub fn warm(&self, hashes: impl Iterator<Item = u32>, numbers: &mut Vec<u32>) {
        numbers.clear();
        numbers.extend(
            hashes.filter_map(|hash| {
                Some(self.numbers.find(widen(hash), |known| known.0 == hash)?.1)
            }),
        );
        let last_bytes = numbers
            .iter()
            .map(|&number| self.text.as_bytes()[range(self.places[number as usize]).end - 1]);
        std::hint::black_box(last_bytes.fold(0, u8::wrapping_add));
    }

    #[inline]
    pub fn entry(&self, number: u32) -> Option<Entry<'_>> {
        let place = *self.places.get(number as usize).filter(|&&place| place != VACANT)?;
        Some(Entry::read(&self.text[range(place)]))
    }

    #[inline]
    pub fn find(&self, entry: Entry<'_>, hash: u32) -> Option<u32> {
        let is_same =
            |&(other, number): &(u32, u32)| other == hash && self.entry(number) == Some(entry);
        let number = self.numbers.find(widen(hash), is_same)?.1;
        self.ages[number as usize].store(0, Relaxed);
        Some(number)
    }

    /// Absent if there is no number left, or the term is too long.
    #[inline]
    pub fn add(&mut self, entry: Entry<'_>, hash: u32) -> Option<u32> {
        let start = self.text.len();
        entry.write(&mut self.text);
        let (length, next) = ((self.text.len() - start) as u64, self.places.len() as u32);
        let fits = length >> LENGTH_BITS == 0 && (start as u64) >> (u64::BITS - LENGTH_BITS) == 0;
        let number = fits
            .then(|| self.vacant.pop().unwrap_or(next))
            .filter(|&number| number < CLASS_SIZE)?;
        if number == next {
            self.places.push(VACANT);
            self.ages.push(AtomicU8::new(0));
        }
        (self.places[number as usize], self.ages[number as usize]) =
            ((start as u64) << LENGTH_BITS | length, AtomicU8::new(0));
        self.numbers.insert_unique(widen(hash), (hash, number), |known| widen(known.0));
        Some(number)
    }

    pub fn grow_older(&mut self) {
        self.ages.iter_mut().map(AtomicU8::get_mut).for_each(|age| *age = age.saturating_add(1));
    }

    /// Frees the terms that are not in use and are older than `grace`.
    pub fn sweep(&mut self, is_in_use: impl Fn(u32) -> bool, grace: u8) {
        let before = self.numbers.len();
        self.numbers.retain(|&mut (_, number)| {
            let age = self.ages[number as usize].get_mut();
            *age = if is_in_use(number) { 0 } else { *age };
            if *age > grace {
                self.places[number as usize] = VACANT;
            }
            *age <= grace
        });
        if self.numbers.len() < before {
            self.close_gaps();
        }
    }

    fn close_gaps(&mut self) {
        while self.places.pop_if(|place| *place == VACANT).is_some() {}
        self.ages.truncate(self.places.len());
        self.vacant = (0..self.places.len() as u32)
            .rev()
            .filter(|&number| self.places[number as usize] == VACANT)
            .collect();
        let mut text =
            String::with_capacity(self.places.iter().map(|&place| range(place).len()).sum());
        for place in self.places.iter_mut().filter(|place| **place != VACANT) {
            let entry = &self.text[range(*place)];
            *place = (text.len() as u64) << LENGTH_BITS | entry.len() as u64;
            text.push_str(entry);
        }
        self.text = text;
        self.places.shrink_to_fit();
        self.ages.shrink_to_fit();
        self.numbers.shrink_to_fit(|known| widen(known.0));
    }
}
