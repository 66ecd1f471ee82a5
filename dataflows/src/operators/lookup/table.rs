//! Random access by key to an arrangement that is complete.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::arrangement::BatchSlice;
use crate::id::Id;
use crate::metrics::{MemoryCharge, OperatorMeter};

/// Finds the rows of a key. At first it searches each batch as it is. When that has cost as much as
/// preparing would, it prepares: it adds the batches up into one, and builds a [`BucketDirectory`].
/// So a point query pays nothing for the size of the arrangement, and a large query has
/// constant-time probes.
///
/// Clones can be used on other workers. The first that needs to prepare does so for all.
#[derive(Clone)]
pub(crate) struct LookupTable {
    batches: Vec<BatchSlice>,
    /// What is left to spend on searches before preparing.
    search_budget: usize,
    /// All the rows, once the table is prepared. Until then, the matches of the latest search.
    rows: Option<BatchSlice>,
    directory: Option<BucketDirectory>,
    prepared: Arc<OnceLock<PreparedRows>>,
    meter: OperatorMeter,
}

struct PreparedRows {
    rows: Option<BatchSlice>,
    directory: Option<BucketDirectory>,
    _memory: MemoryCharge,
}

impl LookupTable {
    /// The cost of a binary search, in rows that could be prepared instead.
    const SEARCH_COST: usize = 64;

    pub fn new(meter: OperatorMeter) -> Self {
        Self {
            batches: Vec::new(),
            search_budget: 0,
            rows: None,
            directory: None,
            prepared: Arc::default(),
            meter,
        }
    }

    pub fn add(&mut self, batch: BatchSlice) {
        self.search_budget += batch.len();
        self.batches.push(batch);
    }

    /// Brings into the cache the rows for keys that start with these cells. In a short loop of
    /// independent reads the cache misses overlap, where one search after another would wait for
    /// each in turn.
    pub fn prefetch(&self, firsts: impl Iterator<Item = Id>) {
        if let (Some(rows), Some(directory)) = (&self.rows, &self.directory) {
            let cells = firsts
                .map(|first| rows.row(directory.bucket_of(first).start.min(rows.len() - 1))[0].0);
            std::hint::black_box(cells.fold(0, u32::wrapping_add));
        }
    }

    /// The rows that start with `key`, if any. Each occurs once, with a positive count.
    #[inline]
    pub fn find(&mut self, key: &[Id]) -> Option<(&BatchSlice, Range<usize>)> {
        if !self.batches.is_empty() {
            self.search_or_prepare(key);
        }
        let rows = self.rows.as_ref()?;
        let matches = match (&self.directory, key.first()) {
            (Some(directory), Some(&first)) => rows.find_within(directory.bucket_of(first), key),
            _ => rows.find(key),
        };
        (!matches.is_empty()).then_some((rows, matches))
    }

    fn search_or_prepare(&mut self, key: &[Id]) {
        let meter = &self.meter;
        if self.search_budget == 0 {
            let batches = std::mem::take(&mut self.batches);
            let prepared = self.prepared.get_or_init(|| {
                let rows = BatchSlice::sum(&batches, meter);
                let directory = rows.as_ref().and_then(BucketDirectory::new);
                let bytes = directory.as_ref().map_or(0, |all| size_of_val(&*all.starts));
                PreparedRows { rows, directory, _memory: meter.charge_memory(bytes) }
            });
            (self.rows, self.directory) = (prepared.rows.clone(), prepared.directory.clone());
            return;
        }
        let parts = self.batches.iter().map(|batch| batch.subslice(batch.find(key)));
        let parts: Vec<_> = parts.filter(|part| part.len() > 0).collect();
        let found: usize = parts.iter().map(BatchSlice::len).sum();
        self.search_budget = self.search_budget.saturating_sub(Self::SEARCH_COST + found);
        self.rows = BatchSlice::sum(&parts, meter);
    }
}

/// Maps the high bits of a row's first cell to the range of rows that have those bits. Ids are
/// handed out densely, so each bucket holds few keys.
#[derive(Clone)]
struct BucketDirectory {
    least: u32,
    shift: u32,
    starts: Arc<[u32]>,
}

impl BucketDirectory {
    fn new(rows: &BatchSlice) -> Option<Self> {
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
    fn bucket_of(&self, first: Id) -> Range<usize> {
        let Some(offset) = first.0.checked_sub(self.least) else { return 0..0 };
        match self.starts.get((offset >> self.shift) as usize..) {
            Some(&[start, end, ..]) => start as usize..end as usize,
            _ => 0..0,
        }
    }
}
