//! Which standing queries are awake, and an index of the others by their wake patterns and their due times.
//!
//! A pattern fixes some of a quad's four positions. So a quad is looked up once for each combination of
//! positions that some pattern has, however many patterns there are.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};

use hashbrown::HashMap;
use sparflow_compiler::terms::{Dictionary, Id};
use sparflow_dataflows::{ClockTime, Quad, QuadPattern};

use crate::engine::registration::QueryRegistration;

/// Numbers the naps of all queries, in the order in which they began.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::engine) struct SleeperId(u64);

/// A bit for each position that a pattern fixes, and its ids, with the default id in the other positions.
type PatternKey = (u8, Quad);

fn key_of(positions: u8, quad: Quad) -> PatternKey {
    let masked = |at: usize| if positions >> at & 1 == 1 { quad[at] } else { Id::default() };
    (positions, std::array::from_fn(masked))
}

pub(super) struct Sleeper {
    query: Weak<QueryRegistration>,
    patterns: Vec<PatternKey>,
    /// When a row in one of its temporal filters comes due.
    due_time: Option<ClockTime>,
    /// A pattern may have a term that only the dataflow had computed. If that were freed, a write could
    /// give the term another id, and match no pattern.
    _root: Arc<Vec<Id>>,
}

impl Sleeper {
    pub fn new(
        query: Weak<QueryRegistration>,
        mut patterns: Vec<QuadPattern>,
        due_time: Option<ClockTime>,
        dictionary: &Dictionary,
    ) -> Self {
        patterns.sort_unstable();
        patterns.dedup();
        let ids = BTreeSet::from_iter(patterns.iter().flatten().flatten().copied());
        let key = |pattern: &QuadPattern| {
            let positions = (0..4).map(|at| u8::from(pattern[at].is_some()) << at).sum();
            (positions, pattern.map(Option::unwrap_or_default))
        };
        let patterns = patterns.iter().map(key).collect();
        Self { query, patterns, due_time, _root: dictionary.root(Vec::from_iter(ids)) }
    }
}

#[derive(Default)]
pub(in crate::engine) struct Sleepers {
    /// The queries that are awake, by address.
    awake: BTreeMap<usize, Weak<QueryRegistration>>,
    asleep: HashMap<SleeperId, Sleeper>,
    last_id: SleeperId,
    index: BTreeSet<(PatternKey, SleeperId)>,
    /// How many entries of the index fix each combination of positions.
    shapes: [usize; 16],
    due_times: BTreeSet<(ClockTime, SleeperId)>,
    /// The small sleepers that still have their dataflows.
    resident: BTreeSet<SleeperId>,
    /// The sleepers that the current commit affects. They have left the index already.
    affected: Vec<Weak<QueryRegistration>>,
}

impl Sleepers {
    pub fn add_awake(&mut self, query: &Arc<QueryRegistration>) {
        self.awake.insert(Arc::as_ptr(query).addr(), Arc::downgrade(query));
    }

    pub fn forget_awake(&mut self, queries: &[Arc<QueryRegistration>]) {
        for query in queries {
            self.awake.remove(&Arc::as_ptr(query).addr());
        }
    }

    pub fn awake(&self) -> Vec<Arc<QueryRegistration>> {
        self.awake.values().filter_map(Weak::upgrade).collect()
    }

    /// Every standing query.
    pub fn all(&self) -> Vec<Arc<QueryRegistration>> {
        let asleep = self.asleep.values().map(|sleeper| &sleeper.query);
        self.awake.values().chain(asleep).chain(&self.affected).filter_map(Weak::upgrade).collect()
    }

    /// How many queries are awake, and how many sleep or hibernate.
    pub fn counts(&self) -> [usize; 2] {
        [self.awake.len(), self.asleep.len()]
    }

    pub(super) fn add(&mut self, sleeper: Sleeper, may_hibernate: bool) -> SleeperId {
        self.last_id.0 += 1;
        for &pattern in &sleeper.patterns {
            self.index.insert((pattern, self.last_id));
            self.shapes[usize::from(pattern.0)] += 1;
        }
        self.due_times.extend(sleeper.due_time.map(|time| (time, self.last_id)));
        self.asleep.insert(self.last_id, sleeper);
        self.resident.extend(may_hibernate.then_some(self.last_id));
        self.last_id
    }

    /// Takes a sleeper out of the index, if it is still there, and returns its query.
    pub fn remove(&mut self, id: SleeperId) -> Option<Weak<QueryRegistration>> {
        let sleeper = self.asleep.remove(&id)?;
        for &pattern in &sleeper.patterns {
            self.index.remove(&(pattern, id));
            self.shapes[usize::from(pattern.0)] -= 1;
        }
        if let Some(time) = sleeper.due_time {
            self.due_times.remove(&(time, id));
        }
        self.resident.remove(&id);
        Some(sleeper.query)
    }

    /// Takes the oldest of the small sleepers that have their dataflows, if there are more than `most`.
    pub(super) fn pop_resident_beyond(
        &mut self,
        most: usize,
    ) -> Option<(SleeperId, Weak<QueryRegistration>)> {
        let id = (self.resident.len() > most).then(|| self.resident.pop_first())??;
        Some((id, self.asleep[&id].query.clone()))
    }

    /// Finds the sleepers that a change to these quads affects.
    pub fn note_changes(&mut self, quads: impl Iterator<Item = Quad>) {
        let shapes = Vec::from_iter((0..16).filter(|&shape| self.shapes[usize::from(shape)] > 0));
        let mut previous = [None; 16];
        for quad in quads {
            if self.index.is_empty() {
                return;
            }
            for key in shapes.iter().map(|&shape| key_of(shape, quad)) {
                if previous[usize::from(key.0)].replace(key) == Some(key) {
                    continue;
                }
                while let Some(&(_, id)) =
                    self.index.range((key, SleeperId(0))..).next().filter(|entry| entry.0 == key)
                {
                    let query = self.remove(id);
                    self.affected.extend(query);
                }
            }
        }
    }

    /// The earliest time that affects a sleeper.
    pub fn due_time(&self) -> Option<ClockTime> {
        self.due_times.first().map(|first| first.0)
    }

    /// Finds the sleepers that moving the clock to this time affects.
    pub fn note_time(&mut self, time: ClockTime) {
        while let Some(&(_, id)) = self.due_times.first().filter(|first| first.0 <= time) {
            let query = self.remove(id);
            self.affected.extend(query);
        }
    }

    pub(super) fn take_affected(&mut self) -> Vec<Weak<QueryRegistration>> {
        std::mem::take(&mut self.affected)
    }
}
