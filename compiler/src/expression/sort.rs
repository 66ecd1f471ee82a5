//! Sorting rows of ids in the [total order](super::order) of their terms.

use std::cmp::Ordering;
use std::ops::Range;

use hashbrown::HashMap;

use super::order::{SortColumn, TermSortKey};
use super::selection::take_first;
use crate::interrupt::checkpoint;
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
    if let Some((key, _)) = by_value.clone().next().filter(|_| limit < count) {
        let term = |&position: &usize| row(position)[key.column];
        let first = take_first(&mut order, term, limit, key.descending, dictionary);
        if first.len() >= limit {
            order.clear();
        }
        order.extend(first);
    }
    let mut ties = vec![Range { start: 0, end: order.len() }];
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
                sort_by_term(
                    rows,
                    cell,
                    |id| dictionary.with_term(id, TermSortKey::as_written),
                    directed,
                )
            } else {
                sort_by_term(rows, cell, |id| TermSortKey::by_value(id, dictionary), directed)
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

/// As [`sort_into_runs`], by a key that is made from each row's term.
///
/// A key is large. So where many rows share few terms, only the distinct terms get one, and the rows
/// are sorted by the ranks of those.
fn sort_by_term<K: Ord>(
    rows: &mut [usize],
    cell: impl Fn(usize) -> Id,
    key: impl Fn(Id) -> K,
    directed: impl Fn(Ordering) -> Ordering,
) -> Vec<usize> {
    const FEW_ROWS: usize = 256;
    let (mut ranks, most_terms) = (HashMap::new(), rows.len() / 4);
    let has_few_terms = rows.len() > FEW_ROWS
        && rows.iter().all(|&position| {
            ranks.insert(cell(position), 0_u32);
            ranks.len() <= most_terms
        });
    if !has_few_terms {
        return sort_into_runs(rows, |position| key(cell(position)), directed);
    }
    let terms = Vec::from_iter(ranks.keys().copied());
    let mut order = Vec::from_iter(0..terms.len());
    let runs = sort_into_runs(&mut order, |at| key(terms[at]), |ordering| ordering);
    let run_numbers = (0..).zip(runs).flat_map(|(rank, length)| std::iter::repeat_n(rank, length));
    ranks.extend(order.into_iter().map(|at| terms[at]).zip(run_numbers));
    sort_into_runs(rows, |position| ranks[&cell(position)], directed)
}

/// Sorts the positions by `key`, and returns the lengths of the runs of equal keys.
fn sort_into_runs<K: Ord>(
    rows: &mut [usize],
    key: impl Fn(usize) -> K,
    directed: impl Fn(Ordering) -> Ordering,
) -> Vec<usize> {
    let keyed = rows.iter().inspect(|_| checkpoint()).map(|&position| (key(position), position));
    let (mut keyed, mut comparisons) = (Vec::from_iter(keyed), 0_u8);
    keyed.sort_unstable_by(|left, right| {
        comparisons = comparisons.wrapping_add(1);
        if comparisons == 0 {
            checkpoint();
        }
        directed(left.0.cmp(&right.0))
    });
    rows.iter_mut().zip(&keyed).for_each(|(position, sorted)| *position = sorted.1);
    keyed.chunk_by(|left, right| left.0 == right.0).map(<[_]>::len).collect()
}
