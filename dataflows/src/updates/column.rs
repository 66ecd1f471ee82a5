//! A column that takes no space while all its values are equal, and little if it has only a few.

use serde::{Deserialize, Serialize};

/// The times or the diffs of some updates. Nearly every batch has one time and one diff throughout,
/// and then a single value is stored.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct CompactColumn<T> {
    common: T,
    /// Empty while every row has the common value. Once the column is packed, the distinct values.
    each: Vec<T>,
    /// Once the column is packed, the position in `each` of each row's value.
    codes: Vec<u8>,
}

impl<T: Copy + PartialEq> CompactColumn<T> {
    pub fn filled(common: T) -> Self {
        Self { common, each: Vec::new(), codes: Vec::new() }
    }

    #[inline]
    pub fn get(&self, row: usize) -> T {
        if self.each.is_empty() {
            return self.common;
        }
        self.each[self.codes.get(row).map_or(row, |&code| code.into())]
    }

    #[inline]
    pub fn uniform(&self) -> Option<T> {
        self.each.is_empty().then_some(self.common)
    }

    /// Appends `count` copies of `value` to a column of `rows` rows.
    #[inline(always)]
    pub fn push(&mut self, rows: usize, value: T, count: usize) {
        debug_assert!(self.codes.is_empty(), "a packed column is final");
        if self.each.is_empty() {
            if value != self.common {
                self.push_first_other(rows, value, count);
            }
        } else if count == 1 {
            self.each.push(value);
        } else {
            self.each.resize(rows + count, value);
        }
    }

    #[cold]
    fn push_first_other(&mut self, rows: usize, value: T, count: usize) {
        if rows == 0 {
            self.common = value;
        } else {
            self.each.resize(rows, self.common);
            self.each.resize(rows + count, value);
        }
    }

    /// Replaces each value by a byte, if there are few distinct ones. Nothing may be pushed after
    /// this. A batch in a loop has a time for each round, and those would be most of its memory.
    pub fn pack(&mut self) {
        const LEAST_ROWS: usize = 256;
        const MOST_VALUES: usize = 64;
        if self.each.len() < LEAST_ROWS || !self.codes.is_empty() {
            return;
        }
        let (mut values, mut codes) = (vec![self.each[0]], Vec::with_capacity(self.each.len()));
        let mut code = 0;
        for &value in &self.each {
            if values[code] != value {
                code = values.iter().position(|&known| known == value).unwrap_or(values.len());
                if code == MOST_VALUES {
                    return;
                } else if code == values.len() {
                    values.push(value);
                }
            }
            codes.push(code as u8);
        }
        *self = match values[..] {
            [only] => Self::filled(only),
            _ => Self { common: self.common, each: values, codes },
        };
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
        self.each.capacity() * size_of::<T>() + self.codes.capacity()
    }
}
