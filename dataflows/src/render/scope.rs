//! The nodes of one scope.

use hashbrown::HashMap;
use timely::dataflow::Scope;
use timely::dataflow::operators::Concatenate;

use super::Context;
use crate::index::{Batches, Index};
use crate::meter::Meter;
use crate::operators::Rows;
use crate::operators::accumulate::accumulate;
use crate::operators::arrange::arrange;
use crate::operators::exchange::gather;
use crate::operators::first_seen::first_seen;
use crate::operators::join::join;
use crate::operators::lookup::{Lookup, lookup};
use crate::operators::map::{map, transform};
use crate::operators::probe::probe;
use crate::operators::read::{Selection, read};
use crate::operators::reduce::reduce;
use crate::operators::spread::spread;
use crate::plan::{LoopId, NodeId, Operator, Reduction, Step};
use crate::time::ScopeTime;
use crate::updates::Updates;

/// What a node has become.
#[derive(Clone)]
pub(super) enum Built<'scope, T: ScopeTime> {
    Rows(Rows<'scope, T>),
    Index(Index<'scope, T>),
    /// A snapshot of an index, which only a lookup can use as one.
    Batches(Batches<'scope, T>),
}

impl<'scope, T: ScopeTime> Built<'scope, T> {
    pub fn batches(self) -> Batches<'scope, T> {
        match self {
            Self::Index(index) => index.stream,
            Self::Batches(batches) => batches,
            Self::Rows(_) => panic!("the plan reads a collection as an index"),
        }
    }
}

/// The nodes built so far in one scope, and those brought into it.
pub(super) struct Nodes<'a, 'scope, T: ScopeTime> {
    pub context: &'a Context<'a>,
    pub scope: Scope<'scope, T>,
    pub id: Option<LoopId>,
    built: HashMap<NodeId, Built<'scope, T>>,
    /// Indexes that have been read as collections.
    flattened: HashMap<NodeId, Rows<'scope, T>>,
}

impl<'a, 'scope, T: ScopeTime> Nodes<'a, 'scope, T> {
    pub fn new(context: &'a Context<'a>, scope: Scope<'scope, T>, id: Option<LoopId>) -> Self {
        Self { context, scope, id, built: HashMap::new(), flattened: HashMap::new() }
    }

    /// The nodes that belong to this scope itself, inputs first.
    pub fn members(&self) -> Vec<NodeId> {
        let nodes = self.context.installation.plan.nodes.iter().enumerate();
        nodes.filter(|(_, node)| node.scope == self.id).map(|(at, _)| NodeId(at)).collect()
    }

    pub fn has(&self, node: NodeId) -> bool {
        self.built.contains_key(&node)
    }

    pub fn insert(&mut self, node: NodeId, built: Built<'scope, T>) {
        self.built.insert(node, built);
    }

    pub fn get(&self, node: NodeId) -> Built<'scope, T> {
        self.built[&node].clone()
    }

    pub fn rows(&mut self, node: NodeId) -> Rows<'scope, T> {
        let built = match self.get(node) {
            Built::Rows(rows) => return rows,
            index => index,
        };
        let pace = self.context.backlogs.pace(node);
        let flatten = || read(built.batches(), Selection::everything(), pace, Meter::detached());
        self.flattened.entry(node).or_insert_with(flatten).clone()
    }

    fn index(&self, node: NodeId) -> Index<'scope, T> {
        match self.get(node) {
            Built::Index(index) => index,
            _ => panic!("the plan joins or reduces something that is not a maintained index"),
        }
    }

    /// Builds a node that needs nothing but its inputs.
    pub fn build(&mut self, node: NodeId) {
        let context = self.context;
        let installation = context.installation;
        let functions = &*installation.functions;
        let (meter, width) = (installation.meters.of(node), installation.plan.nodes[node.0].width);
        let (everyone, callers) = (self.scope.peers(), context.callers);
        let built = match context.operator(node) {
            Operator::Map { input, steps, output } => {
                let calls =
                    steps.iter().any(|step| matches!(step, Step::Test(..) | Step::Append(..)));
                let rows = gather(self.rows(*input), if calls { callers } else { everyone });
                Built::Rows(map(rows, steps, output.clone(), functions, meter))
            }
            Operator::Concat(inputs) => {
                let inputs: Vec<_> = inputs.iter().map(|&input| self.rows(input)).collect();
                Built::Rows(self.scope.concatenate(inputs))
            }
            Operator::Negate(input) => {
                Built::Rows(transform(self.rows(*input), "Negate", meter, Updates::negate))
            }
            Operator::Arrange { input, partition } => {
                Built::Index(arrange(self.rows(*input), Some(*partition), everyone, meter))
            }
            Operator::Replicate(input) => {
                Built::Index(arrange(self.rows(*input), None, everyone, meter))
            }
            Operator::Join { left, right, key, output } => Built::Rows(join(
                self.index(*left),
                self.index(*right),
                *key,
                output.clone(),
                meter,
            )),
            Operator::Lookup { input, index, key, partition, kind, output } => {
                let how = Lookup {
                    key: key.clone(),
                    partition: *partition,
                    kind: *kind,
                    output: output.clone(),
                };
                let (index, pace) = (self.get(*index).batches(), context.backlogs.pace(node));
                Built::Rows(lookup(self.rows(*input), index, how, pace, meter))
            }
            Operator::Probe { input, index, key, kind, sees_own_commit, output } => {
                let how = Lookup {
                    key: key.clone(),
                    partition: Some(1),
                    kind: *kind,
                    output: output.clone(),
                };
                let (index, pace) = (self.index(*index), context.backlogs.pace(node));
                Built::Rows(probe(self.rows(*input), index, how, *sees_own_commit, pace, meter))
            }
            Operator::Reduce { input, key, reduction: Reduction::Distinct } => {
                Built::Index(reduce(self.index(*input), *key, width, None, meter))
            }
            Operator::Reduce { input, key, reduction: Reduction::Function(function) } => {
                let reducer = Some(functions.reducer(*function));
                Built::Index(if callers == everyone {
                    reduce(self.index(*input), *key, width, reducer, meter)
                } else {
                    // The groups go to the workers that can call it, and the results are spread again.
                    let groups = arrange(self.rows(*input), Some(*key), callers, meter.clone());
                    let results = reduce(groups, *key, width, reducer, meter.clone()).stream;
                    let results = read(
                        results,
                        Selection::everything(),
                        context.backlogs.pace(node),
                        Meter::detached(),
                    );
                    arrange(results, Some(*key), everyone, meter)
                })
            }
            Operator::Accumulate { input, function } => {
                let new = functions.accumulator(*function);
                Built::Rows(accumulate(self.rows(*input), width - 1, callers, new, meter))
            }
            Operator::FirstSeen { input, partition } => {
                Built::Rows(first_seen(self.rows(*input), width, *partition, meter))
            }
            Operator::Spread { input, function } => Built::Rows(spread(
                gather(self.rows(*input), callers),
                functions.spreader(*function),
                meter,
            )),
            Operator::LastChange(input) => {
                let last = self.id.and_then(|id| installation.plan.loops[id.0].last_round);
                let keep = move |updates: &mut Updates| {
                    updates.retain_times(|time| Some(time.rounds[T::DEPTH - 1]) == last);
                };
                Built::Rows(transform(self.rows(*input), "LastChange", meter, keep))
            }
            misplaced => panic!("the plan has {misplaced:?} in a scope that cannot hold it"),
        };
        self.insert(node, built);
    }
}
