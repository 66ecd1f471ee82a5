//! The error type of all of sparflow, and the places in a text that errors point at.
//!
//! [`Error`] and [`ErrorKind`] are public API: the crate `sparflow` exports them.

use std::fmt::{self, Display, Write};
use std::io;

use unicode_width::UnicodeWidthStr;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Anything that sparflow refuses or fails to do.
///
/// It displays as a message for the user. If the cause has a place in some text, the message starts
/// with `FILE:LINE:COLUMN`, and ends with that line of the text and a caret under the place.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(Box<Details>);

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A query, update or data file is malformed.
    Syntax,
    /// The input is well formed, but asks for something that sparflow does not do.
    Unsupported,
    /// A limit on size, rounds or memory was passed.
    Limit,
    /// The time allowed has run out.
    Timeout,
    /// An update cannot apply to the data as it stands.
    Conflict,
    /// The data violates a constraint of the rules or of the entailment regime.
    Inconsistent,
    /// A query or an update asks for a file or a URL that it is not allowed to read.
    Denied,
    /// Reading or writing failed.
    Io,
    /// The store on disk is damaged, or cannot be written.
    Storage,
    /// A fault in sparflow itself.
    Internal,
    /// A write would violate shapes that are enforced. The message has the results, in Turtle.
    Invalid,
}

/// The contents of an [`Error`]. They are boxed so that a `Result` stays small.
#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    file: Option<String>,
    place: Option<Location>,
    io_kind: Option<io::ErrorKind>,
}

/// A position in a text, with the line that it is on.
#[derive(Clone, Debug)]
pub struct Location {
    /// Counted from 1.
    line: u64,
    /// Counted from 1, in characters.
    column: usize,
    /// The text of the line before and after the position, cut to [`Self::CONTEXT`] characters
    /// each.
    before: String,
    after: String,
}

impl Location {
    /// How many characters of a long line are shown on either side.
    const CONTEXT: usize = 70;

    /// The place of a byte offset in a text.
    pub fn at(text: &str, offset: usize) -> Self {
        let (before, after) = text.split_at(offset);
        let start = before.rfind(['\n', '\r']).map_or(0, |end| end + 1);
        Self::between(count_line_breaks(before) + 1, &before[start..], after)
    }

    /// The place of the character at `column`, counted from 0, in the line with the given number.
    pub fn in_line(number: u64, line: &str, column: usize) -> Self {
        let offset = line.char_indices().nth(column).map_or(line.len(), |(offset, _)| offset);
        Self { column: column + 1, ..Self::between(number, &line[..offset], &line[offset..]) }
    }

    /// Turns a place in an excerpt into the place in the whole text, where the excerpt starts at
    /// `first_line`.
    pub fn in_text_from(self, first_line: u64) -> Self {
        Self { line: self.line + first_line - 1, ..self }
    }

    /// Turns a place in an excerpt that starts in the middle of a line, after this many characters,
    /// into the place in the whole lines.
    pub fn after_characters(self, count: usize) -> Self {
        Self { column: self.column + if self.line == 1 { count } else { 0 }, ..self }
    }

    fn between(line: u64, before: &str, after: &str) -> Self {
        let length = before.chars().count();
        // Control characters in a user's text must not reach the terminal.
        let visible = |character: char| if character.is_control() { ' ' } else { character };
        let after = after.chars().take_while(|character| !matches!(character, '\n' | '\r'));
        Self {
            line,
            column: length + 1,
            before: before
                .chars()
                .skip(length.saturating_sub(Self::CONTEXT))
                .map(visible)
                .collect(),
            after: after.take(Self::CONTEXT).map(visible).collect(),
        }
    }
}

/// The number of line breaks in a text. LF, CR and CRLF each count as one.
pub(crate) fn count_line_breaks(text: &str) -> u64 {
    (text.matches(['\n', '\r']).count() - text.matches("\r\n").count()) as u64
}

/// These methods are for sparflow's own crates, and are no part of its public interface.
#[doc(hidden)]
impl Error {
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        let message = message.to_string();
        Self(Box::new(Details { kind, message, file: None, place: None, io_kind: None }))
    }

    pub fn syntax(message: impl Display) -> Self {
        Self::new(ErrorKind::Syntax, message)
    }

    pub fn unsupported(message: impl Display) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    pub fn limit(message: impl Display) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub fn at(mut self, place: Location) -> Self {
        self.0.place = Some(place);
        self
    }

    /// Appends a hint on what to do instead, after a semicolon.
    pub fn with_advice(mut self, advice: &str) -> Self {
        self.0.message = format!("{}; {advice}", self.0.message);
        self
    }

    /// Names the text that the error is in, unless it is named already.
    pub fn in_file(mut self, file: impl Display) -> Self {
        self.0.file.get_or_insert_with(|| file.to_string());
        self
    }

    pub fn is_in_file(&self, file: &str) -> bool {
        self.0.file.as_deref() == Some(file)
    }

    /// The same error with another kind.
    pub fn of_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    pub fn is_closed_pipe(&self) -> bool {
        self.0.io_kind == Some(io::ErrorKind::BrokenPipe)
    }
}

impl Error {
    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The line and column of the cause, each counted from 1, if it has a place in some text.
    pub fn position(&self) -> Option<(u64, usize)> {
        self.0.place.as_ref().map(|place| (place.line, place.column))
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        cause.downcast().unwrap_or_else(|cause| {
            let mut error = Self::new(ErrorKind::Io, &cause);
            error.0.io_kind = Some(cause.kind());
            error
        })
    }
}

impl Display for Details {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, &self.place) {
            (Some(file), Some(place)) => write!(out, "{file}:{}:{}: ", place.line, place.column)?,
            (None, Some(place)) => write!(out, "{}:{}: ", place.line, place.column)?,
            (Some(file), None) => write!(out, "{file}: ")?,
            (None, None) => {}
        }
        for character in self.message.chars() {
            // The report on a refused write is Turtle, whose terms are escaped already.
            if character.is_control() && self.kind != ErrorKind::Invalid {
                write!(out, "{}", character.escape_default())?;
            } else {
                out.write_char(character)?;
            }
        }
        match &self.place {
            Some(Location { before, after, .. }) if !(before.is_empty() && after.is_empty()) => {
                write!(out, "\n  {before}{after}\n  {:indent$}^", "", indent = before.width())
            }
            _ => Ok(()),
        }
    }
}
