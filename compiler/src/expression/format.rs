//! Values as the text of a report.

use unicode_width::UnicodeWidthStr;

use super::number::{Number, STEPS, to_steps};
use super::value::Value;

/// The kinds of template in which a value can stand unescaped.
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

    /// Those whose escaping would not change a text.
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
    /// Spells out what would break a line or drive a terminal.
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
        text.chars().fold(String::new(), |mut out, character| {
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
            out
        })
    }
}

/// What stands between the braces of a hole: `:`, an alignment, a width and `.` with a precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    /// How many halves of the padding go in front.
    pub alignment: u8,
    pub width: u16,
    /// A number's digits after the point, or a text's characters.
    pub precision: Option<u8>,
}

impl Layout {
    pub fn parse(inside: &str) -> Option<Self> {
        let rest = if inside.is_empty() { inside } else { inside.strip_prefix(':')? };
        let alignment = ["<", "^", ">"].iter().position(|mark| rest.starts_with(mark));
        let rest = &rest[usize::from(alignment.is_some())..];
        let (width, precision) =
            rest.split_once('.').map_or((rest, None), |parts| (parts.0, Some(parts.1)));
        Some(Self {
            alignment: alignment.unwrap_or(0) as u8,
            width: if width.is_empty() { 0 } else { width.parse().ok()? },
            precision: precision.map(str::parse).transpose().ok()?,
        })
    }

    pub(super) fn show(self, value: &Value) -> Option<String> {
        let text = match (self.precision.map(usize::from), value.number()) {
            (None, _) => value.lexical()?.into_owned(),
            (Some(digits), Some(number)) if number.to_double().is_finite() => fixed(number, digits),
            (Some(length), _) => value.lexical()?.chars().take(length).collect(),
        };
        let padding = usize::from(self.width).saturating_sub(text.width());
        let before = padding * usize::from(self.alignment) / 2;
        Some([" ".repeat(before), text, " ".repeat(padding - before)].concat())
    }
}

/// Integers and decimals are exact, and a half is rounded away from zero.
fn fixed(number: Number, digits: usize) -> String {
    let (is_negative, whole, steps) = match number {
        Number::Integer(value) => (value < 0, value.unsigned_abs(), 0),
        Number::Decimal(value) => {
            let (steps, one) = (to_steps(value), STEPS.unsigned_abs());
            let unit = (one / 10_u128.saturating_pow(digits as u32)).max(1);
            let rounded = (steps.unsigned_abs() + unit / 2) / unit * unit;
            (steps < 0 && rounded > 0, rounded / one, rounded % one)
        }
        _ => return format!("{:.digits$}", number.to_double()),
    };
    let (sign, point) = (if is_negative { "-" } else { "" }, if digits > 0 { "." } else { "" });
    format!("{sign}{whole}{point}{:0<digits$.digits$}", format!("{steps:018}"))
}
