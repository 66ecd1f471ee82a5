//! The clock's times as `xsd:dateTime`s, and the conditions that compare with `NOW()`.
//!
//! A [`ClockTime`] counts the microseconds since 1970 began in UTC.
//!
//! A condition's verdict on a row can change only at a few times, which follow from the other side of each comparison.
//! [`TemporalCondition`] lists those, and evaluates the whole condition at each in turn. So it cannot disagree with a
//! query that is asked once, at that time.

use std::sync::LazyLock;
use std::time::Duration;

use oxsdatatypes::{DateTime, DayTimeDuration, Decimal, YearMonthDuration};
use sparflow_dataflows::ClockTime;

use super::context::EvaluationContext;
use super::evaluator::Evaluator;
use super::number::to_scaled;
use super::temporal::Moment;
use super::value::Datum;
use super::{Environment, Formula, Function};
use crate::terms::Id;

/// A microsecond, in the units of [`Moment::instant`].
const SCALED_MICROSECOND: i128 = 1_000_000_000_000;
const HOUR: ClockTime = 3_600_000_000;
const DAY: ClockTime = 24 * HOUR;

static UNIX_EPOCH: LazyLock<DateTime> =
    LazyLock::new(|| "1970-01-01T00:00:00Z".parse().expect("the text is a dateTime"));

/// The time that the lexical form of an `xsd:dateTime` stands for, rounded down. Without a timezone it is in UTC.
pub fn parse_clock_time(text: &str) -> Option<ClockTime> {
    text.parse().ok().map(|time| to_clock_time(Moment::DateTime(time).instant()))
}

/// The length that the lexical form of an `xsd:dayTimeDuration` stands for, unless it is negative.
pub fn parse_day_time_duration(text: &str) -> Option<Duration> {
    text.parse::<DayTimeDuration>().ok()?.try_into().ok()
}

/// A time as the lexical form of an `xsd:dateTime`.
pub fn show_clock_time(time: ClockTime) -> String {
    to_date_time(time).to_string()
}

pub(super) fn to_clock_time(instant: i128) -> ClockTime {
    let since = instant.saturating_sub(Moment::DateTime(*UNIX_EPOCH).instant());
    since.div_euclid(SCALED_MICROSECOND).clamp(ClockTime::MIN.into(), ClockTime::MAX.into())
        as ClockTime
}

pub(super) fn to_date_time(time: ClockTime) -> DateTime {
    let seconds = Decimal::from_be_bytes((i128::from(time) * SCALED_MICROSECOND).to_be_bytes());
    UNIX_EPOCH.checked_add_day_time_duration(DayTimeDuration::new(seconds)).unwrap_or(*UNIX_EPOCH)
}

impl Formula {
    pub fn reads_clock(&self) -> bool {
        matches!(self, Self::Call(function, parts) if *function == Function::Now || parts.iter().any(Self::reads_clock))
    }
}

/// A filter's condition, in which the parser has made sure that each `NOW()` is one side of a comparison.
pub(super) struct TemporalCondition {
    whole: Evaluator,
    comparisons: Vec<ClockComparison>,
    environment: Environment,
    turning_points: Vec<ClockTime>,
}

/// A comparison of `other` with `NOW()` plus `offset`.
struct ClockComparison {
    other: Evaluator,
    offset: Option<Evaluator>,
}

impl TemporalCondition {
    pub fn new(formula: &Formula, environment: Environment) -> Self {
        let mut comparisons = Vec::new();
        ClockComparison::find_all(formula, &mut comparisons);
        Self {
            whole: Evaluator::new(formula),
            comparisons,
            environment,
            turning_points: Vec::new(),
        }
    }

    /// Whether the row passes at a time, and the first later time at which that changes.
    pub fn test(&mut self, row: &[Id], now: ClockTime) -> (bool, Option<ClockTime>) {
        let Self { whole, comparisons, environment, turning_points } = self;
        turning_points.clear();
        for comparison in comparisons {
            comparison
                .add_turning_points(&mut EvaluationContext::new(row, environment), turning_points);
        }
        turning_points.retain(|&time| time > now);
        turning_points.sort_unstable();
        let mut passes_at = |time| {
            environment.now = to_date_time(time);
            whole.truth(&mut EvaluationContext::new(row, environment)) == Some(true)
        };
        let passes = passes_at(now);
        (passes, turning_points.iter().copied().find(|&time| passes_at(time) != passes))
    }
}

impl ClockComparison {
    fn find_all(formula: &Formula, found: &mut Vec<Self>) {
        let Formula::Call(function, parts) = formula else { return };
        let (clock, other) = match &parts[..] {
            [left, right] if function.is_inequality() && left.reads_clock() => (left, right),
            [left, right] if function.is_inequality() && right.reads_clock() => (right, left),
            _ => return parts.iter().for_each(|part| Self::find_all(part, found)),
        };
        let offset = match clock {
            Formula::Call(Function::Subtract, parts) => {
                Some(Formula::call(Function::Negate, [parts[1].clone()]))
            }
            Formula::Call(_, parts) => parts.iter().find(|part| !part.reads_clock()).cloned(),
            _ => None,
        };
        found.push(Self {
            other: Evaluator::new(other),
            offset: offset.as_ref().map(Evaluator::new),
        });
    }

    /// Adds every time at which the comparison may differ from what it was a microsecond before. It adds none, and
    /// returns `None`, if the comparison is an error at all times.
    fn add_turning_points(
        &mut self,
        context: &mut EvaluationContext<'_>,
        points: &mut Vec<ClockTime>,
    ) -> Option<()> {
        let Datum::Moment(other @ Moment::DateTime(_)) = *self.other.value(context)?.datum()?
        else {
            return None;
        };
        let (months, seconds) = match &mut self.offset {
            Some(offset) => match offset.value(context)?.datum()? {
                Datum::TimeSpan(span) => span.months_and_seconds(),
                _ => return None,
            },
            None => (0, Decimal::default()),
        };
        let meeting = to_clock_time(other.instant().saturating_sub(to_scaled(seconds)));
        // A time without a timezone cannot be compared with one that is within 14 hours of it.
        let shifts: &[_] = if other.timezone().is_some() { &[0] } else { &[-14 * HOUR, 14 * HOUR] };
        for meeting in shifts.iter().map(|&shift| meeting.saturating_add(shift)) {
            if months == 0 {
                points.extend([meeting, meeting.saturating_add(1)]);
                continue;
            }
            // Adding months takes the last days of a long month to the same day of a short one. Around those days
            // the sum jumps back at each midnight, and so meets the other side more than once.
            let near = to_date_time(meeting)
                .checked_sub_year_month_duration(YearMonthDuration::new(months))?;
            let near = to_clock_time(Moment::DateTime(near).instant());
            for time in (-4..=4).map(|days| near.saturating_add(days * DAY)) {
                points.extend([
                    time.saturating_sub(time.rem_euclid(DAY)),
                    time,
                    time.saturating_add(1),
                ]);
            }
        }
        Some(())
    }
}
