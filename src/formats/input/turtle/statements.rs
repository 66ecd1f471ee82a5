//! Finding where the statements of Turtle and TriG end, in a text that may have errors.
//!
//! A statement ends at a full stop that is outside strings, IRIs and comments, and in TriG also at
//! a brace. A full stop counts only if it ends its line, or stands apart from the name before it.
//! So the broken name in `:a :in :St. Louis .` does not pass for `:St` and the end of a statement.

#[derive(Clone, Copy)]
pub(super) struct StatementEnd {
    /// The character that ends the statement: `.`, `{` or `}`.
    pub mark: u8,
    /// Whether the statement has a string or an IRI that is not closed on its line.
    pub is_broken: bool,
}

pub(super) struct StatementScanner {
    has_graphs: bool,
    open_braces: usize,
    /// The quotes that will close the long string that the scanner is in.
    long_quotes: Option<[u8; 3]>,
    is_broken: bool,
}

impl StatementScanner {
    pub fn new(has_graphs: bool) -> Self {
        Self { has_graphs, open_braces: 0, long_quotes: None, is_broken: false }
    }

    /// Scans on through some text that ends with a whole line. Returns how much of it belongs to
    /// the current statement, or `None` if the statement goes on beyond it.
    pub fn next_end(&mut self, text: &[u8]) -> Option<(usize, StatementEnd)> {
        let mut at = 0;
        let mark = loop {
            let (byte, rest) = (*text.get(at)?, text.get(at..)?);
            at += 1;
            match (byte, self.long_quotes) {
                (b'\\', _) => at += 1,
                (_, Some(quotes)) if rest.starts_with(&quotes) => {
                    self.long_quotes = None;
                    at += 2;
                }
                (_, Some(_)) => {}
                (b'"' | b'\'', _) if rest.starts_with(&[byte; 3]) => {
                    self.long_quotes = Some([byte; 3]);
                    at += 2;
                }
                _ if [b"<<", b"{|", b"|}"].iter().any(|mark| rest.starts_with(*mark)) => at += 1,
                (b'"' | b'\'' | b'<', _) => match quoted_length(rest) {
                    Some(length) => at += length - 1,
                    // The rest of the line is passed over. A full stop at its end is most likely the
                    // end of the statement.
                    None => {
                        self.is_broken = true;
                        at += line_length(rest).saturating_sub(1);
                        if text[..at].trim_ascii_end().ends_with(b".") {
                            break b'.';
                        }
                    }
                },
                (b'#', _) => at += line_length(rest) - 1,
                (b'.', _) if is_full_stop(&text[..at - 1], &rest[1..]) => break byte,
                (b'{', _) if self.has_graphs => {
                    self.open_braces += 1;
                    if self.open_braces == 1 {
                        break byte;
                    }
                }
                (b'}', _) if self.open_braces > 0 => {
                    self.open_braces -= 1;
                    if self.open_braces == 0 {
                        break byte;
                    }
                }
                _ => {}
            }
        };
        Some((at, StatementEnd { mark, is_broken: std::mem::take(&mut self.is_broken) }))
    }
}

fn line_length(text: &[u8]) -> usize {
    memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len())
}

/// The length of the short string or the IRI that the text starts with, if its line closes it.
fn quoted_length(text: &[u8]) -> Option<usize> {
    let closing = if text[0] == b'<' { b'>' } else { text[0] };
    let mut at = 1;
    loop {
        match *text.get(at)? {
            b'\n' | b'\r' => return None,
            b'\\' => at += 2,
            byte if byte == closing => return Some(at + 1),
            _ => at += 1,
        }
    }
}

fn is_full_stop(before: &[u8], after: &[u8]) -> bool {
    let stands_apart = before.last().is_none_or(|byte| b" \t\r\n>\"'])}".contains(byte))
        && !after.first().is_some_and(u8::is_ascii_digit);
    let next = after.iter().find(|byte| !matches!(byte, b' ' | b'\t'));
    stands_apart || matches!(next, None | Some(b'\n' | b'\r' | b'#'))
}
