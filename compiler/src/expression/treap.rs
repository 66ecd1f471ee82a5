//! The tree that maintains one group of a declared aggregate with `MERGE`.
//!
//! # Idea
//!
//! A treap is a binary search tree by value, and at the same time a heap by a pseudo-random
//! priority, which keeps it balanced in expectation. Here the values are in the order of
//! `ORDER BY`, and each node caches the fold of its subtree. A change clears the caches along its
//! path, and the next read recomputes only those. Only neighbouring runs of values are merged, the
//! earlier first, so `MERGE` need not commute.
//!
//! # Invariant
//!
//! A node's priority is the hash of its value, so the tree's shape depends only on which values it
//! holds, and not on their history. The merges are therefore always grouped in the same way. Even a
//! `MERGE` that rounds, such as a product of doubles, gives one result for one group.
//!
//! # Example
//!
//! With the values a < b < c < d, of which b has the highest priority and d the next:
//!
//! ```text
//!      b          total(d) = merge(c, d)
//!     / \         total(b) = merge(merge(a, b), total(d))
//!    a   d
//!       /         Deleting c clears the caches of d and b. That of a stays.
//!      c
//! ```

use std::cmp::Ordering;
use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use sparflow_dataflows::Diff;

use super::fold::FoldEvaluator;
use super::order::TermRank;
use super::value::Value;
use crate::terms::{Dictionary, Id};

/// A multiset of values. It holds no ids, so garbage collection need not look into it.
#[derive(Default)]
pub(super) struct Treap {
    root: Subtree,
    nodes: isize,
}

impl Treap {
    /// Adds copies of a value. A negative count removes copies that the treap has.
    pub fn add(&mut self, id: Id, copies: Diff, dictionary: &Dictionary) {
        let value = Value::load(id, dictionary);
        let rank = TermRank::of(id, dictionary);
        let priority = FixedState::default().hash_one(&rank);
        let node = TreapNode { rank, priority, value, copies, children: [None, None], total: None };
        self.nodes += insert(&mut self.root, Box::new(node));
    }

    /// The fold of all the values: `None` if there are none, and `Some(None)` after an error.
    pub fn total(&mut self, evaluator: &mut FoldEvaluator) -> Option<Option<Value>> {
        Some(self.root.as_mut()?.total(evaluator))
    }

    pub fn bytes(&self) -> usize {
        self.nodes.unsigned_abs() * size_of::<TreapNode>()
    }
}

type Subtree = Option<Box<TreapNode>>;

struct TreapNode {
    rank: TermRank,
    priority: u64,
    /// `None` for an unbound value, which makes the fold an error.
    value: Option<Value>,
    copies: Diff,
    /// The subtrees of the earlier and of the later values.
    children: [Subtree; 2],
    /// The cached fold of this subtree: `None` while it is stale, and `Some(None)` after an error.
    total: Option<Option<Value>>,
}

impl TreapNode {
    fn total(&mut self, evaluator: &mut FoldEvaluator) -> Option<Value> {
        let Self { value, copies, children: [before, after], total, .. } = self;
        let compute = || {
            let mut total = evaluator.fold_copies(value.clone()?, *copies)?;
            if let Some(before) = before {
                let before = before.total(evaluator)?;
                total = evaluator.merge(before, total)?;
            }
            if let Some(after) = after {
                let after = after.total(evaluator)?;
                total = evaluator.merge(total, after)?;
            }
            Some(total)
        };
        total.get_or_insert_with(compute).clone()
    }

    /// The order of the heap. The rank decides between equal hashes.
    fn heap_key(&self) -> (u64, &TermRank) {
        (self.priority, &self.rank)
    }
}

/// Adds the copies of a childless node to a tree, and removes a node whose copies reach zero.
/// Returns the change in the number of nodes.
fn insert(tree: &mut Subtree, new: Box<TreapNode>) -> isize {
    let Some(mut node) = tree.take() else {
        *tree = Some(new);
        return 1;
    };
    node.total = None;
    let side = match new.rank.cmp(&node.rank) {
        Ordering::Equal => {
            node.copies += new.copies;
            let is_gone = node.copies == 0;
            *tree = if is_gone { join(node.children) } else { Some(node) };
            return -isize::from(is_gone);
        }
        Ordering::Less => 0,
        Ordering::Greater => 1,
    };
    let growth = insert(&mut node.children[side], new);
    // A rotation restores the order of the heap.
    if let Some(mut child) = node.children[side].take() {
        if child.heap_key() > node.heap_key() {
            node.children[side] = child.children[1 - side].take();
            child.children[1 - side] = Some(node);
            node = child;
        } else {
            node.children[side] = Some(child);
        }
    }
    *tree = Some(node);
    growth
}

/// Joins two trees into one. Every value of the first must come before every value of the second.
fn join(trees: [Subtree; 2]) -> Subtree {
    match trees {
        [Some(mut first), Some(second)] if first.heap_key() > second.heap_key() => {
            first.children[1] = join([first.children[1].take(), Some(second)]);
            first.total = None;
            Some(first)
        }
        [Some(first), Some(mut second)] => {
            second.children[0] = join([Some(first), second.children[0].take()]);
            second.total = None;
            Some(second)
        }
        [first, second] => first.or(second),
    }
}
