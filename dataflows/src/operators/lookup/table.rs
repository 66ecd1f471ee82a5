//! Random access to a finished index.

use std::ops::Range;

use crate::id::Id;
use crate::index::Slice;
use crate::meter::{Holding, Meter};

/// Searches the batches as they are, until that has cost as much as preparing them would. A point
/// query then pays nothing for the size of the index, and a large one has constant-time probes.
pub(super) struct Table {
    batches: Vec<Slice>,
    /// What is left to spend on searches before preparing.
    patience: usize,
    /// All the rows once prepared, and until then the latest matches.
    rows: Option<Slice>,
    directory: Option<Directory>,
    holding: Holding,
}

impl Table {
    /// The cost of a binary search, in rows that could be prepared instead.
    const SEARCH_COST: usize = 64;

    pub fn new(meter: &Meter) -> Self {
        Self {
            batches: Vec::new(),
            patience: 0,
            rows: None,
            directory: None,
            holding: meter.holding(0),
        }
    }

    pub fn add(&mut self, batch: Slice) {
        self.patience += batch.len();
        self.batches.push(batch);
    }

    /// Reads what finding keys that start with these cells will read. In a short loop of independent
    /// reads the cache misses overlap, where one search after another would wait for each in turn.
    pub fn warm(&self, firsts: impl Iterator<Item = Id>) {
        if let (Some(rows), Some(directory)) = (&self.rows, &self.directory) {
            let cells = firsts
                .map(|first| rows.row(directory.around(first).start.min(rows.len() - 1))[0].0);
            std::hint::black_box(cells.fold(0, u32::wrapping_add));
        }
    }

    /// The rows that start with `key`, if any. Each stands once, with a positive count.
    #[inline]
    pub fn find(&mut self, key: &[Id]) -> Option<(&Slice, Range<usize>)> {
        if !self.batches.is_empty() {
            self.search_or_prepare(key);
        }
        let rows = self.rows.as_ref()?;
        let matches = match (&self.directory, key.first()) {
            (Some(directory), Some(&first)) => rows.find_within(directory.around(first), key),
            _ => rows.find(key),
        };
        (!matches.is_empty()).then_some((rows, matches))
    }

    fn search_or_prepare(&mut self, key: &[Id]) {
        let meter = self.holding.meter();
        if self.patience == 0 {
            self.rows = Slice::total(&std::mem::take(&mut self.batches), meter);
            self.directory = self.rows.as_ref().and_then(Directory::new);
            self.holding.resize(self.directory.as_ref().map_or(0, |all| size_of_val(&*all.starts)));
            return;
        }
        let parts = self.batches.iter().map(|batch| batch.part(batch.find(key)));
        let parts: Vec<_> = parts.filter(|part| part.len() > 0).collect();
        let found: usize = parts.iter().map(Slice::len).sum();
        self.patience = self.patience.saturating_sub(Self::SEARCH_COST + found);
        self.rows = Slice::total(&parts, meter);
    }
}

/// Where the rows start whose first cell has given high bits. Ids are handed out densely, so each
/// bucket holds few keys.
struct Directory {
    least: u32,
    shift: u32,
    starts: Box<[u32]>,
}

impl Directory {
    fn new(rows: &Slice) -> Option<Self> {
        let count = u32::try_from(rows.len()).ok()?;
        let least = rows.row(0).first()?.0;
        let span = rows.row(rows.len() - 1)[0].0 - least;
        let shift = (span / count).checked_ilog2().map_or(0, |bits| (bits + 1).min(31));
        let mut starts = Vec::with_capacity((span >> shift) as usize + 2);
        for at in 0..count {
            let bucket = (rows.row(at as usize)[0].0 - least) >> shift;
            starts.resize(bucket as usize + 1, at);
        }
        starts.push(count);
        Some(Self { least, shift, starts: starts.into() })
    }

    #[inline]
    fn around(&self, first: Id) -> Range<usize> {
        let Some(offset) = first.0.checked_sub(self.least) else { return 0..0 };
        match self.starts.get((offset >> self.shift) as usize..) {
            Some(&[start, end, ..]) => start as usize..end as usize,
            _ => 0..0,
        }
    }
}
