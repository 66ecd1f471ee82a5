//! Integers and decimals of any length, for the few that do not fit a [`Number`]'s 128 bits.
//!
//! A [`LongNumber`] is a string of digits, so reading, comparing and writing one take linear time
//! however long it is. Arithmetic converts it to a [`BigDecimal`], which takes quadratic time, and
//! is therefore limited to [`DIGITS`].

use std::cmp::Ordering;
use std::fmt;

use num_bigint::{BigInt, Sign};
use num_traits::{Euclid, Signed, Zero};

use super::number::{FRACTION_DIGITS, Number, from_scaled, to_scaled};
use super::{Datatype, Environment, Function};
use crate::interrupt::long_step;
use crate::limits::DIGITS;

/// A quotient with this many zeros after the point keeps significant digits, not fraction digits.
const SMALL_QUOTIENT_ZEROS: usize = 9;

/// Each value has one form: no zeros lead `whole` or trail `fraction`, and zero is not negative.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct LongNumber {
    pub is_negative: bool,
    pub whole: String,
    pub fraction: String,
}

impl LongNumber {
    /// Parses a lexical form of `xsd:decimal`.
    pub fn parse(text: &str) -> Option<Self> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let is_valid = whole.len() + fraction.len() > 0
            && whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
        is_valid.then(|| Self::new(text.starts_with('-'), whole, fraction))
    }

    fn new(is_negative: bool, whole: &str, fraction: &str) -> Self {
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        let is_negative = is_negative && whole.len() + fraction.len() > 0;
        Self { is_negative, whole: whole.to_owned(), fraction: fraction.to_owned() }
    }

    /// The number without the digits that come after this many of its fraction.
    pub fn truncated(&self, digits: usize) -> Self {
        Self::new(self.is_negative, &self.whole, &self.fraction[..digits.min(self.fraction.len())])
    }

    /// Writes the number with exactly this many digits after the point. A half goes away from zero.
    pub fn fixed_point(&self, digits: usize) -> String {
        let mut kept = format!("0{}{:0<digits$.digits$}", self.whole, self.fraction).into_bytes();
        if self.fraction.as_bytes().get(digits).is_some_and(|&next| next >= b'5') {
            let last = kept.iter().rposition(|&digit| digit != b'9').unwrap_or(0);
            kept[last] += 1;
            kept[last + 1..].fill(b'0');
        }
        let kept = String::from_utf8_lossy(&kept);
        let (whole, fraction) = kept.split_at(kept.len() - digits);
        let rounded = Self::new(self.is_negative, whole, fraction);
        let (sign, point) =
            (if rounded.is_negative { "-" } else { "" }, if digits > 0 { "." } else { "" });
        format!("{sign}{:0>1}{point}{fraction}", rounded.whole)
    }

    /// Fails the query if the number is too long for arithmetic.
    pub fn check_length(&self, environment: &Environment) -> Option<()> {
        check_digits(self.whole.len() + self.fraction.len(), environment)
    }
}

pub(super) fn check_digits(digits: usize, environment: &Environment) -> Option<()> {
    if digits > DIGITS {
        return environment
            .fail(format!("a number in arithmetic is over the limit of {DIGITS} digits"));
    }
    Some(())
}

impl Ord for LongNumber {
    fn cmp(&self, other: &Self) -> Ordering {
        let magnitudes = (self.whole.len(), &self.whole, &self.fraction).cmp(&(
            other.whole.len(),
            &other.whole,
            &other.fraction,
        ));
        other.is_negative.cmp(&self.is_negative).then(if self.is_negative {
            magnitudes.reverse()
        } else {
            magnitudes
        })
    }
}

impl PartialOrd for LongNumber {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for LongNumber {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, point) = (
            if self.is_negative { "-" } else { "" },
            if self.fraction.is_empty() { "" } else { "." },
        );
        write!(out, "{sign}{:0>1}{point}{}", self.whole, self.fraction)
    }
}

/// The number `unscaled` × 10^-`scale`.
pub(super) struct BigDecimal {
    pub unscaled: BigInt,
    pub scale: usize,
}

pub(super) fn power_of_ten(exponent: usize) -> BigInt {
    BigInt::from(10).pow(exponent as u32)
}

impl BigDecimal {
    /// The value of an integer or a decimal. One that is too long fails the query.
    pub fn of(number: &Number, environment: &Environment) -> Option<Self> {
        long_step();
        Some(match number {
            Number::Integer(value) => Self { unscaled: (*value).into(), scale: 0 },
            Number::Decimal(value) => {
                Self { unscaled: to_scaled(*value).into(), scale: FRACTION_DIGITS }
            }
            Number::Long(_, long) => {
                long.check_length(environment)?;
                let magnitude: BigInt = [&*long.whole, &long.fraction].concat().parse().ok()?;
                Self {
                    unscaled: if long.is_negative { -magnitude } else { magnitude },
                    scale: long.fraction.len(),
                }
            }
            Number::Float(_) | Number::Double(_) => return None,
        })
    }

    /// The value as an integer or a decimal. One that is too long fails the query.
    pub fn into_number(self, datatype: Datatype, environment: &Environment) -> Option<Number> {
        if datatype == Datatype::Decimal
            && self.scale <= FRACTION_DIGITS
            && let Ok(scaled) = self.at_scale(FRACTION_DIGITS).try_into()
        {
            return Some(Number::Decimal(from_scaled(scaled)));
        }
        let long = self.to_long();
        long.check_length(environment).map(|()| Number::exact(datatype, long))
    }

    fn to_long(&self) -> LongNumber {
        let digits = self.unscaled.magnitude().to_string();
        let digits = "0".repeat(self.scale.saturating_sub(digits.len())) + &digits;
        let (whole, fraction) = digits.split_at(digits.len() - self.scale);
        LongNumber::new(self.unscaled.sign() == Sign::Minus, whole, fraction)
    }

    /// The unscaled value for a scale that is no less than the number's own.
    fn at_scale(&self, scale: usize) -> BigInt {
        &self.unscaled * power_of_ten(scale - self.scale)
    }

    pub fn plus(&self, other: &Self) -> Self {
        let scale = self.scale.max(other.scale);
        Self { unscaled: self.at_scale(scale) + other.at_scale(scale), scale }
    }

    pub fn times(&self, other: &Self) -> Self {
        Self { unscaled: &self.unscaled * &other.unscaled, scale: self.scale + other.scale }
    }

    /// The quotient, which is exact if it ends. Otherwise it is cut after 18 fraction digits, or if
    /// it is small after 18 significant ones.
    pub fn divided_by(&self, other: &Self) -> Option<LongNumber> {
        let [dividend, divisor] = self.with_common_scale(other)?;
        // A quotient that ends has no more digits after the point than the divisor has bits.
        let scale = divisor.bits() as usize + FRACTION_DIGITS;
        let dividend = dividend * power_of_ten(scale);
        let unscaled = &dividend / &divisor;
        let is_exact = &unscaled * divisor == dividend;
        let quotient = Self { unscaled, scale }.to_long();
        let zeros = quotient.fraction.bytes().take_while(|&digit| digit == b'0').count();
        let is_small = quotient.whole.is_empty() && zeros >= SMALL_QUOTIENT_ZEROS;
        Some(if is_exact {
            quotient
        } else {
            quotient.truncated(FRACTION_DIGITS + if is_small { zeros } else { 0 })
        })
    }

    /// The greatest integer that is not above the quotient.
    pub fn floor_of_quotient(&self, other: &Self) -> Option<Self> {
        let [dividend, divisor] = self.with_common_scale(other)?;
        Some(Self { unscaled: (dividend * divisor.signum()).div_euclid(&divisor.abs()), scale: 0 })
    }

    fn with_common_scale(&self, divisor: &Self) -> Option<[BigInt; 2]> {
        let scale = self.scale.max(divisor.scale);
        (!divisor.unscaled.is_zero()).then(|| [self.at_scale(scale), divisor.at_scale(scale)])
    }

    /// Negates, rounds, or takes the absolute value.
    pub fn apply_unary(self, function: Function) -> Self {
        let (Self { unscaled, scale }, unit) = (&self, power_of_ten(self.scale));
        let raised = match function {
            Function::Negate => return Self { unscaled: -unscaled, scale: *scale },
            Function::Abs => return Self { unscaled: unscaled.abs(), scale: *scale },
            Function::Ceil => unscaled + &unit - 1,
            Function::Floor => unscaled.clone(),
            _ => unscaled + &unit / 2,
        };
        Self { unscaled: raised.div_euclid(&unit), scale: 0 }
    }
}
