//! Nemo's functions of strings.

use percent_encoding::percent_decode_str;
use unicode_segmentation::UnicodeSegmentation;

use super::NemoFunction::{self, *};
use crate::expression::number::Number;
use crate::expression::value::Value;
use crate::expression::{Environment, Function, strict, text};
use crate::limits;

pub(super) fn call(
    function: NemoFunction,
    arguments: &[&Value],
    environment: &Environment,
) -> Option<Value> {
    let [Value::Text(first, tag), rest @ ..] = arguments else { return None };
    let integer = |number: usize| Value::from(Number::Integer(number as i128));
    let position = |value: &Value| {
        if let Number::Integer(number) = value.number()? { Some(*number) } else { None }
    };
    let as_in_sparql = |function| text::call(function, arguments);
    Some(match (function, rest) {
        (StrLen, []) => integer(first.graphemes(true).count()),
        (StrRev, []) => Value::Text(first.graphemes(true).rev().collect(), tag.clone()),
        (SubStr, [start, length @ ..]) => {
            let start = position(start)?;
            let end = length
                .first()
                .map_or(Some(i128::MAX), |length| Some(start.saturating_add(position(length)?)))?;
            let taken = first.graphemes(true).zip(1..).filter(|(_, at)| (start..end).contains(at));
            Value::Text(taken.map(|(cluster, _)| cluster).collect(), tag.clone())
        }
        (Compare, [Value::Text(second, _)]) => Number::Integer(first.cmp(second) as i128).into(),
        (Levenshtein, [Value::Text(second, _)]) => {
            if first.len().saturating_mul(second.len()) > limits::EDIT_COMPARISONS {
                return environment.fail(
                    "the strings of an edit distance are over the limit on their lengths"
                        .to_owned(),
                );
            }
            integer(strsim::levenshtein(first, second))
        }
        (Lang, []) => tag.clone().unwrap_or_default().into(),
        (UriDecode, []) => percent_decode_str(first).decode_utf8().ok()?.into_owned().into(),
        (StrLang, _) => strict::literal_from(Function::StrLang, arguments)?,
        (Concat, _) => text::concat(arguments)?,
        (UriEncode, _) => as_in_sparql(Function::EncodeForUri)?,
        (UCase, _) => as_in_sparql(Function::UCase)?,
        (LCase, _) => as_in_sparql(Function::LCase)?,
        (StrBefore, _) => as_in_sparql(Function::StrBefore)?,
        (StrAfter, _) => as_in_sparql(Function::StrAfter)?,
        (Contains, _) => as_in_sparql(Function::Contains)?,
        (StrStarts, _) => as_in_sparql(Function::StrStarts)?,
        (StrEnds, _) => as_in_sparql(Function::StrEnds)?,
        _ => return None,
    })
}
