//! A column that takes no space while all its values are equal.

use serde::{Deserialize, Serialize};

/// The times or the diffs of some updates. Nearly every batch has one time and one diff throughout,
/// and then a single value is stored.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct CompactColumn<T> {
    common: T,
    /// Empty while every row has the common value.
    each: Vec<T>,
}

impl<T: Copy + PartialEq> CompactColumn<T> {
    pub fn filled(common: T) -> Self {
        Self { common, each: Vec::new() }
    }

    #[inline]
    pub fn get(&self, row: usize) -> T {
        self.each.get(row).copied().unwrap_or(self.common)
    }

    #[inline]
    pub fn uniform(&self) -> Option<T> {
        self.each.is_empty().then_some(self.common)
    }

    /// Appends `count` copies of `value` to a column of `rows` rows.
    #[inline]
    pub fn push(&mut self, rows: usize, value: T, count: usize) {
        if self.each.is_empty() {
            if value == self.common {
                return;
            }
            if rows == 0 {
                self.common = value;
                return;
            }
            self.each.resize(rows, self.common);
        }
        self.each.resize(rows + count, value);
    }

    pub fn transform(&mut self, change: impl Fn(T) -> T) {
        self.common = change(self.common);
        self.each.iter_mut().for_each(|value| *value = change(*value));
    }

    pub fn clear(&mut self) {
        self.each.clear();
    }

    pub fn shrink_to_fit(&mut self) {
        self.each.shrink_to_fit();
    }

    pub fn bytes(&self) -> usize {
        self.each.capacity() * size_of::<T>()
    }
}
