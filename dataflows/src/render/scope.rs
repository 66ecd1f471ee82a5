//! Rendering the nodes of one scope, which is either the whole dataflow or a loop.

use hashbrown::HashMap;
use timely::dataflow::Scope;
use timely::dataflow::operators::Concatenate;

use super::RenderContext;
use crate::arrangement::{Arrangement, BatchStream};
use crate::metrics::OperatorMeter;
use crate::operators::UpdateStream;
use crate::operators::accumulate::accumulate;
use crate::operators::arrange::arrange;
use crate::operators::exchange::gather;
use crate::operators::explode::explode;
use crate::operators::export::export;
use crate::operators::first_seen::first_seen;
use crate::operators::half_join::half_join;
use crate::operators::join::join;
use crate::operators::lookup::{LookupSpec, lookup};
use crate::operators::map::{Mapper, map, transform};
use crate::operators::read::{BatchSelection, read};
use crate::operators::reduce::{least, reduce};
use crate::operators::shortlist::{ShortlistSpec, shortlist};
use crate::operators::table_join::{JoinTable, table_join};
use crate::operators::temporal_filter::temporal_filter;
use crate::plan::{LoopId, MapStep, Mode, NodeId, Operator, Reduction};
use crate::time::ScopeTime;
use crate::updates::Updates;

/// The output of a plan node that has been rendered.
#[derive(Clone)]
pub(super) enum RenderedNode<'scope, T: ScopeTime> {
    Collection(UpdateStream<'scope, T>),
    Arrangement(Arrangement<'scope, T>),
    /// The batches of a snapshot, with no trace behind them. Only a lookup can search them.
    Snapshot(BatchStream<'scope, T>),
}

impl<'scope, T: ScopeTime> RenderedNode<'scope, T> {
    pub fn batches(self) -> BatchStream<'scope, T> {
        match self {
            Self::Arrangement(index) => index.stream,
            Self::Snapshot(batches) => batches,
            Self::Collection(_) => panic!("the plan reads a collection as an index"),
        }
    }
}

/// The nodes built so far in one scope, and those brought into it.
pub(super) struct ScopeRenderer<'a, 'scope, T: ScopeTime> {
    pub context: &'a RenderContext<'a>,
    pub scope: Scope<'scope, T>,
    pub id: Option<LoopId>,
    built: HashMap<NodeId, RenderedNode<'scope, T>>,
    /// The arrangements that have been read as collections, so that each is read only once.
    flattened: HashMap<NodeId, UpdateStream<'scope, T>>,
}

impl<'a, 'scope, T: ScopeTime> ScopeRenderer<'a, 'scope, T> {
    pub fn new(
        context: &'a RenderContext<'a>,
        scope: Scope<'scope, T>,
        id: Option<LoopId>,
    ) -> Self {
        Self { context, scope, id, built: HashMap::new(), flattened: HashMap::new() }
    }

    /// The nodes that belong to this scope itself, inputs first.
    pub fn members(&self) -> Vec<NodeId> {
        self.context.installation.plan.members(self.id)
    }

    pub fn has(&self, node: NodeId) -> bool {
        self.built.contains_key(&node)
    }

    pub fn insert(&mut self, node: NodeId, built: RenderedNode<'scope, T>) {
        self.built.insert(node, built);
    }

    pub fn get(&self, node: NodeId) -> RenderedNode<'scope, T> {
        self.built[&node].clone()
    }

    /// A node's output as a collection, whatever form it was rendered in.
    pub fn rows(&mut self, node: NodeId) -> UpdateStream<'scope, T> {
        let built = match self.get(node) {
            RenderedNode::Collection(rows) => return rows,
            index => index,
        };
        self.context.note_whole_read(node);
        let backpressure = self.context.backlogs.backpressure(node);
        let flatten = || {
            read(
                built.batches(),
                BatchSelection::everything(),
                backpressure,
                OperatorMeter::detached(),
            )
        };
        self.flattened.entry(node).or_insert_with(flatten).clone()
    }

    /// The rows of several nodes, as one collection.
    pub fn union(&mut self, nodes: &[NodeId]) -> UpdateStream<'scope, T> {
        let mut streams: Vec<_> = nodes.iter().map(|&node| self.rows(node)).collect();
        if streams.len() == 1 { streams.remove(0) } else { self.scope.concatenate(streams) }
    }

    /// A node's arrangement, for an operator that reacts to every change of it.
    fn whole_index(&self, node: NodeId) -> Arrangement<'scope, T> {
        self.context.note_whole_read(node);
        self.index(node)
    }

    /// A node's arrangement, for a join with `other` on `key` columns.
    fn joined_index(&self, node: NodeId, other: NodeId, key: usize) -> Arrangement<'scope, T> {
        let context = self.context;
        match (context.stored(node), context.stored(other), context.installation.plan.mode) {
            (Some(stored), None, Mode::Standing) => {
                context.reads.borrow_mut().add_join(stored, key, self.index(other).trace);
                self.index(node)
            }
            _ => self.whole_index(node),
        }
    }

    fn index(&self, node: NodeId) -> Arrangement<'scope, T> {
        match self.get(node) {
            RenderedNode::Arrangement(index) => index,
            _ => panic!("the plan joins or reduces something that is not a maintained index"),
        }
    }

    /// Builds a node that needs nothing but its inputs.
    pub fn build(&mut self, node: NodeId) {
        let context = self.context;
        let installation = context.installation;
        let functions = &*installation.functions;
        let (meter, width) =
            (installation.metrics.meter_for(node), installation.plan.nodes[node.0].width);
        let (all_workers, function_workers) = (self.scope.peers(), context.function_workers);
        let backpressure = || context.backlogs.backpressure(node);
        let built = match context.operator(node) {
            Operator::Map { input, steps, output } => {
                let calls = steps.iter().any(MapStep::calls_function);
                let rows =
                    gather(self.rows(*input), if calls { function_workers } else { all_workers });
                RenderedNode::Collection(map(
                    rows,
                    steps,
                    output.clone(),
                    functions,
                    backpressure(),
                    meter,
                ))
            }
            Operator::TemporalFilter { input, function, arguments } => {
                RenderedNode::Collection(temporal_filter(
                    gather(self.rows(*input), function_workers),
                    width,
                    (functions.temporal_predicate(*function), arguments.clone()),
                    context.schedule.clone(),
                    meter,
                ))
            }
            Operator::Concat(inputs) => RenderedNode::Collection(self.union(inputs)),
            Operator::Negate(input) => RenderedNode::Collection(transform(
                self.rows(*input),
                "Negate",
                meter,
                Updates::negate,
            )),
            Operator::Arrange { input, partition } => RenderedNode::Arrangement(arrange(
                self.rows(*input),
                Some(*partition),
                all_workers,
                backpressure(),
                meter,
            )),
            Operator::Replicate(input) => RenderedNode::Arrangement(arrange(
                self.rows(*input),
                None,
                all_workers,
                backpressure(),
                meter,
            )),
            Operator::Join { left, right, key, output } => RenderedNode::Collection(join(
                self.joined_index(*left, *right, *key),
                self.joined_index(*right, *left, *key),
                *key,
                output.clone(),
                backpressure(),
                meter,
            )),
            Operator::TableJoin { input, table, key, kind, output } => {
                let table = JoinTable::new(table, key, *kind, output);
                RenderedNode::Collection(table_join(
                    self.rows(*input),
                    table,
                    backpressure(),
                    meter,
                ))
            }
            Operator::Lookup { input, index, key, partition, kind, output } => {
                let spec = LookupSpec {
                    key: key.clone(),
                    partition: *partition,
                    kind: *kind,
                    output: output.clone(),
                };
                let index = self.get(*index).batches();
                RenderedNode::Collection(lookup(
                    self.rows(*input),
                    index,
                    spec,
                    backpressure(),
                    meter,
                ))
            }
            Operator::Reduce { input, key, reduction: Reduction::Distinct } => {
                RenderedNode::Arrangement(reduce(
                    self.whole_index(*input),
                    *key,
                    width,
                    None,
                    meter,
                ))
            }
            Operator::Reduce { input, key, reduction: Reduction::Least } => {
                RenderedNode::Arrangement(reduce(
                    self.whole_index(*input),
                    *key,
                    width,
                    Some(least()),
                    meter,
                ))
            }
            Operator::Reduce { input, key, reduction: Reduction::Function(function) } => {
                let reducer = Some(functions.reducer(*function));
                RenderedNode::Arrangement(if function_workers == all_workers {
                    reduce(self.whole_index(*input), *key, width, reducer, meter)
                } else {
                    // The groups go to the workers that can call the reducer, and the results are
                    // partitioned among all the workers again.
                    let groups = arrange(
                        self.rows(*input),
                        Some(*key),
                        function_workers,
                        backpressure(),
                        meter.for_helper(),
                    );
                    let results = reduce(groups, *key, width, reducer, meter.for_helper()).stream;
                    let results = read(
                        results,
                        BatchSelection::everything(),
                        context.backlogs.backpressure(node),
                        OperatorMeter::detached(),
                    );
                    arrange(results, Some(*key), all_workers, backpressure(), meter)
                })
            }
            Operator::FirstSeen { input, partition } => RenderedNode::Collection(first_seen(
                self.rows(*input),
                width,
                *partition,
                backpressure(),
                meter,
            )),
            Operator::Explode { input, function } => RenderedNode::Collection(explode(
                gather(self.rows(*input), function_workers),
                functions.exploder(*function),
                meter,
            )),
            Operator::LastChange(input) => {
                let last = self.id.and_then(|id| installation.plan.loops[id.0].last_round);
                let keep = move |updates: &mut Updates| {
                    updates.retain_times(|time| Some(time.rounds[T::DEPTH - 1]) == last);
                };
                RenderedNode::Collection(transform(self.rows(*input), "LastChange", meter, keep))
            }
            misplaced => panic!("the plan has {misplaced:?} in a scope that cannot hold it"),
        };
        self.insert(node, built);
    }
}

impl ScopeRenderer<'_, '_, u64> {
    /// As [`ScopeRenderer::build`], and also builds the operators that need totally ordered times.
    /// Keeping those here means that they are not compiled for the timestamps of loops.
    pub fn build_outside_loops(&mut self, node: NodeId) {
        let context = self.context;
        let installation = context.installation;
        let meter = installation.metrics.meter_for(node);
        let rows = match context.operator(node) {
            Operator::HalfJoin { input, index, key, kind, sees_own_commit, output } => {
                let spec = LookupSpec {
                    key: key.clone(),
                    partition: Some(1),
                    kind: *kind,
                    output: output.clone(),
                };
                let (index, backpressure) =
                    (self.index(*index), context.backlogs.backpressure(node));
                half_join(self.rows(*input), index, spec, *sees_own_commit, backpressure, meter)
            }
            Operator::Accumulate { input, function } => {
                let new = installation.functions.accumulator(*function);
                let key = installation.plan.nodes[node.0].width - 1;
                let backpressure = || context.backlogs.backpressure(node);
                let (rows, workers) = (self.rows(*input), context.function_workers);
                let groups =
                    arrange(rows, Some(key), workers, backpressure(), meter.for_helper()).stream;
                accumulate(groups, key, new, backpressure(), meter)
            }
            &Operator::Shortlist { index, ref maps, column, order, wanted } => {
                let functions = &*installation.functions;
                let spec = ShortlistSpec {
                    maps: maps
                        .iter()
                        .map(|(steps, output)| Mapper::new(steps, output.clone(), functions))
                        .collect(),
                    width: installation.plan.nodes[node.0].width,
                    column,
                    order: functions.order(order),
                    wanted,
                };
                shortlist(self.whole_index(index), spec, context.backlogs.backpressure(node), meter)
            }
            Operator::Export(inputs) => export(
                self.union(inputs),
                context.exported.clone(),
                context.schedule.clone(),
                meter,
            ),
            _ => return self.build(node),
        };
        self.insert(node, RenderedNode::Collection(rows));
    }
}
