//! The functions on strings (SPARQL 1.1, section 17.4.3), except those that take a regular
//! expression.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::Function;
use super::number::{Number, round_half_up};
use super::value::Value;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

pub(super) fn call(function: Function, arguments: &[&Value]) -> Option<Value> {
    let [Value::Text(text, tag), rest @ ..] = arguments else { return None };
    let with_same_tag = |text: String| Value::Text(text, tag.clone());
    Some(match (function, rest) {
        (Function::StrLen, []) => Number::Integer(text.chars().count() as i128).into(),
        (Function::UCase, []) => with_same_tag(text.to_uppercase()),
        (Function::LCase, []) => with_same_tag(text.to_lowercase()),
        (Function::EncodeForUri, []) => utf8_percent_encode(text, RESERVED).to_string().into(),
        (Function::SubStr, [start, length @ ..]) => {
            let position = |value: &Value| Some(round_half_up(value.number()?.to_double()));
            let start = position(start)?;
            let end = length
                .first()
                .map_or(Some(f64::INFINITY), |length| Some(start + position(length)?))?;
            let numbered = text.chars().zip(1_u32..);
            with_same_tag(
                numbered
                    .filter(|(_, at)| (start..end).contains(&f64::from(*at)))
                    .map(|(character, _)| character)
                    .collect(),
            )
        }
        (Function::LangMatches, [range]) if tag.is_none() => {
            language_matches(text, range.simple_string()?).into()
        }
        (_, [Value::Text(part, part_tag)]) if part_tag.is_none() || part_tag == tag => {
            match function {
                Function::StrStarts => text.starts_with(part).into(),
                Function::StrEnds => text.ends_with(part).into(),
                Function::Contains => text.contains(part).into(),
                Function::StrBefore | Function::StrAfter => match text.split_once(part) {
                    Some((before, _)) if function == Function::StrBefore => {
                        with_same_tag(before.to_owned())
                    }
                    Some((_, after)) => with_same_tag(after.to_owned()),
                    None => String::new().into(),
                },
                _ => return None,
            }
        }
        _ => return None,
    })
}

/// `CONCAT`. The result has a language tag only if all the parts have the same one.
pub(super) fn concat(parts: &[&Value]) -> Option<Value> {
    let (mut joined, mut common) = (String::new(), None);
    for part in parts {
        let Value::Text(text, tag) = part else { return None };
        joined.push_str(text);
        common = Some(tag.as_ref().filter(|tag| common.is_none_or(|so_far| so_far == Some(*tag))));
    }
    Some(Value::Text(joined, common.flatten().cloned()))
}

/// Basic filtering, from RFC 4647.
fn language_matches(tag: &str, range: &str) -> bool {
    if range == "*" {
        return !tag.is_empty();
    }
    tag.split_at_checked(range.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(range) && (rest.is_empty() || rest.starts_with('-'))
    })
}
