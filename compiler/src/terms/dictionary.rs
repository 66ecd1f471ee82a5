//! The table between terms and ids.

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

use super::entry::Entry;
use super::roots::{GcPin, HasIds, Roots, TermLease};
use super::shard::Terms;
use super::{CLASS_SIZE, Id, UNBOUND, inlined_integer};
use crate::error::{Error, Result};

/// Shared by the loaders and the workers. Each class of id has its own lock, so they seldom wait.
pub struct Dictionary {
    shards: Arc<[Shard]>,
    hasher: RandomState,
    exhausted: Arc<AtomicBool>,
    roots: Arc<Mutex<Roots>>,
    /// What a [scratch](Dictionary::scratch) dictionary adds to.
    base: Option<Arc<Dictionary>>,
    lease: Option<TermLease>,
}

/// A scratch dictionary numbers its own terms from the top down, so that its base can go on growing.
fn mirror(number: u32) -> u32 {
    CLASS_SIZE - 1 - number
}

/// Aligned so that two locks never share a cache line.
#[derive(Default)]
#[repr(align(128))]
struct Shard(RwLock<Terms>);

/// Terms that wait to be interned together.
#[derive(Default)]
pub struct TermQueue {
    text: String,
    /// For each class, the hash, the entry and the caller's tag of each term.
    by_class: Vec<Vec<(u32, Range<usize>, usize)>>,
    candidates: Vec<u32>,
}

impl Default for Dictionary {
    fn default() -> Self {
        let shards = (0..1 << Id::CLASS_BITS).map(|_| Shard::default()).collect();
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
    /// A dictionary that knows all of this one's terms, and whose new ones are freed with it.
    pub fn scratch(self: &Arc<Self>) -> Self {
        let (hasher, roots) = (self.hasher.clone(), Arc::clone(&self.roots));
        Self { hasher, roots, base: Some(Arc::clone(self)), ..Self::default() }
    }

    /// The same dictionary, but each term that it interns is kept for as long as the lease is.
    pub fn leasing(&self) -> (Self, TermLease) {
        let (Self { shards, hasher, exhausted, roots, base, .. }, lease) =
            (self, self.root(Mutex::default()));
        let (shards, hasher, exhausted, roots) =
            (shards.clone(), hasher.clone(), exhausted.clone(), roots.clone());
        (
            Self {
                shards,
                hasher,
                exhausted,
                roots,
                base: base.clone(),
                lease: Some(Arc::clone(&lease)),
            },
            lease,
        )
    }

    /// Keeps the terms of something for as long as the result lives.
    pub fn root<T: HasIds + 'static>(&self, holder: T) -> Arc<T> {
        let held = Arc::new(holder);
        self.roots.lock().root(Arc::downgrade(&held) as _);
        held
    }

    pub fn pin(&self) -> GcPin {
        self.roots.lock().pin()
    }

    /// Frees the terms that nothing refers to, and tells how many ids it looked at. `census` is
    /// given a bound on ids, and finds those that the workers have, unless it gives up.
    pub fn collect(&self, mark_live_ids: impl FnOnce(u64) -> Option<IdSet>) -> Option<usize> {
        // From here on, looking a term up saves it.
        self.shards.iter().for_each(|shard| shard.0.write().grow_older());
        let numbers = self.shards.iter().map(|shard| shard.0.read().bound()).max();
        let in_use = mark_live_ids((numbers.unwrap_or(0) as u64) << Id::CLASS_BITS);
        let (held, grace) = self.roots.lock().advance();
        let Some(mut in_use) = in_use else {
            self.shards.iter().for_each(|shard| shard.0.write().sweep(|_| true, 0));
            return None;
        };
        held.into_iter().for_each(|held| held.declare(&mut in_use));
        for (class, shard) in (0..).zip(&*self.shards) {
            shard
                .0
                .write()
                .sweep(|number| in_use.contains(Id(number << Id::CLASS_BITS | class)), grace);
        }
        Some(in_use.visited())
    }

    /// The number of its terms, and about the memory that they take.
    pub fn size(&self) -> (usize, usize) {
        let each = self.shards.iter().map(|shard| shard.0.read());
        each.fold((0, 0), |(count, bytes), terms| (count + terms.len(), bytes + terms.bytes()))
    }

    /// Whether the base has since given an id of its own to one of this dictionary's terms.
    pub fn conflicts_with_base(&self) -> bool {
        self.own_and_base_shards().any(|(own, base)| {
            own.0.read().iter().any(|(entry, hash)| base.0.read().find(entry, hash).is_some())
        })
    }

    fn own_and_base_shards(&self) -> impl Iterator<Item = (&Shard, &Shard)> {
        self.base.iter().flat_map(|base| self.shards.iter().zip(&*base.shards))
    }

    /// The term's id. Once ids have run out this is [`UNBOUND`], and [`Dictionary::check`] fails.
    #[inline]
    pub fn intern<'a>(&self, term: impl Into<TermRef<'a>>) -> Id {
        self.intern_entry(Entry::of(term.into()))
    }

    pub fn intern_triple(&self, graph: Id, triple: &Triple) -> Quad {
        [
            graph,
            self.intern(&triple.subject),
            self.intern(&triple.predicate),
            self.intern(&triple.object),
        ]
    }

    fn intern_entry(&self, entry: Entry<'_>) -> Id {
        entry.inline_id().unwrap_or_else(|| {
            let (class, hash) = self.locate(entry);
            // The lock keeps a collection from coming between the two steps.
            let mut lease = self.lease.as_ref().map(|lease| lease.lock());
            let id = self.id(class, &mut self.shards[class].0.write(), entry, hash);
            lease.iter_mut().for_each(|lease| lease.push(id));
            id
        })
    }

    /// Gives the id at once if the term needs no entry, and else leaves it to [`Dictionary::drain`].
    #[inline]
    pub fn enqueue(&self, queue: &mut TermQueue, term: TermRef<'_>, tag: usize) -> Option<Id> {
        let entry = Entry::of(term);
        entry.inline_id().or_else(|| {
            let ((class, hash), start) = (self.locate(entry), queue.text.len());
            entry.write(&mut queue.text);
            queue.by_class.resize_with(self.shards.len(), Vec::new);
            queue.by_class[class].push((hash, start..queue.text.len(), tag));
            None
        })
    }

    /// Interns the waiting terms, taking each lock once, and shows each one's tag and id.
    pub fn drain(&self, queue: &mut TermQueue, mut found: impl FnMut(usize, Id)) {
        for (class, waiting) in
            queue.by_class.iter_mut().enumerate().filter(|class| !class.1.is_empty())
        {
            let mut terms = self.shards[class].0.write();
            terms.warm(waiting.iter().map(|term| term.0), &mut queue.candidates);
            for (hash, range, tag) in waiting.drain(..) {
                found(tag, self.id(class, &mut terms, Entry::read(&queue.text[range]), hash));
            }
        }
        queue.text.clear();
    }

    /// An entry's class, and its hash within that.
    #[inline]
    fn locate(&self, entry: Entry<'_>) -> (usize, u32) {
        let (hash, classes) = (self.hasher.hash_one(entry), entry.classes());
        (
            classes.start as usize + (((hash >> 32) * classes.len() as u64) >> 32) as usize,
            hash as u32,
        )
    }

    /// Its own terms come before those of the base, so a term keeps the id that it was first given.
    #[inline]
    fn id(&self, class: usize, terms: &mut Terms, entry: Entry<'_>, hash: u32) -> Id {
        let number = match &self.base {
            None => terms.find(entry, hash).or_else(|| terms.add(entry, hash)),
            Some(base) => (terms.find(entry, hash).map(mirror))
                .or_else(|| base.shards[class].0.read().find(entry, hash))
                .or_else(|| terms.add(entry, hash).filter(|&own| own < CLASS_SIZE / 2).map(mirror)),
        };
        number.map(|number| Id(number << Id::CLASS_BITS | class as u32)).unwrap_or_else(|| {
            self.exhausted.store(true, Relaxed);
            UNBOUND
        })
    }

    /// Shows the term of an id, if it has one. `read` must not call the dictionary.
    #[inline]
    pub fn with<R>(&self, id: Id, read: impl FnOnce(TermRef<'_>) -> R) -> Option<R> {
        if id.class() == UNBOUND.class() {
            return None;
        }
        if let Some(value) = inlined_integer(id) {
            return Some(read(
                LiteralRef::new_typed_literal(&value.to_string(), xsd::INTEGER).into(),
            ));
        }
        let (class, number) = (id.class() as usize, id.0 >> Id::CLASS_BITS);
        // The first test spares nearly every term of the base a second lock.
        let is_own = || {
            number >= CLASS_SIZE / 2
                && (mirror(number) as usize) < self.shards[class].0.read().bound()
        };
        let (holder, number) = match &self.base {
            None => (self, number),
            Some(_) if is_own() => (self, mirror(number)),
            Some(base) => (&**base, number),
        };
        Some(read(holder.shards[class].0.read().entry(number)?.term()))
    }

    pub fn term(&self, id: Id) -> Option<Term> {
        self.with(id, |term| term.into_owned())
    }

    /// Fails if any term has been left without an id. Nothing computed since can be trusted.
    pub fn check(&self) -> Result<()> {
        let size = |shard: &Shard| shard.0.read().bound();
        let have_met = |(own, base)| size(own) > 0 && size(own) + size(base) > CLASS_SIZE as usize;
        if self.exhausted.load(Relaxed) || self.own_and_base_shards().any(have_met) {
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
        let (leased, holder) = (intern(&leasing, "leased"), dictionary.root(vec![held]));
        let survivors = || {
            dictionary.collect(|bound| {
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
        let (old_id, scratch) = (base.intern(&old), base.scratch());
        let (new_id, later_id) = (scratch.intern(&new), base.intern(&later));
        for (term, id) in [(&old, old_id), (&new, new_id), (&later, later_id)] {
            assert_eq!((scratch.intern(term), scratch.term(id).as_ref()), (id, Some(term)));
        }
        assert!(!scratch.conflicts_with_base());
        assert_ne!(base.intern(&new), new_id);
        assert!(scratch.conflicts_with_base());
        assert_eq!(scratch.intern(&new), new_id);
    }
}
