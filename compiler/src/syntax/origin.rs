//! Where a rule is written.

use std::fmt;
use std::sync::Arc;

use crate::error::{Error, Location};

pub struct RuleOrigin {
    pub file: Arc<str>,
    /// Counted from 1.
    pub line: u64,
    /// The name that a comment of the form `name: …` above it gives it.
    pub label: Option<String>,
    /// The whole file.
    pub(super) text: Arc<str>,
    /// Where in it the rule starts.
    pub offset: usize,
}

impl RuleOrigin {
    /// Puts an error at the start of the rule.
    pub fn locate(&self, error: Error) -> Error {
        self.locate_at(self.offset, error)
    }

    /// Puts an error at another offset of the file.
    pub fn locate_at(&self, offset: usize, error: Error) -> Error {
        error.at(Location::at(&self.text, offset)).in_file(&self.file)
    }
}

impl fmt::Display for RuleOrigin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.file, self.line)?;
        self.label.iter().try_for_each(|label| write!(out, " ({label})"))
    }
}

impl fmt::Debug for RuleOrigin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
