//! The dictionary, which maps terms to ids and back.
//!
//! The [parent module](super) describes the ids, and [`gc`](super::gc) the freeing of terms.
//!
//! # Scratch dictionaries
//!
//! A one-shot query names and computes terms that nothing needs afterwards. It interns them in a
//! [scratch](Dictionary::scratch) dictionary: an overlay that reads through to its *base*, keeps
//! new terms to itself, and frees them all when it is dropped.
//!
//! Writes go on adding terms to the base meanwhile, and the two must never give one id to different
//! terms. So in each class the base numbers its terms from 0 up, and the overlay from the top down,
//! using at most half of the class. [`Dictionary::check_capacity`] fails if the two ranges meet.
//!
//! ```text
//! number    0     1     2    ...    2²⁶ - 2   2²⁶ - 1
//! base     "a"   "b"   -->
//! scratch                      <--    "y"       "x"
//! ```
//!
//! The reverse can happen: if a write now interns `"x"` in the base, that term has two ids. The
//! overlay keeps to its own, so a query with the constant `"x"` would miss the new quads.
//! [`Dictionary::conflicts_with_base`] detects this, and the engine then starts the query again on
//! the base itself.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::fast::RandomState;
use oxrdf::vocab::xsd;
use oxrdf::{LiteralRef, Term, TermRef, Triple};
use parking_lot::{Mutex, RwLock};
use sparflow_dataflows::{IdSet, Quad};

use super::entry::TermEntry;
use super::gc::{GcPin, HasIds, TermLease, TermRoots};
use super::shard::TermShard;
use super::{CLASS_SIZE, Id, UNBOUND, as_inline_integer};
use crate::error::{Error, Result};

/// The map between terms and ids, which the loaders and the workers share. Each class of ids has
/// its own lock, so threads seldom wait for each other.
pub struct Dictionary {
    /// One shard for each class.
    shards: Arc<[LockedShard]>,
    hasher: RandomState,
    /// Whether some term could not be given an id.
    exhausted: Arc<AtomicBool>,
    roots: Arc<Mutex<TermRoots>>,
    /// For a [scratch](Dictionary::scratch) dictionary, the dictionary that it overlays.
    base: Option<Arc<Dictionary>>,
    /// For a [leasing](Dictionary::leasing) dictionary, where it records the ids that it interns.
    lease: Option<TermLease>,
}

/// Converts between a slot in a scratch dictionary's shard, which counts up from 0, and the number
/// in the id, which counts down from the top of the class. It is its own inverse.
fn from_top(number: u32) -> u32 {
    CLASS_SIZE - 1 - number
}

/// A shard with its lock, aligned so that two locks never share a cache line.
#[derive(Default)]
#[repr(align(128))]
struct LockedShard(RwLock<TermShard>);

/// Terms that wait to be interned as a batch, which spares a bulk load most locking and cache
/// misses. See [`Dictionary::enqueue`].
#[derive(Default)]
pub struct TermQueue {
    /// The entries of the waiting terms, end to end.
    text: String,
    by_class: Vec<Vec<QueuedTerm>>,
    /// A buffer for [`TermShard::prefetch`].
    candidates: Vec<u32>,
}

struct QueuedTerm {
    hash: u32,
    /// Where the term's entry is in [`TermQueue::text`].
    range: Range<usize>,
    /// The number by which the caller knows the term.
    tag: usize,
}

impl Default for Dictionary {
    fn default() -> Self {
        let shards = (0..1 << Id::CLASS_BITS).map(|_| LockedShard::default()).collect();
        Self {
            shards,
            hasher: RandomState::default(),
            exhausted: Arc::default(),
            roots: Arc::default(),
            base: None,
            lease: None,
        }
    }
}

impl Dictionary {
    /// An overlay that knows all the terms of this dictionary, and whose own new terms are freed
    /// when it is dropped.
    pub fn scratch(self: &Arc<Self>) -> Self {
        let hasher = self.hasher.clone();
        let roots = Arc::clone(&self.roots);
        Self { hasher, roots, base: Some(Arc::clone(self)), ..Self::default() }
    }

    /// Another handle on the same dictionary, and a lease. Each term that passes through the
    /// handle's [`intern`](Self::intern) is kept for as long as the lease or the handle lives.
    /// Terms that go through a [`TermQueue`] are not leased.
    pub fn leasing(&self) -> (Self, TermLease) {
        let lease: TermLease = self.root(Mutex::default());
        let leasing = Self {
            shards: Arc::clone(&self.shards),
            hasher: self.hasher.clone(),
            exhausted: Arc::clone(&self.exhausted),
            roots: Arc::clone(&self.roots),
            base: self.base.clone(),
            lease: Some(Arc::clone(&lease)),
        };
        (leasing, lease)
    }

    /// Makes `value` a GC root: the terms of its ids are kept for as long as the result lives.
    pub fn root<T: HasIds + 'static>(&self, value: T) -> Arc<T> {
        let root = Arc::new(value);
        self.roots.lock().register(Arc::downgrade(&root) as _);
        root
    }

    /// Keeps every term that is in use from now on, until the pin is dropped.
    pub fn pin(&self) -> GcPin {
        self.roots.lock().pin()
    }

    /// Frees the terms that nothing refers to, by [mark and sweep](super::gc). Returns the number
    /// of ids that the marking visited, as a measure of its cost.
    ///
    /// `mark_live_ids` is given an exclusive bound on ids, and returns the ids that the workers
    /// hold. If it gives up and returns `None`, nothing is freed and the result is `None`.
    pub fn collect_garbage(
        &self,
        mark_live_ids: impl FnOnce(u64) -> Option<IdSet>,
    ) -> Option<usize> {
        // Ages go up before the marking, so a term that is interned during the marking has age 0 at
        // the sweep, and survives.
        self.shards.iter().for_each(|shard| shard.0.write().increment_ages());
        let numbers = self.shards.iter().map(|shard| shard.0.read().number_bound()).max();
        let in_use = mark_live_ids((numbers.unwrap_or(0) as u64) << Id::CLASS_BITS);
        let (roots, grace) = self.roots.lock().next_generation();
        let Some(mut in_use) = in_use else {
            // Any term may be in use, so all count as marked.
            self.shards.iter().for_each(|shard| shard.0.write().sweep(|_| true, 0));
            return None;
        };
        for root in roots {
            root.mark(&mut in_use);
        }
        for (class, shard) in (0..).zip(&*self.shards) {
            let is_in_use = |number| in_use.contains(Id(number << Id::CLASS_BITS | class));
            shard.0.write().sweep(is_in_use, grace);
        }
        Some(in_use.visited())
    }

    /// The number of terms, and about how many bytes they take. A scratch dictionary does not count
    /// its base.
    pub fn size(&self) -> (usize, usize) {
        let each = self.shards.iter().map(|shard| shard.0.read());
        each.fold((0, 0), |(count, bytes), terms| (count + terms.len(), bytes + terms.bytes()))
    }

    /// Whether one of this scratch dictionary's own terms has since been interned in the base too,
    /// and so has two ids.
    pub fn conflicts_with_base(&self) -> bool {
        self.own_and_base_shards().any(|(own, base)| {
            own.0.read().iter().any(|(entry, hash)| base.0.read().find(entry, hash).is_some())
        })
    }

    fn own_and_base_shards(&self) -> impl Iterator<Item = (&LockedShard, &LockedShard)> {
        self.base.iter().flat_map(|base| self.shards.iter().zip(&*base.shards))
    }

    /// The term's id, which is assigned now if the term is new. Once ids have run out this is
    /// [`UNBOUND`], and [`Dictionary::check_capacity`] fails.
    #[inline]
    pub fn intern<'a>(&self, term: impl Into<TermRef<'a>>) -> Id {
        self.intern_entry(TermEntry::of(term.into()))
    }

    pub fn intern_triple(&self, graph: Id, triple: &Triple) -> Quad {
        [
            graph,
            self.intern(&triple.subject),
            self.intern(&triple.predicate),
            self.intern(&triple.object),
        ]
    }

    fn intern_entry(&self, entry: TermEntry<'_>) -> Id {
        entry.inline_id().unwrap_or_else(|| {
            let (class, hash) = self.class_and_hash(entry);
            // The lease is locked first, so that a collection cannot mark it after the id is
            // assigned and before the id is recorded.
            let mut lease = self.lease.as_ref().map(|lease| lease.lock());
            let id = self.find_or_add(class, &mut self.shards[class].0.write(), entry, hash);
            if let Some(lease) = &mut lease {
                lease.push(id);
            }
            id
        })
    }

    /// Returns the term's id at once if the term is an inline integer. Any other term is added to
    /// `queue`, and [`Dictionary::intern_queued`] reports its id together with `tag`.
    #[inline]
    pub fn enqueue(&self, queue: &mut TermQueue, term: TermRef<'_>, tag: usize) -> Option<Id> {
        let entry = TermEntry::of(term);
        entry.inline_id().or_else(|| {
            let (class, hash) = self.class_and_hash(entry);
            let start = queue.text.len();
            entry.write(&mut queue.text);
            queue.by_class.resize_with(self.shards.len(), Vec::new);
            queue.by_class[class].push(QueuedTerm { hash, range: start..queue.text.len(), tag });
            None
        })
    }

    /// Interns the queued terms, taking each shard's lock once, and calls `found` with the tag and
    /// the id of each. `found` runs under that lock.
    pub fn intern_queued(&self, queue: &mut TermQueue, mut found: impl FnMut(usize, Id)) {
        for (class, waiting) in queue.by_class.iter_mut().enumerate() {
            if waiting.is_empty() {
                continue;
            }
            let mut terms = self.shards[class].0.write();
            terms.prefetch(waiting.iter().map(|term| term.hash), &mut queue.candidates);
            for QueuedTerm { hash, range, tag } in waiting.drain(..) {
                found(
                    tag,
                    self.find_or_add(class, &mut terms, TermEntry::read(&queue.text[range]), hash),
                );
            }
        }
        queue.text.clear();
    }

    /// The class that an entry belongs to, and its hash within that class's shard.
    #[inline]
    fn class_and_hash(&self, entry: TermEntry<'_>) -> (usize, u32) {
        let hash = self.hasher.hash_one(entry);
        let classes = entry.classes();
        // The high half of the hash is scaled to the number of classes, which needs no division.
        let offset = ((hash >> 32) * classes.len() as u64) >> 32;
        (classes.start as usize + offset as usize, hash as u32)
    }

    /// The id of an entry, where `terms` is the locked shard of its class. A scratch dictionary
    /// looks among its own terms before those of the base, so a term keeps the id that it was first
    /// given.
    #[inline]
    fn find_or_add(
        &self,
        class: usize,
        terms: &mut TermShard,
        entry: TermEntry<'_>,
        hash: u32,
    ) -> Id {
        let number = match &self.base {
            None => terms.find(entry, hash).or_else(|| terms.add(entry, hash)),
            Some(base) => (terms.find(entry, hash).map(from_top))
                .or_else(|| base.shards[class].0.read().find(entry, hash))
                .or_else(|| {
                    terms.add(entry, hash).filter(|&own| own < CLASS_SIZE / 2).map(from_top)
                }),
        };
        number.map(|number| Id(number << Id::CLASS_BITS | class as u32)).unwrap_or_else(|| {
            self.exhausted.store(true, Relaxed);
            UNBOUND
        })
    }

    /// Calls `read` with the term of `id`, without copying the term. Returns `None` if the id is a
    /// marker such as [`UNBOUND`], or is not in use. `read` runs under a shard's lock, so it must
    /// not call the dictionary.
    #[inline]
    pub fn with_term<R>(&self, id: Id, read: impl FnOnce(TermRef<'_>) -> R) -> Option<R> {
        if id.class() == UNBOUND.class() {
            return None;
        }
        if let Some(value) = as_inline_integer(id) {
            return Some(read(
                LiteralRef::new_typed_literal(&value.to_string(), xsd::INTEGER).into(),
            ));
        }
        let class = id.class() as usize;
        let number = id.0 >> Id::CLASS_BITS;
        // A scratch dictionary's own numbers are in the upper half of the class. Testing that first
        // spares nearly every term of the base a second lock.
        let is_own = || {
            number >= CLASS_SIZE / 2
                && (from_top(number) as usize) < self.shards[class].0.read().number_bound()
        };
        let (owner, number) = match &self.base {
            None => (self, number),
            Some(_) if is_own() => (self, from_top(number)),
            Some(base) => (&**base, number),
        };
        Some(read(owner.shards[class].0.read().entry(number)?.term()))
    }

    pub fn term(&self, id: Id) -> Option<Term> {
        self.with_term(id, |term| term.into_owned())
    }

    /// Fails if any term has been left without an id, or if the ids of a scratch dictionary have
    /// met those of its base. Nothing computed since then can be trusted.
    pub fn check_capacity(&self) -> Result<()> {
        let size = |shard: &LockedShard| shard.0.read().number_bound();
        let overlap = |(own, base)| size(own) > 0 && size(own) + size(base) > CLASS_SIZE as usize;
        if self.exhausted.load(Relaxed) || self.own_and_base_shards().any(overlap) {
            return Err(Error::limit(
                "the limit on distinct terms is reached, or a term is over 1 GiB",
            ));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::terms::Kinds;

    #[test]
    fn terms_come_back_as_written_with_ids_of_their_kind() {
        let integer = |text| format!("\"{text}\"^^{}", xsd::INTEGER);
        let mut texts =
            ["7", "007", "+7", "-7", "0", "-0", "67108863", "67108864", ""].map(integer).to_vec();
        texts.extend(
            ["<a:7>", "_:7", "\"7\"", "\"\"", "\"2 7\"@en", "\"7\"^^<a:é>"].map(String::from),
        );
        let dictionary = Dictionary::default();
        let mut ids = HashSet::new();
        for text in texts {
            let term: Term = text.parse().unwrap();
            let id = dictionary.intern(&term);
            assert!(ids.insert(id), "{text} shares an id");
            assert_eq!(dictionary.intern(&term), id);
            assert_eq!(Kinds::IRI.has(id), term.is_named_node());
            assert_eq!(Kinds::BLANK.has(id), term.is_blank_node());
            assert_eq!(Kinds::LITERAL.has(id), term.is_literal());
            assert_eq!(dictionary.term(id), Some(term));
        }
    }

    #[test]
    fn only_what_nothing_keeps_is_collected() {
        let dictionary = Dictionary::default();
        let intern =
            |dictionary: &Dictionary, text: &str| dictionary.intern(LiteralRef::from(text));
        let (leasing, lease) = dictionary.leasing();
        let [stored, held, loose] =
            ["stored", "held", "loose"].map(|text| intern(&dictionary, text));
        let leased = intern(&leasing, "leased");
        let holder = dictionary.root(vec![held]);
        let survivors = || {
            dictionary.collect_garbage(|bound| {
                let mut ids = IdSet::below(bound);
                ids.add(&[stored]);
                Some(ids)
            });
            [stored, held, leased, loose].map(|id| dictionary.term(id).is_some())
        };
        let pin = dictionary.pin();
        assert_eq!([survivors(), survivors()], [[true; 4]; 2]);
        drop(pin);
        assert_eq!(survivors(), [true, true, true, false]);
        drop((holder, lease, leasing));
        assert_eq!((survivors(), dictionary.size().0), ([true, false, false, false], 1));
        assert_eq!(intern(&dictionary, "stored"), stored);
    }

    #[test]
    fn a_scratch_dictionary_leaves_its_base_alone() {
        let [old, new, later] =
            ["old", "new", "later"].map(|text| Term::from(LiteralRef::from(text)));
        let base = Arc::new(Dictionary::default());
        let old_id = base.intern(&old);
        let scratch = base.scratch();
        let new_id = scratch.intern(&new);
        let later_id = base.intern(&later);
        for (term, id) in [(&old, old_id), (&new, new_id), (&later, later_id)] {
            assert_eq!((scratch.intern(term), scratch.term(id).as_ref()), (id, Some(term)));
        }
        assert!(!scratch.conflicts_with_base());
        assert_ne!(base.intern(&new), new_id);
        assert!(scratch.conflicts_with_base());
        assert_eq!(scratch.intern(&new), new_id);
    }
}
