//! Numbers, with XPath's promotion and arithmetic.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use oxsdatatypes::Decimal;

use super::long_number::{BigDecimal, LongNumber};
use super::{Datatype, Environment, Function};

/// Integers and decimals are exact, whatever their length.
#[derive(Clone, Debug)]
pub(super) enum Number {
    Integer(i128),
    /// A decimal of 128 bits, with 18 digits after the point.
    Decimal(Decimal),
    /// An integer or a decimal that fits neither of those. Only [`Number::exact`] makes one.
    Long(Datatype, Arc<LongNumber>),
    Float(f32),
    Double(f64),
}

pub(super) const FRACTION_DIGITS: usize = 18;

/// A decimal is held as an integer, its *scaled* value, which is the decimal times this.
pub(super) const DECIMAL_SCALE: i128 = 10_i128.pow(FRACTION_DIGITS as u32);

/// The square root of [`DECIMAL_SCALE`]. Most decimals have few digits, and so divide by it.
const HALF_SCALE: i128 = 10_i128.pow(FRACTION_DIGITS as u32 / 2);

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
            Datatype::Decimal => Some(Self::exact(datatype, LongNumber::parse(text)?)),
            Datatype::Float if is_floating() => text.parse().ok().map(Self::Float),
            Datatype::Double if is_floating() => text.parse().ok().map(Self::Double),
            _ => {
                let range = datatype.integers()?;
                if let Ok(value) = text.parse() {
                    return range.contains(&value).then_some(Self::Integer(value));
                }
                // A range that reaches an end of `i128` has no bound on that side.
                let long = LongNumber::parse(text).filter(|_| !text.contains('.'))?;
                let end = if long.is_negative { i128::MIN } else { i128::MAX };
                range.contains(&end).then(|| Self::exact(Datatype::Integer, long))
            }
        }
    }

    /// An integer or a decimal, in 128 bits if it fits them.
    pub fn exact(datatype: Datatype, long: LongNumber) -> Self {
        let scale = if datatype == Datatype::Integer { 0 } else { FRACTION_DIGITS };
        let sign = if long.is_negative { -1 } else { 1 };
        let scaled = scale.checked_sub(long.fraction.len()).and_then(|padding| {
            let mut digits = long.whole.bytes().chain(long.fraction.bytes());
            let value = digits.try_fold(0_i128, |value, digit| {
                value.checked_mul(10)?.checked_add(sign * i128::from(digit - b'0'))
            });
            value?.checked_mul(10_i128.pow(padding as u32))
        });
        match scaled {
            Some(value) if datatype == Datatype::Integer => Self::Integer(value),
            Some(scaled) => Self::Decimal(from_scaled(scaled)),
            None => Self::Long(datatype, Arc::new(long)),
        }
    }

    pub fn datatype(&self) -> Datatype {
        match self {
            Self::Integer(_) => Datatype::Integer,
            Self::Decimal(_) => Datatype::Decimal,
            Self::Long(datatype, _) => *datatype,
            Self::Float(_) => Datatype::Float,
            Self::Double(_) => Datatype::Double,
        }
    }

    /// Whether it is an integer or a decimal.
    pub fn is_exact(&self) -> bool {
        self.datatype() <= Datatype::Decimal
    }

    pub fn is_true(&self) -> bool {
        let value = self.to_double();
        value != 0.0 && !value.is_nan() || matches!(self, Self::Long(..))
    }

    pub fn to_double(&self) -> f64 {
        match *self {
            Self::Integer(value) => value as f64,
            // Going through the text rounds once, so `0.1` equals `0.1e0`.
            Self::Decimal(_) | Self::Long(..) => self.to_string().parse().unwrap_or(f64::NAN),
            Self::Float(value) => value.into(),
            Self::Double(value) => value,
        }
    }

    pub fn to_float(&self) -> f32 {
        match *self {
            Self::Integer(value) => value as f32,
            Self::Decimal(_) | Self::Long(..) => self.to_string().parse().unwrap_or(f32::NAN),
            Self::Float(value) => value,
            Self::Double(value) => value as f32,
        }
    }

    /// The digits of a finite number. Those of a float or a double are the fewest that identify it.
    pub fn to_long(&self) -> Option<LongNumber> {
        match self {
            Self::Long(_, long) => Some(LongNumber::clone(long)),
            Self::Float(value) => LongNumber::parse(&value.to_string()),
            Self::Double(value) => LongNumber::parse(&value.to_string()),
            _ => LongNumber::parse(&self.to_string()),
        }
    }

    /// The number cut after 18 fraction digits, if that fits 128 bits.
    pub fn to_decimal(&self) -> Option<Decimal> {
        match *self {
            Self::Integer(value) => value.checked_mul(DECIMAL_SCALE).map(from_scaled),
            Self::Decimal(value) => Some(value),
            _ => match Self::exact(Datatype::Decimal, self.to_long()?.truncated(FRACTION_DIGITS)) {
                Self::Decimal(value) => Some(value),
                _ => None,
            },
        }
    }

    /// The integer that is left when the fraction is dropped.
    pub fn truncated(&self) -> Option<Self> {
        Some(match self {
            Self::Integer(_) => self.clone(),
            Self::Decimal(value) => Self::Integer(to_scaled(*value) / DECIMAL_SCALE),
            Self::Long(_, long) => Self::exact(Datatype::Integer, long.truncated(0)),
            _ => match self.to_double() {
                value if value.abs() < i128::MAX as f64 => Self::Integer(value as i128),
                value => Self::exact(Datatype::Integer, LongNumber::parse(&format!("{value:.0}"))?),
            },
        })
    }

    /// The number with its fraction dropped, if that fits 128 bits.
    pub fn to_integer(&self) -> Option<i128> {
        if let Self::Integer(value) = self.truncated()? { Some(value) } else { None }
    }

    /// Compares after numeric promotion. The result is `None` if either number is NaN.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        let parts = |number: &Self| match *number {
            Self::Integer(value) => Some((value, 0)),
            Self::Decimal(value) => Some((
                to_scaled(value).div_euclid(DECIMAL_SCALE),
                to_scaled(value).rem_euclid(DECIMAL_SCALE),
            )),
            _ => None,
        };
        match (self.datatype().max(other.datatype()), parts(self), parts(other)) {
            (_, Some(left), Some(right)) => Some(left.cmp(&right)),
            (Datatype::Double, ..) => self.to_double().partial_cmp(&other.to_double()),
            (Datatype::Float, ..) => self.to_float().partial_cmp(&other.to_float()),
            _ => Some(self.to_long().cmp(&other.to_long())),
        }
    }

    /// Adds, subtracts, multiplies or divides. A number with too many digits fails the query.
    pub fn calculate(
        &self,
        operator: Function,
        other: &Self,
        environment: &Environment,
    ) -> Option<Self> {
        let floating = |left: f64, right: f64| match operator {
            Function::Add => left + right,
            Function::Subtract => left - right,
            Function::Multiply => left * right,
            _ => left / right,
        };
        match self.datatype().max(other.datatype()) {
            Datatype::Double => Some(Self::Double(floating(self.to_double(), other.to_double()))),
            // A double is precise enough that rounding its result to a float gives what arithmetic
            // on floats would.
            Datatype::Float => {
                Some(Self::Float(floating(self.to_float().into(), other.to_float().into()) as f32))
            }
            datatype => self.calculate_in_128_bits(operator, other).or_else(|| {
                let (left, right) =
                    (BigDecimal::of(self, environment)?, BigDecimal::of(other, environment)?);
                let result = match operator {
                    Function::Add => left.plus(&right),
                    Function::Subtract => left.plus(&right.apply_unary(Function::Negate)),
                    Function::Multiply => left.times(&right),
                    _ => {
                        let quotient = left.divided_by(&right)?;
                        quotient.check_length(environment)?;
                        return Some(Self::exact(Datatype::Decimal, quotient));
                    }
                };
                result.into_number(datatype, environment)
            }),
        }
    }

    /// The common case of exact arithmetic. It is `None` wherever [`BigDecimal`] could give more.
    fn calculate_in_128_bits(&self, operator: Function, other: &Self) -> Option<Self> {
        // The value of a number is the first of these over the second.
        let fraction = |number: &Self| match *number {
            Self::Integer(value) => Some((value, 1)),
            Self::Decimal(value) if to_scaled(value) % HALF_SCALE == 0 => {
                Some((to_scaled(value) / HALF_SCALE, HALF_SCALE))
            }
            Self::Decimal(value) => Some((to_scaled(value), DECIMAL_SCALE)),
            _ => None,
        };
        let scaled = match (self, operator, other) {
            (Self::Integer(left), Function::Add, Self::Integer(right)) => {
                return left.checked_add(*right).map(Self::Integer);
            }
            (Self::Integer(left), Function::Subtract, Self::Integer(right)) => {
                return left.checked_sub(*right).map(Self::Integer);
            }
            (Self::Integer(left), Function::Multiply, Self::Integer(right)) => {
                return left.checked_mul(*right).map(Self::Integer);
            }
            (Self::Long(..), ..) | (.., Self::Long(..)) => return None,
            (_, Function::Add, _) => {
                to_scaled(self.to_decimal()?).checked_add(to_scaled(other.to_decimal()?))?
            }
            (_, Function::Subtract, _) => {
                to_scaled(self.to_decimal()?).checked_sub(to_scaled(other.to_decimal()?))?
            }
            (_, Function::Multiply, _) => {
                let ((left, left_unit), (right, right_unit)) = (fraction(self)?, fraction(other)?);
                let unit = Some(left_unit * right_unit).filter(|&unit| unit <= DECIMAL_SCALE)?;
                left.checked_mul(right)?.checked_mul(DECIMAL_SCALE / unit)?
            }
            _ => {
                let ((left, left_unit), (right, right_unit)) = (fraction(self)?, fraction(other)?);
                let dividend = left.checked_mul(DECIMAL_SCALE / left_unit * right_unit)?;
                let scaled = dividend.checked_div(right)?;
                let is_cut_here = || {
                    scaled.unsigned_abs() >= HALF_SCALE.unsigned_abs()
                        && dividend % without_twos_and_fives(right) != 0
                };
                (dividend % right == 0 || is_cut_here()).then_some(scaled)?
            }
        };
        Some(Self::Decimal(from_scaled(scaled)))
    }

    /// Negates, rounds, or takes the absolute value.
    pub fn apply_unary(&self, function: Function, environment: &Environment) -> Option<Self> {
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
        let in_128_bits = match *self {
            Self::Integer(value) => exact(value, 1).map(Self::Integer),
            Self::Decimal(value) => {
                exact(to_scaled(value), DECIMAL_SCALE).map(from_scaled).map(Self::Decimal)
            }
            Self::Long(..) => None,
            Self::Float(value) => Some(Self::Float(floating(value.into()) as f32)),
            Self::Double(value) => Some(Self::Double(floating(value))),
        };
        in_128_bits.or_else(|| {
            BigDecimal::of(self, environment)?
                .apply_unary(function)
                .into_number(self.datatype(), environment)
        })
    }
}

/// A quotient ends only if what is left of its divisor here divides its dividend.
fn without_twos_and_fives(divisor: i128) -> i128 {
    let mut rest = divisor >> divisor.trailing_zeros();
    while rest % 5 == 0 {
        rest /= 5;
    }
    rest.abs()
}

/// `fn:round`, which takes a half towards positive infinity.
pub(super) fn round_half_up(value: f64) -> f64 {
    if value - value.floor() >= 0.5 { value.ceil() } else { value.floor() }
}

/// The form that XPath gives a number when it casts it to a string. A value has only one, so equal
/// results of one datatype are the same term.
impl fmt::Display for Number {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Integer(value) => value.fmt(out),
            Self::Decimal(value) => value.fmt(out),
            Self::Long(_, ref long) => long.fmt(out),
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
