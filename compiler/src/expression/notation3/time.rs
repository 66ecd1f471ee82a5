//! `time:`. A date is any literal in the form of an `xsd:dateTime`, or of a leading part of one.

use std::sync::LazyLock;

use oxsdatatypes::{DateTime, DayTimeDuration};
use regex::Regex;

use super::BuiltInInput::Subject;
use super::Row;
use super::math::number;
use crate::expression::number::{Number, STEPS, to_steps};
use crate::expression::value::Value;

pub(super) const ROWS: &[Row] = &[
    ("time:year", Subject, |date, _| field(date[0], 0)),
    ("time:month", Subject, |date, _| field(date[0], 1)),
    ("time:day", Subject, |date, _| field(date[0], 2)),
    ("time:hour", Subject, |date, _| field(date[0], 3)),
    ("time:minute", Subject, |date, _| field(date[0], 4)),
    ("time:second", Subject, |date, _| field(date[0], 5)),
    ("time:timeZone", Subject, |date, _| fields(date[0])?[6].clone().map(Value::from)),
    ("time:inSeconds", Subject, |date, _| Some(Number::Integer(seconds(fields(date[0])?)?).into())),
    ("^time:inSeconds", Subject, |seconds, _| {
        let since = DayTimeDuration::new(number(seconds[0])?.to_decimal()?);
        Some(unix_epoch()?.checked_add_day_time_duration(since)?.to_string().into())
    }),
    ("time:dayOfWeek", Subject, |date, _| {
        const THURSDAY: i128 = 4;
        let mut local = fields(date[0])?;
        local[6] = None;
        Some(
            Number::Integer((seconds(local)?.div_euclid(24 * 3600) + THURSDAY).rem_euclid(7))
                .into(),
        )
    }),
];

/// From the year to the second, and then the offset from UTC.
type Fields = [Option<String>; 7];

fn fields(date: &Value) -> Option<Fields> {
    static FORM: LazyLock<Regex> = LazyLock::new(|| {
        let time = r"T([0-9]{2}):([0-9]{2})(?::([0-9]{2})(?:\.[0-9]+)?)?";
        let date = format!("(-?[0-9]{{4,}})(?:-([0-9]{{2}})(?:-([0-9]{{2}})(?:{time})?)?)?");
        Regex::new(&format!("^{date}(?:Z|([+-][0-9]{{2}}:[0-9]{{2}}))?$")).expect("it is valid")
    });
    let text = date.lexical()?;
    let found = FORM.captures(&text)?;
    Some(std::array::from_fn(|at| found.get(at + 1).map(|field| field.as_str().to_owned())))
}

fn field(date: &Value, at: usize) -> Option<Value> {
    Some(Number::Integer(fields(date)?[at].as_ref()?.parse().ok()?).into())
}

fn unix_epoch() -> Option<DateTime> {
    "1970-01-01T00:00:00Z".parse().ok()
}

/// From 1970 to the start of a date.
fn seconds(fields: Fields) -> Option<i128> {
    let parts = fields.iter().zip([
        ("", ""),
        ("-", "01"),
        ("-", "01"),
        ("T", "00"),
        (":", "00"),
        (":", "00"),
        ("", "Z"),
    ]);
    let whole: String = parts
        .flat_map(|(field, (before, start))| [before, field.as_deref().unwrap_or(start)])
        .collect();
    Some(to_steps(whole.parse::<DateTime>().ok()?.checked_sub(unix_epoch()?)?.as_seconds()) / STEPS)
}
