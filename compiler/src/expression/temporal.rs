//! Dates, times and durations.

use std::cmp::Ordering;
use std::fmt;

use oxsdatatypes::{
    Date, DateTime, DayTimeDuration, Decimal, Duration, GDay, GMonth, GMonthDay, GYear, GYearMonth,
    Time, TimezoneOffset, YearMonthDuration,
};

use super::number::{Number, to_scaled};
use super::value::{Datum, Value};
use super::{Datatype, Function};

/// A value of one of XML Schema's datatypes for dates and times, or for parts of dates.
#[derive(Clone, Copy, Debug)]
pub(super) enum Moment {
    DateTime(DateTime),
    Date(Date),
    Time(Time),
    GYearMonth(GYearMonth),
    GYear(GYear),
    GMonthDay(GMonthDay),
    GMonth(GMonth),
    GDay(GDay),
}

/// Runs the same code on the value inside, whichever kind of moment that is.
macro_rules! each_moment {
    ($moment:expr, $value:ident => $body:expr) => {
        match $moment {
            Moment::DateTime($value) => $body,
            Moment::Date($value) => $body,
            Moment::Time($value) => $body,
            Moment::GYearMonth($value) => $body,
            Moment::GYear($value) => $body,
            Moment::GMonthDay($value) => $body,
            Moment::GMonth($value) => $body,
            Moment::GDay($value) => $body,
        }
    };
}

impl Moment {
    pub fn parse(text: &str, datatype: Datatype) -> Option<Self> {
        match datatype {
            Datatype::DateTime => text.parse().ok().map(Self::DateTime),
            Datatype::DateTimeStamp => {
                Self::parse(text, Datatype::DateTime).filter(|moment| moment.timezone().is_some())
            }
            Datatype::Date => text.parse().ok().map(Self::Date),
            Datatype::Time => text.parse().ok().map(Self::Time),
            Datatype::GYearMonth => text.parse().ok().map(Self::GYearMonth),
            Datatype::GYear => text.parse().ok().map(Self::GYear),
            Datatype::GMonthDay => text.parse().ok().map(Self::GMonthDay),
            Datatype::GMonth => text.parse().ok().map(Self::GMonth),
            Datatype::GDay => text.parse().ok().map(Self::GDay),
            _ => None,
        }
    }

    pub fn datatype(self) -> Datatype {
        match self {
            Self::DateTime(_) => Datatype::DateTime,
            Self::Date(_) => Datatype::Date,
            Self::Time(_) => Datatype::Time,
            Self::GYearMonth(_) => Datatype::GYearMonth,
            Self::GYear(_) => Datatype::GYear,
            Self::GMonthDay(_) => Datatype::GMonthDay,
            Self::GMonth(_) => Datatype::GMonth,
            Self::GDay(_) => Datatype::GDay,
        }
    }

    pub fn timezone(self) -> Option<TimezoneOffset> {
        each_moment!(self, value => value.timezone_offset())
    }

    /// The moment's place on the time line, in scaled seconds. A missing timezone counts as UTC.
    pub fn instant(self) -> i128 {
        let bytes = each_moment!(self, value => value.to_be_bytes());
        i128::from_be_bytes(std::array::from_fn(|at| bytes[at]))
    }

    /// Compares moments of one datatype. The result is `None` if only one has a timezone, and the
    /// order depends on the timezone that the other is given.
    pub fn compare(self, other: Self) -> Option<Ordering> {
        let (left, right) = (self.instant(), other.instant());
        let widest_offset = to_scaled(Decimal::from(14 * 3600)).unsigned_abs();
        let is_certain = self.timezone().is_some() == other.timezone().is_some()
            || left.abs_diff(right) > widest_offset;
        is_certain.then(|| left.cmp(&right))
    }

    pub fn cast(self, target: Datatype) -> Option<Self> {
        let date = match self {
            _ if self.datatype() == target => return Some(self),
            Self::DateTime(value) if target == Datatype::Time => {
                return Some(Self::Time(value.into()));
            }
            Self::DateTime(value) => value.try_into().ok()?,
            Self::Date(value) => value,
            _ => return None,
        };
        Some(match target {
            Datatype::DateTime => Self::DateTime(date.try_into().ok()?),
            Datatype::Date => Self::Date(date),
            Datatype::GYearMonth => Self::GYearMonth(date.into()),
            Datatype::GYear => Self::GYear(date.try_into().ok()?),
            Datatype::GMonthDay => Self::GMonthDay(date.into()),
            Datatype::GMonth => Self::GMonth(date.into()),
            Datatype::GDay => Self::GDay(date.into()),
            _ => return None,
        })
    }

    /// `YEAR`, `MONTH` and the like.
    pub fn part(self, function: Function) -> Option<Value> {
        let clock = || match self {
            Self::DateTime(value) => Some(value.into()),
            Self::Time(value) => Some(value),
            _ => None,
        };
        let whole: i128 = match (function, self) {
            (Function::Year, Self::DateTime(value)) => value.year().into(),
            (Function::Year, Self::Date(value)) => value.year().into(),
            (Function::Year, Self::GYearMonth(value)) => value.year().into(),
            (Function::Year, Self::GYear(value)) => value.year().into(),
            (Function::Month, Self::DateTime(value)) => value.month().into(),
            (Function::Month, Self::Date(value)) => value.month().into(),
            (Function::Month, Self::GYearMonth(value)) => value.month().into(),
            (Function::Month, Self::GMonthDay(value)) => value.month().into(),
            (Function::Month, Self::GMonth(value)) => value.month().into(),
            (Function::Day, Self::DateTime(value)) => value.day().into(),
            (Function::Day, Self::Date(value)) => value.day().into(),
            (Function::Day, Self::GMonthDay(value)) => value.day().into(),
            (Function::Day, Self::GDay(value)) => value.day().into(),
            (Function::Hours, _) => clock()?.hour().into(),
            (Function::Minutes, _) => clock()?.minute().into(),
            (Function::Seconds, _) => return Some(Number::Decimal(clock()?.second()).into()),
            (Function::Timezone, _) => {
                return Some(Value::Computed(Datum::TimeSpan(TimeSpan::DayTime(
                    self.timezone()?.into(),
                ))));
            }
            (Function::Tz, _) => {
                return Some(
                    self.timezone().map(|zone| zone.to_string()).unwrap_or_default().into(),
                );
            }
            _ => return None,
        };
        Some(Number::Integer(whole).into())
    }

    /// The same instant in the timezone of that offset.
    pub fn adjust(self, offset: TimeSpan) -> Option<Self> {
        let zone = Some(TimezoneOffset::try_from(offset.duration()).ok()?);
        match self {
            Self::DateTime(value) => value.adjust(zone).map(Self::DateTime),
            Self::Date(value) => value.adjust(zone).map(Self::Date),
            Self::Time(value) => value.adjust(zone).map(Self::Time),
            _ => None,
        }
    }

    fn shift(self, by: Duration) -> Option<Self> {
        match self {
            Self::DateTime(value) => value.checked_add_duration(by).map(Self::DateTime),
            Self::Date(value) => value.checked_add_duration(by).map(Self::Date),
            Self::Time(value) => value.checked_add_duration(by).map(Self::Time),
            _ => None,
        }
    }

    fn since(self, earlier: Self) -> Option<DayTimeDuration> {
        match (self, earlier) {
            (Self::DateTime(later), Self::DateTime(earlier)) => later.checked_sub(earlier),
            (Self::Date(later), Self::Date(earlier)) => later.checked_sub(earlier),
            (Self::Time(later), Self::Time(earlier)) => later.checked_sub(earlier),
            _ => None,
        }
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        each_moment!(self, value => value.fmt(out))
    }
}

/// A value of `xsd:duration`, or of one of its two subtypes.
#[derive(Clone, Copy, Debug)]
pub(super) enum TimeSpan {
    Any(Duration),
    YearMonth(YearMonthDuration),
    DayTime(DayTimeDuration),
}

impl TimeSpan {
    pub fn parse(text: &str, datatype: Datatype) -> Option<Self> {
        match datatype {
            Datatype::Duration => text.parse().ok().map(Self::Any),
            Datatype::YearMonthDuration => text.parse().ok().map(Self::YearMonth),
            Datatype::DayTimeDuration => text.parse().ok().map(Self::DayTime),
            _ => None,
        }
    }

    pub fn datatype(self) -> Datatype {
        match self {
            Self::Any(_) => Datatype::Duration,
            Self::YearMonth(_) => Datatype::YearMonthDuration,
            Self::DayTime(_) => Datatype::DayTimeDuration,
        }
    }

    pub fn duration(self) -> Duration {
        match self {
            Self::Any(value) => value,
            Self::YearMonth(value) => value.into(),
            Self::DayTime(value) => value.into(),
        }
    }

    pub fn months_and_seconds(self) -> (i64, Decimal) {
        let bytes = self.duration().to_be_bytes();
        let seconds = Decimal::from_be_bytes(std::array::from_fn(|at| bytes[8 + at]));
        (i64::from_be_bytes(std::array::from_fn(|at| bytes[at])), seconds)
    }

    /// The length in scaled seconds, with every month of average length. Its order agrees with `<`
    /// wherever that is defined.
    pub fn length(self) -> i128 {
        let (months, seconds) = self.months_and_seconds();
        to_scaled(Decimal::from(2_629_746))
            .saturating_mul(months.into())
            .saturating_add(to_scaled(seconds))
    }

    pub fn cast(self, target: Datatype) -> Option<Self> {
        let (months, seconds) = self.months_and_seconds();
        match target {
            Datatype::Duration => Some(Self::Any(self.duration())),
            Datatype::YearMonthDuration => Some(Self::YearMonth(YearMonthDuration::new(months))),
            Datatype::DayTimeDuration => Some(Self::DayTime(DayTimeDuration::new(seconds))),
            _ => None,
        }
    }

    pub fn negate(self) -> Option<Self> {
        Self::Any(self.duration().checked_neg()?).cast(self.datatype())
    }
}

impl fmt::Display for TimeSpan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any(value) => value.fmt(out),
            Self::YearMonth(value) => value.fmt(out),
            Self::DayTime(value) => value.fmt(out),
        }
    }
}

/// Addition and subtraction where an operand is a moment or a duration.
pub(super) fn calculate(left: Datum, operator: Function, right: Datum) -> Option<Datum> {
    match (left, operator, right) {
        (Datum::Moment(later), Function::Subtract, Datum::Moment(earlier)) => {
            Some(Datum::TimeSpan(TimeSpan::DayTime(later.since(earlier)?)))
        }
        (left, Function::Subtract, Datum::TimeSpan(span)) => {
            calculate(left, Function::Add, Datum::TimeSpan(span.negate()?))
        }
        (Datum::Moment(moment), Function::Add, Datum::TimeSpan(span))
        | (Datum::TimeSpan(span), Function::Add, Datum::Moment(moment)) => {
            moment.shift(span.duration()).map(Datum::Moment)
        }
        (Datum::TimeSpan(left), Function::Add, Datum::TimeSpan(right)) => {
            let sum = TimeSpan::Any(left.duration().checked_add(right.duration())?);
            Some(Datum::TimeSpan(if left.datatype() == right.datatype() {
                sum.cast(left.datatype())?
            } else {
                sum
            }))
        }
        _ => None,
    }
}
