//! Letting a standing dataflow sleep through the commits that cannot affect it.
//!
//! # Idea
//!
//! A dataflow that has reported every commit can be put to sleep. It then gives its *wake patterns*, and
//! [detaches](crate::arrangement::IndexImport) from the indexes, so commits cost it nothing. The caller
//! must wake it after a commit that changes a quad which one of the patterns matches.
//!
//! A scan gives its own pattern. A join with a quad index gives one pattern for each key that its other
//! input has, since a quad with another key finds no partner. A half join gives none, since it ignores the
//! changes of its index.
//!
//! # Invariant
//!
//! A commit that matches no pattern would make no operator produce a row. So the dataflow's state, and with
//! it the patterns, stay as they are for as long as it sleeps.
//!
//! # Example
//!
//! ```text
//! :a :sequel+/:actor ?who      over  :a :sequel :b
//!
//! the scan                 :a :sequel _
//! the join in the loop     :b :sequel _
//! the join after it        :b :actor _
//! ```

use std::rc::Rc;

use differential_dataflow::trace::TraceReader;
use hashbrown::HashSet;
use timely::progress::Antichain;

use crate::arrangement::{BatchSlice, IndexImport, TraceHandle};
use crate::id::{Id, QuadPattern};
use crate::plan::IndexOrder;
use crate::quads::WorkerQuads;
use crate::time::ScopeTime;

/// A join with more keys than this on one worker is woken by any change to its part of the index.
const MOST_KEYS: usize = 1 << 12;

/// What a dataflow reads of the quads, on one worker. It is filled in as the dataflow is rendered.
#[derive(Default)]
pub(crate) struct QuadReads {
    imports: Vec<(IndexName, Rc<IndexImport>)>,
    patterns: Vec<QuadPattern>,
    joins: Vec<KeyedRead>,
}

/// One of a worker's indexes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct IndexName {
    pub order: IndexOrder,
    /// A graph that the index holds, if it is one of the exported indexes.
    pub exported_graph: Option<Id>,
}

/// A join with the rows of an index that start with a prefix.
struct KeyedRead {
    order: IndexOrder,
    prefix: Vec<Id>,
    key: usize,
    other_input: Box<dyn Fn() -> Vec<BatchSlice>>,
}

impl QuadReads {
    pub fn add_import(&mut self, index: IndexName, import: Rc<IndexImport>) {
        self.imports.push((index, import));
    }

    pub fn add_pattern(&mut self, pattern: QuadPattern) {
        self.patterns.push(pattern);
    }

    /// Records a join, on `key` columns, of some rows of an index with another arrangement.
    pub fn add_join<T: ScopeTime>(
        &mut self,
        (order, prefix): (IndexOrder, &[Id]),
        key: usize,
        mut other: TraceHandle<T>,
    ) {
        other.set_logical_compaction(Antichain::new().borrow());
        other.set_physical_compaction(Antichain::new().borrow());
        let other_input = Box::new(move || other.slices());
        self.joins.push(KeyedRead { order, prefix: prefix.to_vec(), key, other_input });
    }

    /// Detaches the dataflow from the indexes, and returns this worker's part of its wake patterns.
    pub fn fall_asleep(&self) -> Vec<QuadPattern> {
        self.imports.iter().for_each(|(_, import)| import.detach());
        let keyed = self.joins.iter().flat_map(KeyedRead::patterns);
        self.patterns.iter().copied().chain(keyed).collect()
    }

    /// Attaches the dataflow again. With `replays`, it is sent the changes of the latest epoch.
    pub fn wake(&self, quads: &mut WorkerQuads, replays: bool) {
        for (IndexName { order, exported_graph }, import) in &self.imports {
            quads.with_graph(*exported_graph, |indexes| {
                import.attach(indexes.agent(*order, replays));
            });
        }
    }
}

impl KeyedRead {
    fn patterns(&self) -> HashSet<QuadPattern> {
        let pattern = |key: &[Id]| self.order.pattern(self.prefix.iter().chain(key).copied());
        let mut patterns = HashSet::new();
        for batch in (self.other_input)() {
            let mut at = 0;
            while at < batch.len() {
                if patterns.len() == MOST_KEYS {
                    return [pattern(&[])].into();
                }
                let key = &batch.row(at)[..self.key];
                patterns.insert(pattern(key));
                at = batch.skip(at, key);
            }
        }
        patterns
    }
}
