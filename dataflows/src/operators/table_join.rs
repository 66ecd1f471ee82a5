//! Joining rows with a table that never changes.
//!
//! An update's matches are the same at every time, so this is a function of the row alone, like a map. It keeps no row,
//! and waits for no frontier.

use hashbrown::HashMap;

use super::UpdateStream;
use super::backpressure::Backpressure;
use super::work_queue::{PendingRows, queued};
use crate::id::Id;
use crate::metrics::OperatorMeter;
use crate::plan::{JoinKind, Operand};
use crate::time::ScopeTime;
use crate::updates::Updates;

/// A turn ends once it has made this many rows.
const TURN_ROWS: usize = 1 << 14;

pub(crate) fn table_join<'scope, T: ScopeTime>(
    rows: UpdateStream<'scope, T>,
    table: JoinTable,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'scope, T> {
    let accept = |updates: &mut Updates| Some(PendingRows::new(updates.take()));
    queued(rows, "TableJoin", backpressure, meter, accept, move |rows| {
        rows.advance(|updates, next| table.next_message(updates, next))
    })
}

/// The fields of an [`Operator::TableJoin`](crate::plan::Operator::TableJoin), with the table indexed.
pub(crate) struct JoinTable {
    by_key: HashMap<Vec<Id>, Vec<Vec<Id>>>,
    key: Vec<Operand>,
    kind: JoinKind,
    output: Vec<Operand>,
}

impl JoinTable {
    pub fn new(table: &[Vec<Id>], key: &[Operand], kind: JoinKind, output: &[Operand]) -> Self {
        let mut by_key = HashMap::<_, Vec<_>>::new();
        for row in table {
            by_key.entry(row[..key.len()].to_vec()).or_default().push(row.clone());
        }
        Self { by_key, key: key.to_vec(), kind, output: output.to_vec() }
    }

    /// Joins the updates from position `next` on, and moves that past those that are done.
    fn next_message(&self, updates: &Updates, next: &mut usize) -> Updates {
        let (mut joined, mut key) = (Updates::new(self.output.len()), Vec::new());
        while *next < updates.len() && joined.len() < TURN_ROWS {
            let (row, time, diff) = (updates.row(*next), updates.time(*next), updates.diff(*next));
            key.clear();
            key.extend(self.key.iter().map(|cell| cell.read(row)));
            let matches = match (self.by_key.get(&key), self.kind) {
                (None, JoinKind::Anti) => &[Vec::new()][..],
                (Some(matches), JoinKind::Inner) => matches,
                _ => &[],
            };
            for other in matches {
                joined.push(self.output.iter().map(|cell| cell.read_pair(row, other)), time, diff);
            }
            *next += 1;
        }
        joined
    }
}
