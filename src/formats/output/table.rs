//! Aligning the columns of a table for a terminal.

use unicode_width::UnicodeWidthStr;

/// The width of each column of a table.
pub(super) struct ColumnWidths(Vec<usize>);

impl ColumnWidths {
    /// No cell widens its column beyond this. A wider one shifts only the rest of its own row.
    const MAX_WIDTH: usize = 100;

    pub fn new(header: &[String]) -> Self {
        Self(header.iter().map(|title| title.width()).collect())
    }

    /// Widens the columns to hold a row.
    pub fn fit(&mut self, row: &[String]) {
        for (width, cell) in self.0.iter_mut().zip(row) {
            *width = cell.width().min(Self::MAX_WIDTH).max(*width);
        }
    }

    /// Formats a row, with each cell padded to the width of its column.
    pub fn line(&self, row: &[String]) -> String {
        let padded = row
            .iter()
            .zip(&self.0)
            .map(|(cell, width)| format!("{cell}{:1$}", "", width.saturating_sub(cell.width())));
        padded.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    }

    /// The horizontal line under the header.
    pub fn rule(&self) -> String {
        self.line(&self.0.iter().map(|&width| "─".repeat(width)).collect::<Vec<_>>())
    }
}
