//! Numbers, with XPath's promotion and arithmetic.

use std::cmp::Ordering;
use std::fmt;

use num_bigint::BigInt;
use oxsdatatypes::Decimal;

use super::{Datatype, Function};

/// Integers have 128 bits. Decimals have 18 digits after the point, and drop any beyond them.
#[derive(Clone, Copy, Debug)]
pub(super) enum Number {
    Integer(i128),
    Decimal(Decimal),
    Float(f32),
    Double(f64),
}

const FRACTION_DIGITS: usize = 18;

/// A decimal is held as an integer, its *scaled* value, which is the decimal times this.
pub(super) const DECIMAL_SCALE: i128 = 10_i128.pow(FRACTION_DIGITS as u32);

pub(super) fn to_scaled(decimal: Decimal) -> i128 {
    i128::from_be_bytes(decimal.to_be_bytes())
}

pub(super) fn from_scaled(scaled: i128) -> Decimal {
    Decimal::from_be_bytes(scaled.to_be_bytes())
}

impl Number {
    pub fn parse(text: &str, datatype: Datatype) -> Option<Self> {
        // Rust also reads `inf` and `nan` in any letter case, which XML Schema does not.
        let is_floating = || {
            matches!(text, "INF" | "+INF" | "-INF" | "NaN")
                || text.bytes().all(|byte| byte.is_ascii_digit() || b"+-.eE".contains(&byte))
        };
        match datatype {
            Datatype::Decimal => parse_decimal(text).map(Self::Decimal),
            Datatype::Float if is_floating() => text.parse().ok().map(Self::Float),
            Datatype::Double if is_floating() => text.parse().ok().map(Self::Double),
            _ => {
                let (range, value) = (datatype.integers()?, text.parse().ok()?);
                range.contains(&value).then_some(Self::Integer(value))
            }
        }
    }

    pub fn datatype(self) -> Datatype {
        match self {
            Self::Integer(_) => Datatype::Integer,
            Self::Decimal(_) => Datatype::Decimal,
            Self::Float(_) => Datatype::Float,
            Self::Double(_) => Datatype::Double,
        }
    }

    pub fn is_true(self) -> bool {
        let value = self.to_double();
        value != 0.0 && !value.is_nan()
    }

    pub fn to_double(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            // Going through the text rounds once, so `0.1` equals `0.1e0`.
            Self::Decimal(value) => value.to_string().parse().unwrap_or(f64::NAN),
            Self::Float(value) => value.into(),
            Self::Double(value) => value,
        }
    }

    pub fn to_float(self) -> f32 {
        match self {
            Self::Integer(value) => value as f32,
            Self::Decimal(value) => value.to_string().parse().unwrap_or(f32::NAN),
            Self::Float(value) => value,
            Self::Double(value) => value as f32,
        }
    }

    pub fn to_decimal(self) -> Option<Decimal> {
        match self {
            Self::Integer(value) => value.checked_mul(DECIMAL_SCALE).map(from_scaled),
            Self::Decimal(value) => Some(value),
            Self::Float(value) => parse_decimal(&value.to_string()),
            Self::Double(value) => parse_decimal(&value.to_string()),
        }
    }

    /// The number with its fraction dropped, if that fits an integer.
    pub fn to_integer(self) -> Option<i128> {
        match self {
            Self::Integer(value) => Some(value),
            Self::Decimal(value) => Some(to_scaled(value) / DECIMAL_SCALE),
            _ => Some(self.to_double())
                .filter(|value| value.abs() < i128::MAX as f64)
                .map(|value| value as i128),
        }
    }

    /// Compares after numeric promotion. The result is `None` if either number is NaN.
    pub fn compare(self, other: Self) -> Option<Ordering> {
        let exact = |number: Self| match number {
            Self::Decimal(value) => (
                to_scaled(value).div_euclid(DECIMAL_SCALE),
                to_scaled(value).rem_euclid(DECIMAL_SCALE),
            ),
            whole => (whole.to_integer().unwrap_or_default(), 0),
        };
        match self.datatype().max(other.datatype()) {
            Datatype::Double => self.to_double().partial_cmp(&other.to_double()),
            Datatype::Float => self.to_float().partial_cmp(&other.to_float()),
            _ => Some(exact(self).cmp(&exact(other))),
        }
    }

    /// Adds, subtracts, multiplies or divides.
    pub fn calculate(self, operator: Function, other: Self) -> Option<Self> {
        let floating = |left: f64, right: f64| match operator {
            Function::Add => left + right,
            Function::Subtract => left - right,
            Function::Multiply => left * right,
            _ => left / right,
        };
        match (self, operator, other) {
            (Self::Integer(left), Function::Add, Self::Integer(right)) => {
                left.checked_add(right).map(Self::Integer)
            }
            (Self::Integer(left), Function::Subtract, Self::Integer(right)) => {
                left.checked_sub(right).map(Self::Integer)
            }
            (Self::Integer(left), Function::Multiply, Self::Integer(right)) => {
                left.checked_mul(right).map(Self::Integer)
            }
            (Self::Integer(left), _, Self::Integer(right)) => {
                multiply_divide(left, DECIMAL_SCALE, right)
            }
            _ => match self.datatype().max(other.datatype()) {
                Datatype::Double => {
                    Some(Self::Double(floating(self.to_double(), other.to_double())))
                }
                // A double is precise enough that rounding its result to a float gives what
                // arithmetic on floats would.
                Datatype::Float => Some(Self::Float(floating(
                    self.to_float().into(),
                    other.to_float().into(),
                ) as f32)),
                _ => {
                    let (left, right) = (self.to_decimal()?, other.to_decimal()?);
                    match operator {
                        Function::Add => left.checked_add(right).map(Self::Decimal),
                        Function::Subtract => left.checked_sub(right).map(Self::Decimal),
                        Function::Multiply => {
                            multiply_divide(to_scaled(left), to_scaled(right), DECIMAL_SCALE)
                        }
                        _ => multiply_divide(to_scaled(left), DECIMAL_SCALE, to_scaled(right)),
                    }
                }
            },
        }
    }

    /// Negates, rounds, or takes the absolute value.
    pub fn apply_unary(self, function: Function) -> Option<Self> {
        let floating = |value: f64| match function {
            Function::Negate => -value,
            Function::Abs => value.abs(),
            Function::Ceil => value.ceil(),
            Function::Floor => value.floor(),
            _ => round_half_up(value),
        };
        let exact = |value: i128, unit: i128| match function {
            Function::Negate => value.checked_neg(),
            Function::Abs => value.checked_abs(),
            Function::Ceil => value.checked_add(unit - 1)?.div_euclid(unit).checked_mul(unit),
            Function::Floor => value.div_euclid(unit).checked_mul(unit),
            _ => value.checked_add(unit / 2)?.div_euclid(unit).checked_mul(unit),
        };
        Some(match self {
            Self::Integer(value) => Self::Integer(exact(value, 1)?),
            Self::Decimal(value) => {
                Self::Decimal(from_scaled(exact(to_scaled(value), DECIMAL_SCALE)?))
            }
            Self::Float(value) => Self::Float(floating(value.into()) as f32),
            Self::Double(value) => Self::Double(floating(value)),
        })
    }
}

/// `fn:round`, which takes a half towards positive infinity.
pub(super) fn round_half_up(value: f64) -> f64 {
    if value - value.floor() >= 0.5 { value.ceil() } else { value.floor() }
}

/// The decimal whose scaled value is `value * factor / divisor`, truncated. `oxsdatatypes` refuses
/// a product whose last digits do not fit, which would leave `(1/3) * (1/3)` unbound.
fn multiply_divide(value: i128, factor: i128, divisor: i128) -> Option<Number> {
    let scaled = match value.checked_mul(factor) {
        Some(product) => product.checked_div(divisor)?,
        None => (BigInt::from(value) * factor).checked_div(&divisor.into())?.try_into().ok()?,
    };
    Some(Number::Decimal(from_scaled(scaled)))
}

fn parse_decimal(text: &str) -> Option<Decimal> {
    let end =
        text.find('.').map_or(text.len(), |point| text.len().min(point + 1 + FRACTION_DIGITS));
    let (kept, dropped) = text.split_at_checked(end)?;
    if dropped.bytes().all(|byte| byte.is_ascii_digit()) { kept.parse().ok() } else { None }
}

/// The form that XPath gives a number when it casts it to a string. A value has only one, so equal
/// results of one datatype are the same term.
impl fmt::Display for Number {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Integer(value) => value.fmt(out),
            Self::Decimal(value) => value.fmt(out),
            Self::Float(value) => write_floating(value, out),
            Self::Double(value) => write_floating(value, out),
        }
    }
}

fn write_floating(
    value: impl Into<f64> + Copy + fmt::Display + fmt::UpperExp,
    out: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    let wide: f64 = value.into();
    if wide.is_infinite() {
        out.write_str(if wide > 0.0 { "INF" } else { "-INF" })
    } else if wide.is_nan() || wide == 0.0 || (1e-6..1e6).contains(&wide.abs()) {
        write!(out, "{value}")
    } else {
        let text = format!("{value:E}");
        out.write_str(&if text.contains('.') { text } else { text.replacen('E', ".0E", 1) })
    }
}
