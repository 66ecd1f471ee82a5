//! N3's `string:` built-ins. An IRI, or a literal that is not a string, counts as the string that
//! it casts to.

use super::BuiltInInput::{Both, Items, Subject};
use super::math::number;
use super::{BuiltInContext, BuiltInEntry};
use crate::expression::Datatype;
use crate::expression::cast::cast;
use crate::expression::number::Number;
use crate::expression::value::Value;

pub(super) const BUILT_INS: &[BuiltInEntry] = &[
    ("string:contains", Both, |sides, _| test(sides, |left, right| left.contains(right))),
    ("string:startsWith", Both, |sides, _| test(sides, |left, right| left.starts_with(right))),
    ("string:endsWith", Both, |sides, _| test(sides, |left, right| left.ends_with(right))),
    ("string:lessThan", Both, |sides, _| test(sides, |left, right| left < right)),
    ("string:notLessThan", Both, |sides, _| test(sides, |left, right| left >= right)),
    ("string:greaterThan", Both, |sides, _| test(sides, |left, right| left > right)),
    ("string:notGreaterThan", Both, |sides, _| test(sides, |left, right| left <= right)),
    ("string:containsIgnoringCase", Both, |sides, _| {
        test(sides, |left, right| left.to_lowercase().contains(&right.to_lowercase()))
    }),
    ("string:equalIgnoringCase", Both, |sides, _| {
        test(sides, |left, right| left.to_lowercase() == right.to_lowercase())
    }),
    ("string:notEqualIgnoringCase", Both, |sides, _| {
        test(sides, |left, right| left.to_lowercase() != right.to_lowercase())
    }),
    ("string:matches", Both, |sides, context| Some(matches(sides, context)?.into())),
    ("string:notMatches", Both, |sides, context| Some((!matches(sides, context)?).into())),
    ("string:concatenation", Items, |items, context| {
        let text = texts(items)?.concat();
        context.environment.check_size(text.len()).map(|()| text.into())
    }),
    ("string:format", Items, |items, _| format(items)),
    ("string:replace", Items, |items, context| {
        let [text, pattern, replacement] =
            <[String; 3]>::try_from(texts(items)?).ok()?.map(Value::from);
        context.patterns.replace(&[&text, &pattern, &replacement], context.environment)
    }),
    ("string:scrape", Items, |items, context| {
        let [text, pattern] = <[String; 2]>::try_from(texts(items)?).ok()?;
        Some(
            context
                .patterns
                .get(&pattern.into(), None, context.environment)?
                .captures(&text)?
                .get(1)?
                .as_str()
                .to_owned()
                .into(),
        )
    }),
    ("string:length", Subject, |value, _| {
        Some(Number::Integer(text(value[0])?.chars().count() as i128).into())
    }),
    ("string:lowerCase", Subject, |value, _| Some(text(value[0])?.to_lowercase().into())),
    ("string:upperCase", Subject, |value, _| Some(text(value[0])?.to_uppercase().into())),
];

fn text(value: &Value) -> Option<String> {
    cast(value, Datatype::String)?.simple_string().map(str::to_owned)
}

fn texts(values: &[&Value]) -> Option<Vec<String>> {
    values.iter().map(|value| text(value)).collect()
}

fn test(sides: &[&Value], holds: fn(&str, &str) -> bool) -> Option<Value> {
    Some(holds(&text(sides[0])?, &text(sides[1])?).into())
}

fn matches(sides: &[&Value], context: &mut BuiltInContext<'_>) -> Option<bool> {
    Some(
        context
            .patterns
            .get(&text(sides[1])?.into(), None, context.environment)?
            .is_match(&text(sides[0])?),
    )
}

/// As C's `sprintf`, with `%s`, `%d`, `%f` and `%%`, the flags `-` and `0`, a width and a precision.
fn format(items: &[&Value]) -> Option<Value> {
    let (template, mut values) = (text(items.first()?)?, items[1..].iter());
    let (mut output, mut rest) = (String::new(), template.as_str());
    while let Some((plain, field)) = rest.split_once('%') {
        let (layout, after) =
            field.split_at(field.find(|next: char| !"-.0123456789".contains(next))?);
        let (width, precision) =
            layout.split_once('.').map_or((layout, None), |(width, digits)| (width, Some(digits)));
        let count = |digits: &str| {
            if digits.is_empty() { Some(0) } else { digits.parse::<u8>().ok().map(usize::from) }
        };
        let precision = precision.map_or(Some(None), |digits| count(digits).map(Some))?;
        let is_left = width.starts_with('-');
        let has_zeros = width.starts_with('0');
        let width = count(width.trim_start_matches('-'))?;
        let conversion;
        (conversion, rest) = after.split_at_checked(1)?;
        let value = match conversion {
            "%" => "%".to_owned(),
            "s" => text(values.next()?)?.chars().take(precision.unwrap_or(usize::MAX)).collect(),
            "d" | "i" => number(values.next()?)?.truncated()?.to_string(),
            "f" => format!("{:.1$}", number(values.next()?)?.to_double(), precision.unwrap_or(6)),
            _ => return None,
        };
        output.push_str(plain);
        output.push_str(&match value.strip_prefix('-') {
            _ if is_left => format!("{value:<width$}"),
            Some(digits) if has_zeros => format!("-{digits:0>0$}", width.saturating_sub(1)),
            _ if has_zeros => format!("{value:0>width$}"),
            _ => format!("{value:>width$}"),
        });
    }
    Some((output + rest).into())
}
