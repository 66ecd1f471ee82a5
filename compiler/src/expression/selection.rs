//! Finding the first few of many terms in the [order of values](super::order), without sorting them all.
//!
//! A sorted sample gives a *pivot* that about the wanted number of terms come before. One pass then compares
//! each term with the pivot, which copies nothing, and only those that it selects are sorted.

use std::cmp::Ordering;
use std::sync::Arc;

use sparflow_dataflows::CellOrder;

use super::order::TermSortKey;
use crate::interrupt::checkpoint;
use crate::terms::{Dictionary, Id};

const SAMPLES: usize = 512;

/// Of the items that have these terms, takes out about `wanted` that come before all the others. Items with
/// equal values stay together, and at least one is taken.
pub(super) fn take_first<T>(
    items: &mut Vec<T>,
    term: impl Fn(&T) -> Id,
    wanted: usize,
    descending: bool,
    dictionary: &Dictionary,
) -> Vec<T> {
    if items.len() / 4 < wanted.max(SAMPLES) {
        return std::mem::take(items);
    }
    let directed = |ordering: Ordering| if descending { ordering.reverse() } else { ordering };
    let stride = items.len() / SAMPLES;
    let sample =
        items.iter().step_by(stride).map(|item| TermSortKey::by_value(term(item), dictionary));
    let mut sample = Vec::from_iter(sample);
    // The margin makes it unlikely that too few are taken.
    let rank = 2 * wanted / stride + 2;
    let (_, pivot, _) =
        sample.select_nth_unstable_by(rank, |left, right| directed(left.cmp(right)));
    let mut last = None;
    let is_taken = |item: &mut T| {
        checkpoint();
        let id = term(item);
        last.take_if(|&mut (other, _)| other != id);
        last.get_or_insert_with(|| (id, directed(pivot.compare_term(id, dictionary)).is_le())).1
    };
    items.extract_if(.., is_taken).collect()
}

/// Some distinct terms, in groups of equal value and in the order of those values. They are sorted a batch
/// at a time, as they are asked for.
pub struct OrderedTerms<'a> {
    unsorted: Vec<Id>,
    /// The rest of the current batch, with the next term last.
    batch: Vec<(TermSortKey, Id)>,
    next_batch_size: usize,
    descending: bool,
    dictionary: &'a Dictionary,
}

impl<'a> OrderedTerms<'a> {
    /// `terms` may have repeats. About `expected` groups will be read.
    pub fn new(
        terms: Vec<Id>,
        expected: usize,
        descending: bool,
        dictionary: &'a Dictionary,
    ) -> Self {
        let unsorted = sorted_distinct(terms);
        Self {
            unsorted,
            batch: Vec::new(),
            next_batch_size: expected.max(SAMPLES),
            descending,
            dictionary,
        }
    }

    fn sort_next_batch(&mut self) {
        let Self { descending, dictionary, .. } = *self;
        let terms =
            take_first(&mut self.unsorted, |&id| id, self.next_batch_size, descending, dictionary);
        self.next_batch_size = self.next_batch_size.saturating_mul(16);
        let terms = terms.into_iter().inspect(|_| checkpoint());
        self.batch.extend(terms.map(|id| (TermSortKey::by_value(id, dictionary), id)));
        self.batch.sort_unstable();
        if !descending {
            self.batch.reverse();
        }
    }
}

impl Iterator for OrderedTerms<'_> {
    type Item = Vec<Id>;

    fn next(&mut self) -> Option<Vec<Id>> {
        if self.batch.is_empty() {
            self.sort_next_batch();
        }
        let (value, first) = self.batch.pop()?;
        let ties = std::iter::from_fn(|| self.batch.pop_if(|(other, _)| *other == value));
        Some([first].into_iter().chain(ties.map(|(_, id)| id)).collect())
    }
}

/// The order of values, as the workers use it.
pub(super) struct ValueOrder {
    pub descending: bool,
    pub dictionary: Arc<Dictionary>,
}

impl CellOrder for ValueOrder {
    fn nth(&self, cells: Vec<Id>, position: usize) -> Id {
        let position = if self.descending { cells.len() - 1 - position } else { position };
        let mut keyed = Vec::from_iter(
            cells.into_iter().map(|id| (TermSortKey::by_value(id, &self.dictionary), id)),
        );
        keyed.select_nth_unstable(position).1.1
    }

    fn comes_after(&self, cutoff: Id) -> Box<dyn Fn(Id) -> bool + '_> {
        let key = TermSortKey::by_value(cutoff, &self.dictionary);
        let after = if self.descending { Ordering::Less } else { Ordering::Greater };
        Box::new(move |id| key.compare_term(id, &self.dictionary) == after)
    }
}

/// In the order of their ids, terms are read from the dictionary with few cache misses.
fn sorted_distinct(mut ids: Vec<Id>) -> Vec<Id> {
    let words = ids.iter().max().map_or(0, |greatest| greatest.0 as usize / 64 + 1);
    if words > ids.len() {
        ids.sort_unstable();
        ids.dedup();
        return ids;
    }
    let mut bits = vec![0_u64; words];
    ids.drain(..).for_each(|id| bits[id.0 as usize / 64] |= 1 << (id.0 % 64));
    for (word, mut set) in (0..).zip(bits) {
        while set != 0 {
            ids.push(Id(64 * word + set.trailing_zeros()));
            set &= set - 1;
        }
    }
    ids
}
