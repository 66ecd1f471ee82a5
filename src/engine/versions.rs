//! When each graph last changed, so that a write can be made on the condition that it has not.
//!
//! Graphs share a fixed number of slots, by their ids, so dropped graphs leave nothing behind. A
//! version may therefore be later than the graph's last change, but never earlier.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use oxrdf::NamedNode;
use sparflow_compiler::terms::{DECLARED_GRAPHS, Id};
use sparflow_dataflows::Edits;

use super::{Engine, Transaction};
use crate::formats::input::graph_id;

const SLOT_BITS: u32 = 14;

pub(super) struct GraphVersions(Vec<AtomicU64>);

impl GraphVersions {
    pub fn starting_at(epoch: u64) -> Self {
        Self((0..1 << SLOT_BITS).map(|_| AtomicU64::new(epoch)).collect())
    }

    fn slot(&self, graph: Id) -> &AtomicU64 {
        &self.0[(graph.0.wrapping_mul(0x9E37_79B1) >> (u32::BITS - SLOT_BITS)) as usize]
    }

    /// Records an epoch's edits. This must come before their commit.
    pub fn record(&self, edits: &Edits, epoch: u64) {
        let mut last = None;
        for graph in changed_graphs(edits).filter(|&graph| last.replace(graph) != Some(graph)) {
            self.slot(graph).store(epoch, SeqCst);
        }
    }
}

fn changed_graphs(edits: &Edits) -> impl Iterator<Item = Id> {
    let quads = edits.deletions.iter().chain(&edits.insertions);
    quads.map(|quad| if quad[0] == DECLARED_GRAPHS { quad[1] } else { quad[0] })
}

impl Engine {
    /// An epoch since which a graph has stayed as it is at `epoch`. `None` is the default graph.
    pub(crate) fn graph_version(&self, name: Option<&NamedNode>, epoch: u64) -> u64 {
        let _pin = self.dictionary().pin();
        let graph = graph_id(name.map(NamedNode::as_ref), self.dictionary());
        self.0.versions.slot(graph).load(SeqCst).min(epoch)
    }
}

impl Transaction<'_> {
    /// An epoch since which the graph, or with `None` the whole dataset, has not changed. Sealed
    /// epochs count.
    pub(crate) fn version(&self, graph: Option<Id>) -> u64 {
        let Some(graph) = graph else { return self.sealed_epoch() };
        if self
            .sealed()
            .iter()
            .any(|epoch| changed_graphs(&epoch.edits).any(|changed| changed == graph))
        {
            return self.sealed_epoch();
        }
        self.engine.0.versions.slot(graph).load(SeqCst)
    }
}
