//! Aligning the columns of a table for a terminal.

use unicode_width::UnicodeWidthStr;

/// The width of each column of a table.
pub(super) struct Columns(Vec<usize>);

impl Columns {
    /// A wider cell pushes the rest of its own row aside, and not the whole table.
    const WIDEST: usize = 100;

    pub fn new(header: &[String]) -> Self {
        Self(header.iter().map(|title| title.width()).collect())
    }

    pub fn fit(&mut self, row: &[String]) {
        self.0
            .iter_mut()
            .zip(row)
            .for_each(|(width, cell)| *width = cell.width().min(Self::WIDEST).max(*width));
    }

    pub fn line(&self, row: &[String]) -> String {
        let padded = row
            .iter()
            .zip(&self.0)
            .map(|(cell, width)| format!("{cell}{:1$}", "", width.saturating_sub(cell.width())));
        padded.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    }

    pub fn rule(&self) -> String {
        self.line(&self.0.iter().map(|&width| "─".repeat(width)).collect::<Vec<_>>())
    }
}
