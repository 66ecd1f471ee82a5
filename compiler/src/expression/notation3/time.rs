//! N3's `time:` built-ins. A date is any literal in the form of an `xsd:dateTime`, or of a leading
//! part of one.

use std::sync::LazyLock;

use oxsdatatypes::{DateTime, DayTimeDuration};
use regex::Regex;

use super::BuiltInEntry;
use super::BuiltInInput::Subject;
use super::math::number;
use crate::expression::number::{DECIMAL_SCALE, Number, to_scaled};
use crate::expression::value::Value;

pub(super) const BUILT_INS: &[BuiltInEntry] = &[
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

/// The year, month, day, hour, minute, second and offset from UTC, as far as a date has them.
type DateFields = [Option<String>; 7];

fn fields(date: &Value) -> Option<DateFields> {
    static FORM: LazyLock<Regex> = LazyLock::new(|| {
        let time = r"T([0-9]{2}):([0-9]{2})(?::([0-9]{2})(?:\.[0-9]+)?)?";
        let date = format!("(-?[0-9]{{4,}})(?:-([0-9]{{2}})(?:-([0-9]{{2}})(?:{time})?)?)?");
        Regex::new(&format!("^{date}(?:Z|([+-][0-9]{{2}}:[0-9]{{2}}))?$")).expect("it is valid")
    });
    let text = date.lexical_form()?;
    let found = FORM.captures(&text)?;
    Some(std::array::from_fn(|at| found.get(at + 1).map(|field| field.as_str().to_owned())))
}

fn field(date: &Value, at: usize) -> Option<Value> {
    Some(Number::Integer(fields(date)?[at].as_ref()?.parse().ok()?).into())
}

fn unix_epoch() -> Option<DateTime> {
    "1970-01-01T00:00:00Z".parse().ok()
}

/// The seconds from the Unix epoch to the start of a date. A missing offset counts as UTC.
fn seconds(fields: DateFields) -> Option<i128> {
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
    Some(
        to_scaled(whole.parse::<DateTime>().ok()?.checked_sub(unix_epoch()?)?.as_seconds())
            / DECIMAL_SCALE,
    )
}
