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
use crate::operators::map::{map, transform};
use crate::operators::read::{BatchSelection, read};
use crate::operators::reduce::{least, reduce};
use crate::plan::{LoopId, MapStep, NodeId, Operator, Reduction};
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
        let nodes = self.context.installation.plan.nodes.iter().enumerate();
        nodes.filter(|(_, node)| node.scope == self.id).map(|(at, _)| NodeId(at)).collect()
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
        let built = match context.operator(node) {
            Operator::Map { input, steps, output } => {
                let calls = steps
                    .iter()
                    .any(|step| matches!(step, MapStep::Filter(..) | MapStep::Append(..)));
                let rows =
                    gather(self.rows(*input), if calls { function_workers } else { all_workers });
                RenderedNode::Collection(map(rows, steps, output.clone(), functions, meter))
            }
            Operator::Concat(inputs) => {
                let inputs: Vec<_> = inputs.iter().map(|&input| self.rows(input)).collect();
                RenderedNode::Collection(self.scope.concatenate(inputs))
            }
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
                meter,
            )),
            Operator::Replicate(input) => {
                RenderedNode::Arrangement(arrange(self.rows(*input), None, all_workers, meter))
            }
            Operator::Join { left, right, key, output } => RenderedNode::Collection(join(
                self.index(*left),
                self.index(*right),
                *key,
                output.clone(),
                meter,
            )),
            Operator::Lookup { input, index, key, partition, kind, output } => {
                let spec = LookupSpec {
                    key: key.clone(),
                    partition: *partition,
                    kind: *kind,
                    output: output.clone(),
                };
                let (index, backpressure) =
                    (self.get(*index).batches(), context.backlogs.backpressure(node));
                RenderedNode::Collection(lookup(
                    self.rows(*input),
                    index,
                    spec,
                    backpressure,
                    meter,
                ))
            }
            Operator::Reduce { input, key, reduction: Reduction::Distinct } => {
                RenderedNode::Arrangement(reduce(self.index(*input), *key, width, None, meter))
            }
            Operator::Reduce { input, key, reduction: Reduction::Least } => {
                RenderedNode::Arrangement(reduce(
                    self.index(*input),
                    *key,
                    width,
                    Some(least()),
                    meter,
                ))
            }
            Operator::Reduce { input, key, reduction: Reduction::Function(function) } => {
                let reducer = Some(functions.reducer(*function));
                RenderedNode::Arrangement(if function_workers == all_workers {
                    reduce(self.index(*input), *key, width, reducer, meter)
                } else {
                    // The groups go to the workers that can call the reducer, and the results are
                    // partitioned among all the workers again.
                    let groups =
                        arrange(self.rows(*input), Some(*key), function_workers, meter.clone());
                    let results = reduce(groups, *key, width, reducer, meter.clone()).stream;
                    let results = read(
                        results,
                        BatchSelection::everything(),
                        context.backlogs.backpressure(node),
                        OperatorMeter::detached(),
                    );
                    arrange(results, Some(*key), all_workers, meter)
                })
            }
            Operator::FirstSeen { input, partition } => {
                RenderedNode::Collection(first_seen(self.rows(*input), width, *partition, meter))
            }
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
                accumulate(self.rows(*input), key, context.function_workers, new, meter)
            }
            Operator::Export(inputs) => {
                let inputs: Vec<_> = inputs.iter().map(|&input| self.rows(input)).collect();
                let quads = self.scope.concatenate(inputs);
                export(quads, context.exported.clone(), context.schedule.clone(), meter)
            }
            _ => return self.build(node),
        };
        self.insert(node, RenderedNode::Collection(rows));
    }
}
