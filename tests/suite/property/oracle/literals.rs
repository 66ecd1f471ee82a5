//! What literals mean: equality, comparison, the order of `ORDER BY`, and arithmetic.
//!
//! This follows SPARQL 1.1, sections 15.1 and 17.3, and docs/language.md where they leave a choice.
//! It uses no library of datatypes, so it shares no fault with the engine.

use std::cmp::Ordering;

use crate::property::model::{Value, XsdType};

/// A decimal is held as a whole number of 10^-18, so this is the decimal 1.
const ONE: i128 = 10_i128.pow(18);

/// The result would need more digits than the oracle has, or is the duration between two dates,
/// which standard SPARQL lacks. The case must be given up.
pub struct BeyondTheOracle;

/// A value, or `None` for an evaluation error.
pub type Calculated = Result<Option<Value>, BeyondTheOracle>;

/// A decimal's text as a whole number of 10^-18, if that fits.
fn scaled(text: &str) -> Option<i128> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    format!("{whole}{fraction:0<18.18}").parse().ok()
}

#[derive(Clone, Copy)]
enum Numeric {
    Integer(i64),
    Decimal(i128),
    Double(f64),
}

impl Numeric {
    fn of(value: &Value) -> Option<Self> {
        Some(match value {
            Value::Integer(number) => Self::Integer(*number),
            Value::Typed(XsdType::Integer, text) => Self::Integer(text.parse().unwrap()),
            Value::Typed(XsdType::Decimal, text) => Self::Decimal(scaled(text).unwrap()),
            Value::Typed(XsdType::Double, text) => Self::Double(text.parse().unwrap()),
            _ => return None,
        })
    }

    /// The number promoted to a decimal, unless it is a double.
    fn decimal(self) -> Option<i128> {
        match self {
            Self::Integer(number) => Some(i128::from(number) * ONE),
            Self::Decimal(scaled) => Some(scaled),
            Self::Double(_) => None,
        }
    }

    fn double(self) -> f64 {
        match self {
            Self::Double(number) => number,
            exact => format!("{}e-18", exact.decimal().unwrap()).parse().unwrap(),
        }
    }

    /// Absent if either is `NaN`.
    fn compare(self, other: Self) -> Option<Ordering> {
        match self.decimal().zip(other.decimal()) {
            Some((left, right)) => Some(left.cmp(&right)),
            None => self.double().partial_cmp(&other.double()),
        }
    }

    /// The literal for a computed number, which is written as XPath casts it to a string.
    fn value(self) -> Value {
        match self {
            Self::Integer(number) => Value::Integer(number),
            Self::Decimal(scaled) => {
                let sign = if scaled < 0 { "-" } else { "" };
                let text = format!("{sign}{}.{:018}", scaled.abs() / ONE, scaled.abs() % ONE);
                Value::typed(XsdType::Decimal, text.trim_end_matches('0').trim_end_matches('.'))
            }
            Self::Double(number) => {
                let is_plain = number == 0.0 || (0.000_001..1_000_000.0).contains(&number.abs());
                let text = match format!("{number:E}").split_once('E') {
                    None => number.to_string().replace("inf", "INF"),
                    Some(_) if is_plain => number.to_string(),
                    Some((digits, exponent)) if digits.contains('.') => {
                        format!("{digits}E{exponent}")
                    }
                    Some((digit, exponent)) => format!("{digit}.0E{exponent}"),
                };
                Value::Typed(XsdType::Double, text)
            }
        }
    }
}

/// A date or a date with a time. All that the generator makes are in one month.
struct Timestamp {
    datatype: XsdType,
    /// Since the start of the month, in UTC. Without a time zone, the time is taken as UTC.
    minutes: i64,
    has_zone: bool,
}

impl Timestamp {
    fn of(value: &Value) -> Option<Self> {
        let Value::Typed(datatype @ (XsdType::DateTime | XsdType::Date), text) = value else {
            return None;
        };
        let field = |at: usize| text[at..at + 2].parse::<i64>().unwrap();
        let clock = |at: usize| field(at) * 60 + field(at + 3);
        let (time, zone) = if *datatype == XsdType::Date { (0, 10) } else { (clock(11), 19) };
        let offset = match text[zone..].chars().next() {
            Some('+') => clock(zone + 1),
            Some('-') => -clock(zone + 1),
            _ => 0,
        };
        let minutes = field(8) * 24 * 60 + time - offset;
        Some(Self { datatype: *datatype, minutes, has_zone: text.len() > zone })
    }

    /// XML Schema's partial order, in which a time without a zone may be 14 hours either way.
    fn compare(&self, other: &Self) -> Option<Ordering> {
        (self.has_zone == other.has_zone || (self.minutes - other.minutes).abs() > 14 * 60)
            .then(|| self.minutes.cmp(&other.minutes))
    }
}

/// The text and the language tag of a string. The tag is empty if there is none.
pub fn string(value: &Value) -> Option<(&str, &str)> {
    match value {
        Value::Text(text) => Some((text, "")),
        Value::Tagged(text, tag) => Some((text, tag)),
        _ => None,
    }
}

/// Section 17.2.2.
pub fn effective_boolean_value(value: &Value) -> Option<bool> {
    match (value, string(value)) {
        (Value::Boolean(truth), _) => Some(*truth),
        (_, Some((text, _))) => Some(!text.is_empty()),
        _ => Numeric::of(value).map(|number| number.double().abs() > 0.0),
    }
}

/// `=`, `!=`, `<`, `<=`, `>` or `>=`. Values of kinds that cannot be compared are unequal.
pub fn compare(left: &Value, operator: &str, right: &Value) -> Option<bool> {
    let times = Timestamp::of(left).zip(Timestamp::of(right));
    let order = if let Some((left, right)) = Numeric::of(left).zip(Numeric::of(right)) {
        left.compare(right)
    } else if let Some((left, right)) =
        times.filter(|(left, right)| left.datatype == right.datatype)
    {
        Some(left.compare(&right)?)
    } else {
        match (left, right, string(left).zip(string(right))) {
            (Value::Boolean(left), Value::Boolean(right), _) => Some(left.cmp(right)),
            (_, _, Some((left, right))) if left.1 == right.1 => Some(left.0.cmp(right.0)),
            _ if matches!(operator, "=" | "!=") => (left == right).then_some(Ordering::Equal),
            _ => return None,
        }
    };
    Some(match operator {
        "=" => order.is_some_and(Ordering::is_eq),
        "!=" => !order.is_some_and(Ordering::is_eq),
        "<" => order.is_some_and(Ordering::is_lt),
        "<=" => order.is_some_and(Ordering::is_le),
        ">" => order.is_some_and(Ordering::is_gt),
        ">=" => order.is_some_and(Ordering::is_ge),
        _ => panic!("the oracle lacks {operator}"),
    })
}

/// The order of `ORDER BY`, in which `1` and `1.0` tie. `NaN` comes after the other numbers.
pub fn order_by_value(left: Option<&Value>, right: Option<&Value>) -> Ordering {
    let Some((left, right)) = left.zip(right) else { return left.is_some().cmp(&right.is_some()) };
    if let Some((left, right)) = Numeric::of(left).zip(Numeric::of(right)) {
        // Two different decimals can both equal one double. To keep the order transitive, a double
        // then counts as the decimal that it is printed as.
        let digits =
            |number: Numeric| number.decimal().or_else(|| scaled(&number.double().to_string()));
        return match left.compare(right) {
            Some(order) => order.then_with(|| digits(left).cmp(&digits(right))),
            None => left.double().is_nan().cmp(&right.double().is_nan()),
        };
    }
    let key = |value: &Value| match (value, Timestamp::of(value), string(value)) {
        (Value::Blank(label), ..) => (0, 0, label.clone(), String::new()),
        (Value::Iri(_), ..) => (1, 0, value.lexical_form().unwrap(), String::new()),
        (Value::Boolean(truth), ..) => (3, i64::from(*truth), String::new(), String::new()),
        (_, Some(time), _) => (
            if time.datatype == XsdType::DateTime { 4 } else { 5 },
            time.minutes,
            String::new(),
            String::new(),
        ),
        (_, _, Some((text, tag))) => (6, 0, text.to_owned(), tag.to_owned()),
        _ => (2, 0, String::new(), String::new()),
    };
    key(left).cmp(&key(right))
}

/// Breaks a tie between literals of one value: by their datatypes' IRIs, and then by their text.
pub fn order_as_written(left: Option<&Value>, right: Option<&Value>) -> Ordering {
    let key = |value: &Value| (value.datatype(), value.lexical_form());
    left.map(key).cmp(&right.map(key))
}

/// `+`, `-`, `*` or `/`, with XPath's promotion from integer to decimal to double.
pub fn calculate(left: &Value, operator: &str, right: &Value) -> Calculated {
    if operator == "-" && Timestamp::of(left).zip(Timestamp::of(right)).is_some() {
        return Err(BeyondTheOracle);
    }
    let Some((left, right)) = Numeric::of(left).zip(Numeric::of(right)) else { return Ok(None) };
    let Some((first, second)) = left.decimal().zip(right.decimal()) else {
        let (left, right) = (left.double(), right.double());
        let result = match operator {
            "+" => left + right,
            "-" => left - right,
            "*" => left * right,
            _ => left / right,
        };
        return Ok(Some(Numeric::Double(result).value()));
    };
    // A decimal result is cut off after 18 fraction digits.
    let scaled = match operator {
        "+" => first.checked_add(second),
        "-" => first.checked_sub(second),
        "*" => (first.checked_mul(second / ONE))
            .zip(first.checked_mul(second % ONE))
            .and_then(|(whole, fraction)| whole.checked_add(fraction / ONE)),
        _ if second == 0 => return Ok(None),
        _ => first.checked_mul(ONE).map(|product| product / second),
    };
    let scaled = scaled.ok_or(BeyondTheOracle)?;
    let result = match (left, right) {
        (Numeric::Integer(_), Numeric::Integer(_)) if operator != "/" => {
            Numeric::Integer((scaled / ONE).try_into().map_err(|_| BeyondTheOracle)?)
        }
        _ => Numeric::Decimal(scaled),
    };
    Ok(Some(result.value()))
}

/// `SUM`, which adds exactly and rounds once. Adding one value at a time does the same only while
/// no step rounds, so a sum of doubles is given up unless all are small multiples of 1/1024.
pub fn sum(values: &[Option<Value>]) -> Calculated {
    let numbers: Option<Vec<_>> = values.iter().map(|value| Numeric::of(value.as_ref()?)).collect();
    let Some(numbers) = numbers else { return Ok(None) };
    let adds_exactly = |number: &Numeric| {
        let double = number.double();
        !double.is_finite()
            || double.abs() < 1e9
                && (double * 1024.0).fract() == 0.0
                && number.decimal().is_none_or(|scaled| scaled % (ONE / 1024) == 0)
    };
    if numbers.iter().any(|number| number.decimal().is_none()) && !numbers.iter().all(adds_exactly)
    {
        return Err(BeyondTheOracle);
    }
    let add = |total: Value, next: &Value| Ok(calculate(&total, "+", next)?.unwrap());
    values.iter().flatten().try_fold(Value::Integer(0), add).map(Some)
}
