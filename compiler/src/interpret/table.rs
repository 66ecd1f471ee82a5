//! Rows that have been derived and kept, with a hash index for each set of columns that they are searched by.

use std::cell::RefCell;
use std::rc::Rc;

use hashbrown::HashMap;
use smallvec::SmallVec;
use sparflow_dataflows::Updates;

use super::{Consumer, Flow, Interpreter, Row};
use crate::terms::Id;

/// A table of up to this many rows is searched row by row.
const FEW_ROWS: usize = 16;

/// The positions of some rows in a table.
type Positions = SmallVec<[usize; 2]>;

#[derive(Clone)]
pub(super) struct Table {
    rows: Updates,
    /// Each index, under the set of its columns.
    indexes: RefCell<HashMap<u64, Rc<HashMap<Row, Positions>>>>,
}

impl Table {
    pub fn new(rows: Updates) -> Self {
        Self { rows, indexes: RefCell::default() }
    }

    pub fn append(&mut self, rows: &Updates) {
        self.rows.append(rows);
        self.indexes.get_mut().clear();
    }
}

pub(super) fn is_match(row: &[Id], pattern: &[Option<Id>]) -> bool {
    row.iter().zip(pattern).all(|(cell, wanted)| wanted.is_none_or(|wanted| wanted == *cell))
}

impl Interpreter<'_> {
    pub(super) fn read_table(
        &self,
        table: &Table,
        pattern: &[Option<Id>],
        consumer: Consumer<'_>,
    ) -> Flow {
        self.visit_matches(table, pattern, &mut |at| {
            (0..table.rows.diff(at))
                .try_for_each(|_| self.spend(1).and_then(|()| consumer(table.rows.row(at))))
        })
    }

    /// The number of distinct rows that match, or a little more.
    pub(super) fn count_in_table(&self, table: &Table, pattern: &[Option<Id>]) -> Flow<usize> {
        if table.rows.len() <= FEW_ROWS || pattern.iter().all(Option::is_none) {
            return Ok(table.rows.len());
        }
        Ok(self.index(table, pattern)?.get(&key(pattern)).map_or(0, Positions::len))
    }

    fn visit_matches(
        &self,
        table: &Table,
        pattern: &[Option<Id>],
        visit: &mut dyn FnMut(usize) -> Flow,
    ) -> Flow {
        if table.rows.len() <= FEW_ROWS || pattern.iter().all(Option::is_none) {
            return (0..table.rows.len())
                .filter(|&at| is_match(table.rows.row(at), pattern))
                .try_for_each(visit);
        }
        self.index(table, pattern)?
            .get(&key(pattern))
            .into_iter()
            .flatten()
            .copied()
            .try_for_each(visit)
    }

    fn index(&self, table: &Table, pattern: &[Option<Id>]) -> Flow<Rc<HashMap<Row, Positions>>> {
        let columns = pattern.iter().fold(0, |set, wanted| set << 1 | u64::from(wanted.is_some()));
        if let Some(index) = table.indexes.borrow().get(&columns) {
            return Ok(Rc::clone(index));
        }
        self.spend(2 * table.rows.len())?;
        let mut index: HashMap<Row, Positions> = HashMap::new();
        for (at, (row, _)) in table.rows.iter().enumerate() {
            let key = row.iter().zip(pattern).filter_map(|(&cell, wanted)| wanted.and(Some(cell)));
            index.entry(key.collect()).or_default().push(at);
        }
        Ok(Rc::clone(table.indexes.borrow_mut().entry(columns).or_insert(Rc::new(index))))
    }
}

fn key(pattern: &[Option<Id>]) -> Row {
    pattern.iter().flatten().copied().collect()
}
