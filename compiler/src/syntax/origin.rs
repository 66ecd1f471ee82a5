//! Where a rule is written, so that errors, plans and proofs can cite it.

use std::fmt;
use std::sync::Arc;

use crate::error::{Error, Location};

/// The place of a rule, a graph definition or a declaration. It displays as `file:line (label)`.
pub struct RuleOrigin {
    pub file: Arc<str>,
    /// Counted from 1.
    pub line: u64,
    /// The rule's name, if the comment just above it starts with `name:`.
    pub label: Option<String>,
    /// The text of the whole file, from which errors quote their line.
    pub(super) text: Arc<str>,
    /// The byte offset in `text` at which the rule starts.
    pub offset: usize,
}

impl RuleOrigin {
    /// The start of a file that has no text to quote.
    pub fn of_file(file: &str) -> Self {
        Self { file: file.into(), line: 1, label: None, text: "".into(), offset: 0 }
    }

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
        if let Some(label) = &self.label {
            write!(out, " ({label})")?;
        }
        Ok(())
    }
}

impl fmt::Debug for RuleOrigin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
