//! Sorting rows of ids in the [total order](super::order) of their terms.

use std::cmp::Ordering;
use std::ops::Range;

use super::order::{SortColumn, TermSortKey};
use crate::terms::{Dictionary, Id, as_inline_integer};

/// The positions of the first `limit` of `count` rows, in the order of `keys`. Ties are broken by
/// the values of the other columns, and then by how the terms are written.
pub fn sorted_rows<'a>(
    count: usize,
    row: impl Fn(usize) -> &'a [Id],
    keys: &[SortColumn],
    limit: usize,
    dictionary: &Dictionary,
) -> Vec<usize> {
    let width = if count == 0 { 0 } else { row(0).len() };
    let ascending = (0..width).map(|column| SortColumn { column, descending: false });
    let others =
        ascending.clone().filter(|other| keys.iter().all(|key| key.column != other.column));
    let by_value = keys.iter().copied().chain(others).map(|key| (key, false));
    let mut order: Vec<usize> = (0..count).collect();
    let mut ties = vec![Range { start: 0, end: count }];
    // Each pass sorts by one column, and only within the ranges that are still tied and that start
    // before the limit. So most cells are never looked up in the dictionary.
    for (key, as_written) in by_value.chain(ascending.map(|key| (key, true))) {
        let cell = |position: usize| row(position)[key.column];
        let directed =
            |ordering: Ordering| if key.descending { ordering.reverse() } else { ordering };
        for tie in std::mem::take(&mut ties) {
            let mut start = tie.start;
            let rows = &mut order[tie];
            let runs = if rows.iter().all(|&position| cell(position) == cell(rows[0])) {
                vec![rows.len()]
            } else if rows.iter().all(|&position| as_inline_integer(cell(position)).is_some()) {
                // The ids of inlined integers are in the order of their values.
                sort_into_runs(rows, cell, directed)
            } else if as_written {
                sort_into_runs(
                    rows,
                    |position| dictionary.with_term(cell(position), TermSortKey::as_written),
                    directed,
                )
            } else {
                sort_into_runs(
                    rows,
                    |position| TermSortKey::by_value(cell(position), dictionary),
                    directed,
                )
            };
            for length in runs {
                if length > 1 && start < limit {
                    ties.push(start..start + length);
                }
                start += length;
            }
        }
    }
    order.truncate(limit);
    order
}

/// Sorts the positions by `key`, and returns the lengths of the runs of equal keys.
fn sort_into_runs<K: Ord>(
    rows: &mut [usize],
    key: impl Fn(usize) -> K,
    directed: impl Fn(Ordering) -> Ordering,
) -> Vec<usize> {
    let mut keyed: Vec<_> = rows.iter().map(|&position| (key(position), position)).collect();
    keyed.sort_unstable_by(|left, right| directed(left.0.cmp(&right.0)));
    rows.iter_mut().zip(&keyed).for_each(|(position, sorted)| *position = sorted.1);
    keyed.chunk_by(|left, right| left.0 == right.0).map(<[_]>::len).collect()
}
