//! `REGEX` and `REPLACE`, with XPath's regular expressions.

use regex::{Captures, Regex, RegexBuilder};

use super::value::Value;
use crate::limits;

/// Tells why a pattern cannot be used, if it cannot.
pub fn check_pattern(pattern: &str, flags: &str) -> Result<(), String> {
    compile(pattern, flags).map(drop)
}

/// The pattern that one call used last. It seldom changes from row to row.
#[derive(Default)]
pub(super) struct PatternCache(Option<(String, String, Option<Regex>)>);

impl PatternCache {
    pub fn get(&mut self, pattern: &Value, flags: Option<&&Value>) -> Option<&Regex> {
        let (pattern, flags) = (pattern.simple()?, flags.map_or(Some(""), |flags| flags.simple())?);
        self.0.take_if(|cached| cached.0 != pattern || cached.1 != flags);
        let new = || (pattern.to_owned(), flags.to_owned(), compile(pattern, flags).ok());
        self.0.get_or_insert_with(new).2.as_ref()
    }

    pub fn matches(&mut self, arguments: &[&Value]) -> Option<Value> {
        let [Value::Text(text, _), pattern, flags @ ..] = arguments else { return None };
        Some(self.get(pattern, flags.first())?.is_match(text).into())
    }

    pub fn replace(&mut self, arguments: &[&Value]) -> Option<Value> {
        let [Value::Text(text, tag), pattern, replacement, flags @ ..] = arguments else {
            return None;
        };
        // XPath makes it an error if the pattern matches the empty string.
        let regex = self.get(pattern, flags.first()).filter(|regex| !regex.is_match(""))?;
        let pieces = if flags
            .first()
            .and_then(|flags| flags.simple())
            .is_some_and(|flags| flags.contains('q'))
        {
            replacement.simple()?.chars().map(Piece::Character).collect()
        } else {
            pieces(replacement.simple()?, regex.captures_len())?
        };
        // Past the limit the result is refused, so no more of it is made.
        let mut made = 0;
        let replaced = regex.replace_all(text, |groups: &Captures<'_>| {
            let mut out = String::new();
            for piece in &pieces {
                if made + out.len() > limits::VALUE_BYTES {
                    break;
                }
                match *piece {
                    Piece::Character(character) => out.push(character),
                    Piece::Group(number) => {
                        out.extend(groups.get(number).map(|group| group.as_str()))
                    }
                }
            }
            made += out.len();
            out
        });
        Some(Value::Text(replaced.into_owned(), tag.clone()))
    }
}

enum Piece {
    Character(char),
    Group(usize),
}

fn pieces(replacement: &str, groups: usize) -> Option<Vec<Piece>> {
    let (mut pieces, mut rest) = (Vec::new(), replacement.chars().peekable());
    let digit = |character: &char| character.to_digit(10).map(|digit| digit as usize);
    while let Some(character) = rest.next() {
        pieces.push(match character {
            '\\' => Piece::Character(rest.next().filter(|next| matches!(next, '\\' | '$'))?),
            '$' => {
                let mut number = digit(&rest.next()?)?;
                // Further digits belong to the number only while there is such a group.
                while let Some(longer) = rest
                    .peek()
                    .and_then(digit)
                    .map(|last| 10 * number + last)
                    .filter(|&n| n < groups)
                {
                    number = longer;
                    rest.next();
                }
                Piece::Group(number)
            }
            _ => Piece::Character(character),
        });
    }
    Some(pieces)
}

fn compile(pattern: &str, flags: &str) -> Result<Regex, String> {
    if let Some(unknown) = flags.chars().find(|flag| !"smixq".contains(*flag)) {
        return Err(format!("there is no flag {unknown:?}"));
    }
    let pattern =
        if flags.contains('q') { regex::escape(pattern) } else { translate(pattern, flags) };
    let mut builder = RegexBuilder::new(&pattern);
    builder
        .case_insensitive(flags.contains('i'))
        .multi_line(flags.contains('m'))
        .dot_matches_new_line(true);
    // The cause is the last line of a message that quotes the translated pattern.
    builder.build().map_err(|cause| {
        cause.to_string().lines().last().unwrap_or_default().replace("error: ", "")
    })
}

/// Rewrites what means something else to the `regex` crate.
fn translate(pattern: &str, flags: &str) -> String {
    const NAME_START: &str = r"\p{L}_:";
    const NAME_REST: &str = r"\p{Nd}\p{M}.\-\xB7";
    let (mut out, mut rest, mut class_depth) = (String::new(), pattern.chars().peekable(), 0_usize);
    while let Some(character) = rest.next() {
        match (character, class_depth) {
            ('\\', _) => match rest.next() {
                Some('i') => out.extend(["[", NAME_START, "]"]),
                Some('I') => out.extend(["[^", NAME_START, "]"]),
                Some('c') => out.extend(["[", NAME_START, NAME_REST, "]"]),
                Some('C') => out.extend(["[^", NAME_START, NAME_REST, "]"]),
                Some('s') => out.push_str(r"[ \t\n\r]"),
                Some('S') => out.push_str(r"[^ \t\n\r]"),
                Some(plain @ ('<' | '>')) => out.push(plain),
                escaped => out.extend(std::iter::once('\\').chain(escaped)),
            },
            ('[', 0) => {
                class_depth = 1;
                out.push('[');
            }
            ('-', 1..) if rest.next_if_eq(&'[').is_some() => {
                class_depth += 1;
                out.push_str("--[");
            }
            (']', 1..) => {
                class_depth -= 1;
                out.push(']');
            }
            ('[' | '&' | '~', 1..) => out.extend(['\\', character]),
            ('.', 0) if !flags.contains('s') => out.push_str(r"[^\n\r]"),
            (' ' | '\t' | '\n' | '\r', 0) if flags.contains('x') => {}
            _ => out.push(character),
        }
    }
    out
}
