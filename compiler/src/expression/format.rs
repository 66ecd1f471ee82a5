//! The layout and escaping of values in the templates of `FORMAT` and `HTML`.
//!
//! A *hole* is a pair of braces in a template, which a value fills. The parser turns a template
//! into calls that lay out and escape each value. The `Debug` forms of the types here are hashed
//! into the labels of stored blank nodes, so their names, fields and variants must stay.

use unicode_width::UnicodeWidthStr;

use super::value::Value;

/// The kinds of template, `HTML` or `FORMAT`, into which a value can go without being escaped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Markup {
    html: bool,
    text: bool,
}

impl Markup {
    pub const NONE: Self = Self { html: false, text: false };
    pub const HTML: Self = Self { html: true, text: false };
    pub const TEXT: Self = Self { html: false, text: true };
    pub const ANY: Self = Self { html: true, text: true };

    /// The kinds of template whose escaping would leave this text as it is.
    pub fn of_plain(text: &str) -> Self {
        Self { html: Escaping::Html.apply(text) == text, text: Escaping::Line.apply(text) == text }
    }

    pub fn and(self, other: Self) -> Self {
        Self { html: self.html && other.html, text: self.text && other.text }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Escaping {
    Html,
    /// Writes backslash escapes for the characters that would break a line or control a terminal.
    Line,
    /// Replaces a URL whose scheme could run code.
    Url,
}

impl Escaping {
    pub(super) fn apply(self, text: &str) -> String {
        if self == Self::Url {
            let scheme = text.split(['/', '?', '#']).next().and_then(|start| start.split_once(':'));
            let is_safe = scheme.is_none_or(|(scheme, _)| {
                ["http", "https", "mailto", "urn"]
                    .iter()
                    .any(|safe| safe.eq_ignore_ascii_case(scheme))
            });
            return if is_safe { text } else { "about:invalid" }.to_owned();
        }
        let mut out = String::new();
        for character in text.chars() {
            match (self, character) {
                (Self::Html, '&') => out.push_str("&amp;"),
                (Self::Html, '<') => out.push_str("&lt;"),
                (Self::Html, '>') => out.push_str("&gt;"),
                (Self::Html, '"') => out.push_str("&quot;"),
                (Self::Html, '\'') => out.push_str("&#39;"),
                (Self::Line, _)
                    if character.is_control() || matches!(character, '\u{2028}' | '\u{2029}') =>
                {
                    out.extend(character.escape_default());
                }
                _ => out.push(character),
            }
        }
        out
    }
}

/// The layout that a hole asks for. `{:>10.2}` has an alignment, a width and a precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    /// How many halves of the padding go in front: 0 for `<`, 1 for `^` and 2 for `>`.
    pub alignment: u8,
    pub width: u16,
    /// A number's digits after the point, or a text's characters.
    pub precision: Option<u8>,
}

impl Layout {
    /// Parses the text between a hole's braces.
    pub fn parse(inside: &str) -> Option<Self> {
        let rest = if inside.is_empty() { inside } else { inside.strip_prefix(':')? };
        let alignment = ["<", "^", ">"].iter().position(|mark| rest.starts_with(mark));
        let rest = &rest[usize::from(alignment.is_some())..];
        let (width, precision) =
            rest.split_once('.').map_or((rest, None), |(width, digits)| (width, Some(digits)));
        Some(Self {
            alignment: alignment.unwrap_or(0) as u8,
            width: if width.is_empty() { 0 } else { width.parse().ok()? },
            precision: precision.map(str::parse).transpose().ok()?,
        })
    }

    pub(super) fn show(self, value: &Value) -> Option<String> {
        let text = match (self.precision.map(usize::from), value.number()) {
            (None, _) => value.lexical_form()?.into_owned(),
            // Integers and decimals do not go through a double.
            (Some(digits), Some(number)) if number.is_exact() => {
                number.to_long()?.fixed_point(digits)
            }
            (Some(digits), Some(number)) if number.to_double().is_finite() => {
                format!("{:.digits$}", number.to_double())
            }
            (Some(length), _) => value.lexical_form()?.chars().take(length).collect(),
        };
        let padding = usize::from(self.width).saturating_sub(text.width());
        let before = padding * usize::from(self.alignment) / 2;
        Some([" ".repeat(before), text, " ".repeat(padding - before)].concat())
    }
}
