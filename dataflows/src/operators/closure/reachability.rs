//! The nodes that each source reaches, as edges and seeds come and go.
//!
//! # Idea
//!
//! Counting a node's derivations is not enough for deletions, since the nodes of a cycle would keep each
//! other. So each node gets a *rank* when its source reaches it, which is higher than all before. Its
//! *supports* are the derivations from a seed or from a node of lower rank, and those cannot form a cycle.
//!
//! A node that loses its last support is removed, which may take the last support from others. Then each
//! absent node that still has some derivation is added with a new rank, and gives derivations to others.
//! This is delete and rederive, but it deletes only where no earlier derivation is left, and the counts
//! spare it from searching for derivations.
//!
//! # Invariant
//!
//! Between ticks, a node is present exactly if it has a derivation, and then it has a support. By
//! induction on rank, the present nodes are exactly those that a path leads to.
//!
//! # Example
//!
//! One source has the seed `a`, and the edges are a→b, a→c, b→c and c→b. The edge a→b is deleted.
//!
//! ```text
//!                       a: rank, supports, derivations     b           c
//! before                1, 1, 1                            2, 1, 2     3, 2, 2
//! a→b goes              1, 1, 1                            2, 0, 1     3, 2, 2
//! b is removed          1, 1, 1                            -, 0, 1     3, 1, 1
//! b is added again      1, 1, 1                            4, 1, 1     3, 1, 2
//! ```

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use hashbrown::HashMap;

use crate::gc::{GcRoot, IdSet};
use crate::id::{Diff, Id};
use crate::updates::Updates;

/// How many derivations [`Reachability::settle`] follows in one call.
const STEPS: usize = 4096;
/// A B-tree's nodes are on average this many percent full.
const FILL_PERCENT: usize = 60;
/// The rank of a seed, and of a node that is absent.
const NO_RANK: u64 = 0;

/// The one or two cells of a node, as one number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(Rust, packed(4))]
struct GraphNode(u64);

impl GraphNode {
    fn new(cells: &[Id]) -> Self {
        Self(cells.iter().fold(0, |packed, id| packed << 32 | u64::from(id.0)))
    }

    fn cells(self) -> [Id; 2] {
        [Id((self.0 >> 32) as u32), Id(self.0 as u32)]
    }
}

/// How one source reaches one node.
#[derive(Clone, Copy, Default, PartialEq)]
struct Reach {
    rank: u64,
    supports: u32,
    derivations: u32,
}

/// A derivation of a node that has come or gone, with the rank of what it comes from.
struct DerivationChange {
    node: GraphNode,
    rank: u64,
    sign: i32,
}

impl Reach {
    /// Counts may pass through negative values within a tick, so they wrap.
    fn count(&mut self, from_rank: u64, sign: i32) {
        self.derivations = self.derivations.wrapping_add_signed(sign);
        if from_rank < self.rank {
            self.supports = self.supports.wrapping_add_signed(sign);
        }
    }
}

pub(super) struct Reachability {
    key: usize,
    edges: BTreeMap<(GraphNode, GraphNode), Diff>,
    seeds: BTreeMap<(GraphNode, Id), Diff>,
    reached: BTreeMap<(GraphNode, Id), Reach>,
    last_rank: u64,
    /// The edges that this tick has added or removed, whose sources have not all been told yet. Each has the
    /// first source that has not.
    changed_edges: Vec<(GraphNode, GraphNode, i32, Id)>,
    /// The direct effects of this tick, by source.
    changes: BTreeMap<Id, Vec<DerivationChange>>,
    change_count: usize,
    repair: SourceRepair,
}

/// The work on one source. It has a small table of its own, since it comes back to the same nodes often.
#[derive(Default)]
struct SourceRepair {
    source: Id,
    /// The position in `nodes` of each node.
    positions: HashMap<GraphNode, usize>,
    /// Each node that has been touched, as it is now and as it was.
    nodes: Vec<(GraphNode, Reach, Reach)>,
    changes: Vec<DerivationChange>,
    /// The positions of nodes that may have no support, and of those that may have to be added.
    doubtful: Vec<usize>,
    candidates: VecDeque<usize>,
}

/// Adds to a count, and returns 1 or -1 if that has made it positive or ended that.
fn toggle<K: Ord>(counts: &mut BTreeMap<K, Diff>, key: K, diff: Diff) -> Option<i32> {
    let before = match counts.entry(key) {
        Entry::Vacant(vacancy) => {
            vacancy.insert(diff);
            0
        }
        Entry::Occupied(count) if count.get().wrapping_add(diff) == 0 => count.remove(),
        Entry::Occupied(mut count) => count.insert(count.get().wrapping_add(diff)),
    };
    Some(i32::from(before.wrapping_add(diff) > 0) - i32::from(before > 0)).filter(|&it| it != 0)
}

impl Reachability {
    pub fn new(key: usize) -> Self {
        Self {
            key,
            edges: BTreeMap::new(),
            seeds: BTreeMap::new(),
            reached: BTreeMap::new(),
            last_rank: NO_RANK,
            changed_edges: Vec::new(),
            changes: BTreeMap::new(),
            change_count: 0,
            repair: SourceRepair::default(),
        }
    }

    pub fn change_edges(&mut self, changes: &Updates) {
        for (row, diff) in changes.iter().filter(|change| change.1 != 0) {
            let (from, to) = (GraphNode::new(&row[..self.key]), GraphNode::new(&row[self.key..]));
            if let Some(sign) = toggle(&mut self.edges, (from, to), diff)
                && !self.reached.is_empty()
            {
                self.changed_edges.push((from, to, sign, Id(0)));
            }
        }
    }

    pub fn change_seeds(&mut self, changes: &Updates) {
        for (row, diff) in changes.iter().filter(|change| change.1 != 0) {
            let (node, source) = (GraphNode::new(&row[..self.key]), row[self.key]);
            if let Some(sign) = toggle(&mut self.seeds, (node, source), diff) {
                let change = DerivationChange { node, rank: NO_RANK, sign };
                self.changes.entry(source).or_default().push(change);
                self.change_count += 1;
            }
        }
    }

    /// Does a bounded part of the work that a tick's changes bring, and appends the changes to the pairs
    /// to `pairs`. Returns whether the work is done. No edge or seed may be changed until it is.
    pub fn settle(&mut self, pairs: &mut Updates) -> bool {
        let mut steps = 0;
        // The order matters. A node is removed only when all its lost derivations have been counted, and
        // one is added only when no more will be removed.
        while steps < STEPS {
            steps += 1;
            if let Some(edge) = self.changed_edges.pop() {
                steps += self.tell_sources(edge);
            } else if let Some(change) = self.repair.changes.pop() {
                self.count(change.node, change.rank, change.sign);
            } else if let Some(at) = self.repair.doubtful.pop() {
                steps += self.remove_if_unsupported(at);
            } else if let Some(at) = self.repair.candidates.pop_front() {
                steps += self.add_if_derived(at);
            } else if let Some((node, now, before)) = self.repair.nodes.pop() {
                self.store(node, now, before, pairs);
            } else if let Some((source, changes)) = self.changes.pop_first() {
                self.change_count -= changes.len();
                self.repair.start(source, changes);
            } else {
                (self.changed_edges, self.repair) = Default::default();
                return true;
            }
        }
        false
    }

    fn tell_sources(&mut self, (from, to, sign, first): (GraphNode, GraphNode, i32, Id)) -> usize {
        let mut told = 0;
        for (&(_, source), reach) in self.reached.range((from, first)..=(from, Id(u32::MAX))) {
            if told == STEPS {
                self.changed_edges.push((from, to, sign, source));
                break;
            }
            let change = DerivationChange { node: to, rank: reach.rank, sign };
            self.changes.entry(source).or_default().push(change);
            told += 1;
        }
        self.change_count += told;
        told
    }

    fn count(&mut self, node: GraphNode, from_rank: u64, sign: i32) {
        self.repair.count(&self.reached, node, from_rank, sign);
    }

    fn remove_if_unsupported(&mut self, at: usize) -> usize {
        let (node, reach, _) = &mut self.repair.nodes[at];
        if reach.rank == NO_RANK || reach.supports > 0 {
            return 0;
        }
        let (node, rank) = (*node, std::mem::replace(&mut reach.rank, NO_RANK));
        self.repair.candidates.push_back(at);
        self.count_successors(node, rank, -1)
    }

    fn add_if_derived(&mut self, at: usize) -> usize {
        let (node, reach, _) = &mut self.repair.nodes[at];
        if reach.rank != NO_RANK || reach.derivations == 0 {
            return 0;
        }
        self.last_rank += 1;
        (reach.rank, reach.supports) = (self.last_rank, reach.derivations);
        let node = *node;
        self.count_successors(node, self.last_rank, 1)
    }

    /// Gives or takes the derivations that come from a node, and returns their number.
    fn count_successors(&mut self, node: GraphNode, rank: u64, sign: i32) -> usize {
        let edges = self.edges.range((node, GraphNode(0))..).take_while(|edge| edge.0.0 == node);
        let mut successors = 0;
        for (&(_, to), _) in edges.filter(|edge| *edge.1 > 0) {
            self.repair.count(&self.reached, to, rank, sign);
            successors += 1;
        }
        successors
    }

    fn store(&mut self, node: GraphNode, now: Reach, before: Reach, pairs: &mut Updates) {
        let source = self.repair.source;
        if now.rank == NO_RANK {
            self.reached.remove(&(node, source));
        } else if now != before {
            self.reached.insert((node, source), now);
        }
        let diff = Diff::from(now.rank != NO_RANK) - Diff::from(before.rank != NO_RANK);
        if diff != 0 {
            pairs.add(node.cells()[2 - self.key..].iter().copied().chain([source]), diff);
        }
    }

    /// An estimate of the memory that the state takes.
    pub fn bytes(&self) -> usize {
        fn entries<K, V>(map: &BTreeMap<K, V>) -> usize {
            map.len() * (size_of::<K>() + size_of::<V>()) * 100 / FILL_PERCENT
        }
        entries(&self.edges)
            + entries(&self.seeds)
            + entries(&self.reached)
            + entries(&self.changes)
            + self.change_count * size_of::<DerivationChange>()
            + self.repair.positions.allocation_size()
            + size_of_val(&*self.repair.nodes)
    }
}

impl SourceRepair {
    fn start(&mut self, source: Id, changes: Vec<DerivationChange>) {
        (self.source, self.changes) = (source, changes);
        // Clearing a table takes time for all the room that it has.
        if self.positions.capacity() > 64 * self.positions.len() {
            self.positions = HashMap::new();
        }
        self.positions.clear();
    }

    #[inline]
    fn count(
        &mut self,
        reached: &BTreeMap<(GraphNode, Id), Reach>,
        node: GraphNode,
        from_rank: u64,
        sign: i32,
    ) {
        let at = *self.positions.entry(node).or_insert_with(|| {
            let stored = reached.get(&(node, self.source)).copied().unwrap_or_default();
            self.nodes.push((node, stored, stored));
            self.nodes.len() - 1
        });
        let reach = &mut self.nodes[at].1;
        reach.count(from_rank, sign);
        if reach.rank != NO_RANK && reach.supports == 0 {
            self.doubtful.push(at);
        } else if reach.rank == NO_RANK && reach.derivations == 1 {
            self.candidates.push_back(at);
        }
    }
}

impl GcRoot for Reachability {
    /// Every node that is reached is a seed or the end of an edge, so those are all the ids.
    fn mark(&mut self, ids: &mut IdSet) {
        let used = 2 - self.key;
        for (from, to) in self.edges.keys() {
            ids.add(&from.cells()[used..]);
            ids.add(&to.cells()[used..]);
        }
        for (node, source) in self.seeds.keys() {
            ids.add(&node.cells()[used..]);
            ids.add(&[*source]);
        }
    }
}
