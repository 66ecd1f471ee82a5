//! The aggregates that users declare.
//!
//! With `MERGE`, a group is a treap in the order of `ORDER BY`, and each node keeps the result of
//! its subtree. So a change recomputes one path, and `MERGE` need not commute. A value's priority
//! is its hash, so the tree's shape, and any rounding with it, depends on the values alone.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::quality::FixedState;
use sparflow_dataflows::{Accumulator, Diff, GroupRows};

use super::evaluate::Evaluator;
use super::order::{Rank, SortColumn, sorted_rows};
use super::value::Value;
use super::{Environment, Formula};
use crate::limits;
use crate::terms::{Id, UNBOUND};

/// Its formulas have their operands as the first two locals.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Fold {
    pub name: String,
    pub initial: Formula,
    pub step: Formula,
    pub merge: Option<Formula>,
}

/// One worker's copy of a fold.
pub(super) struct Folder {
    initial: Option<Value>,
    step: Evaluator,
    merge: Option<Evaluator>,
    environment: Environment,
}

impl Folder {
    pub fn new(fold: &Fold, environment: Environment) -> Self {
        Self {
            initial: Evaluator::new(&fold.initial).with_locals(Vec::new(), &environment),
            step: Evaluator::new(&fold.step),
            merge: fold.merge.as_ref().map(Evaluator::new),
            environment,
        }
    }

    pub fn whole(&mut self, group: &GroupRows<'_>) -> Id {
        let group = Vec::from_iter(group.iter().filter(|row| row.1 > 0));
        let result = if self.merge.is_some() {
            let mut tree = None;
            for (row, copies) in group {
                resize(&mut tree, self.node(row[0], *copies));
            }
            tree.map_or(self.initial.clone(), |mut root| root.total(self))
        } else {
            let ascending = [SortColumn { column: 0, descending: false }];
            let order = sorted_rows(
                group.len(),
                |at| group[at].0,
                &ascending,
                usize::MAX,
                &self.environment.dictionary,
            );
            self.initial.clone().and_then(|initial| {
                order.into_iter().try_fold(initial, |so_far, at| {
                    self.repeat(so_far, group[at].0[0], group[at].1)
                })
            })
        };
        self.store(result)
    }

    fn repeat(&mut self, so_far: Value, value: Id, copies: Diff) -> Option<Value> {
        if copies > limits::COPIES {
            let limit = limits::COPIES;
            return self.environment.fail(format!(
                "an AGGREGATE without MERGE is over the limit of {limit} copies of one value"
            ));
        }
        let value = Value::load(value, &self.environment.dictionary)?;
        (0..copies).try_fold(so_far, |so_far, _| self.step(so_far, value.clone()))
    }

    fn step(&mut self, so_far: Value, value: Value) -> Option<Value> {
        self.step.with_locals(vec![Some(so_far), Some(value)], &self.environment)
    }

    fn merge(&mut self, first: Value, second: Value) -> Option<Value> {
        self.merge.as_mut()?.with_locals(vec![Some(first), Some(second)], &self.environment)
    }

    /// The result for some copies of one value, by doubling.
    fn power(&mut self, value: Value, copies: Diff) -> Option<Value> {
        let one = self.step(self.initial.clone()?, value)?;
        (0..copies.checked_ilog2()?).rev().try_fold(one.clone(), |so_far, bit| {
            let doubled = self.merge(so_far.clone(), so_far)?;
            if copies >> bit & 1 == 1 { self.merge(doubled, one.clone()) } else { Some(doubled) }
        })
    }

    fn node(&self, id: Id, copies: Diff) -> Box<Node> {
        let value = Value::load(id, &self.environment.dictionary);
        let rank = Rank::of(id, &self.environment.dictionary);
        let priority = FixedState::default().hash_one(&rank);
        Box::new(Node { rank, priority, value, copies, children: [None, None], total: None })
    }

    fn store(&self, result: Option<Value>) -> Id {
        result.map_or(UNBOUND, |value| value.store(&self.environment.dictionary))
    }
}

type Tree = Option<Box<Node>>;

struct Node {
    rank: Rank,
    priority: u64,
    value: Option<Value>,
    copies: Diff,
    children: [Tree; 2],
    /// Absent until it is asked for.
    total: Option<Option<Value>>,
}

impl Node {
    fn total(&mut self, folder: &mut Folder) -> Option<Value> {
        let Self { value, copies, children: [before, after], total, .. } = self;
        let compute = || {
            let mut total = folder.power(value.clone()?, *copies)?;
            if let Some(before) = before {
                let before = before.total(folder)?;
                total = folder.merge(before, total)?;
            }
            if let Some(after) = after {
                let after = after.total(folder)?;
                total = folder.merge(total, after)?;
            }
            Some(total)
        };
        total.get_or_insert_with(compute).clone()
    }

    fn outranks(&self, other: &Self) -> bool {
        (self.priority, &self.rank) > (other.priority, &other.rank)
    }
}

/// Adds a lone node's copies to the tree, and tells by how many nodes that has grown.
fn resize(tree: &mut Tree, new: Box<Node>) -> isize {
    let Some(mut node) = tree.take() else {
        *tree = Some(new);
        return 1;
    };
    node.total = None;
    let side = match new.rank.cmp(&node.rank) {
        Ordering::Equal => {
            node.copies += new.copies;
            let is_gone = node.copies == 0;
            *tree = if is_gone { splice(node.children) } else { Some(node) };
            return -isize::from(is_gone);
        }
        order => usize::from(order.is_gt()),
    };
    let growth = resize(&mut node.children[side], new);
    if let Some(mut child) = node.children[side]
        .take_if(|child| (child.priority, &child.rank) > (node.priority, &node.rank))
    {
        node.children[side] = child.children[1 - side].take();
        child.children[1 - side] = Some(node);
        node = child;
    }
    *tree = Some(node);
    growth
}

/// One tree of two, of which the first has only earlier values.
fn splice(trees: [Tree; 2]) -> Tree {
    let (mut top, other, inner) = match trees {
        [Some(first), Some(second)] if first.outranks(&second) => (first, second, 1),
        [Some(first), Some(second)] => (second, first, 0),
        [first, second] => return first.or(second),
    };
    let mut rest = [Some(other), top.children[inner].take()];
    rest.rotate_left(inner);
    (top.children[inner], top.total) = (splice(rest), None);
    Some(top)
}

/// A group that is kept from one change to the next.
pub(super) struct Maintained {
    folder: Rc<RefCell<Folder>>,
    tree: Tree,
    nodes: isize,
}

impl Maintained {
    pub fn new(folder: Rc<RefCell<Folder>>) -> Self {
        Self { folder, tree: None, nodes: 0 }
    }
}

impl Accumulator for Maintained {
    fn change(&mut self, value: Id, diff: Diff) {
        self.nodes += resize(&mut self.tree, self.folder.borrow().node(value, diff));
    }

    fn result(&mut self) -> Option<Id> {
        let mut folder = self.folder.borrow_mut();
        let total = self.tree.as_mut()?.total(&mut folder);
        Some(folder.store(total))
    }

    fn bytes(&self) -> usize {
        self.nodes.unsigned_abs() * size_of::<Node>()
    }
}
