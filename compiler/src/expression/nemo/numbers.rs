//! Nemo's arithmetic. A result that is not finite, or an integer that is over 64 bits, is an error.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::NemoFunction::{self, *};
use crate::expression;
use crate::expression::number::{Number, round_half_up};
use crate::expression::value::{Datum, Value};

/// A number as a function would give it. A decimal counts as a double, since Nemo reads `1.5` as one.
pub(super) fn canonical(value: &Value) -> Option<Value> {
    Some(Value::from(match value.number()? {
        decimal if decimal.datatype() == expression::Datatype::Decimal => {
            Number::Double(decimal.to_double())
        }
        number => number.clone(),
    }))
}

pub(super) fn call(function: NemoFunction, arguments: &[&Value]) -> Option<Number> {
    let integer = |value: &&Value| {
        if let Number::Integer(number) = value.number()? {
            i64::try_from(*number).ok()
        } else {
            None
        }
    };
    let (result, is_float) = match (function, arguments) {
        (Int, [value]) => return to_integer(value).map(|number| Number::Integer(number.into())),
        (Float | Double, [value]) if value.number().is_none() => {
            (plain_text(value)?.parse().ok()?, function == Float)
        }
        (Float | Double, [value]) => (value.number()?.to_double(), function == Float),
        _ if arguments.iter().all(|value| matches!(value.number(), Some(Number::Integer(_)))) => {
            let numbers = arguments.iter().map(integer).collect::<Option<SmallVec<[_; 2]>>>()?;
            return on_integers(function, &numbers).map(|number| Number::Integer(number.into()));
        }
        _ => {
            let numbers = arguments.iter().map(|value| value.number().map(Number::to_double));
            let are_floats =
                arguments.iter().all(|value| matches!(value.number(), Some(Number::Float(_))));
            (on_doubles(function, &numbers.collect::<Option<SmallVec<[_; 2]>>>()?)?, are_floats)
        }
    };
    Some(if is_float { Number::Float(result as f32) } else { Number::Double(result) })
        .filter(|number| number.to_double().is_finite())
}

/// The text of a literal that has no language.
fn plain_text(value: &Value) -> Option<Cow<'_, str>> {
    value.lexical_form().filter(|_| value.is_literal() && !matches!(value, Value::Text(_, Some(_))))
}

fn to_integer(value: &Value) -> Option<i64> {
    match value.datum() {
        Some(Datum::Boolean(truth)) => Some((*truth).into()),
        Some(Datum::Number(number)) => {
            number.to_integer().filter(|_| number.to_double().fract() == 0.0)?.try_into().ok()
        }
        _ => plain_text(value)?.parse().ok(),
    }
}

fn on_integers(function: NemoFunction, numbers: &[i64]) -> Option<i64> {
    let mut all = numbers.iter().copied();
    match (function, numbers) {
        (Sum, _) => all.try_fold(0, i64::checked_add),
        (Product, _) => all.try_fold(1, i64::checked_mul),
        (Min, _) => all.min(),
        (Max, _) => all.max(),
        (BitAnd, _) => all.reduce(|left, right| left & right),
        (BitOr, _) => all.reduce(|left, right| left | right),
        (BitXor, _) => all.reduce(|left, right| left ^ right),
        (Subtraction, &[left, right]) => left.checked_sub(right),
        (Division, &[left, right]) => left.checked_div(right),
        (Rem, &[left, right]) => left.checked_rem(right),
        (Pow, &[base, exponent]) => base.checked_pow(exponent.try_into().ok()?),
        (Log, &[number, base]) => number.checked_ilog(base).map(Into::into),
        (BitShl, &[number, bits]) => Some(number.wrapping_shl(bits.try_into().ok()?)),
        (BitShr, &[number, bits]) => Some(number.wrapping_shr(bits.try_into().ok()?)),
        (BitShru, &[number, bits]) => {
            Some(number.cast_unsigned().wrapping_shr(bits.try_into().ok()?).cast_signed())
        }
        (Abs, [number]) => number.checked_abs(),
        (InvertSign, [number]) => number.checked_neg(),
        (Round | Ceil | Floor, [number]) => Some(*number),
        (Sqrt, [number]) => number.checked_isqrt(),
        _ => None,
    }
}

fn on_doubles(function: NemoFunction, numbers: &[f64]) -> Option<f64> {
    let all = numbers.iter().copied();
    Some(match (function, numbers) {
        (Sum, _) => all.sum(),
        (Product, _) => all.product(),
        (Min, _) => all.reduce(f64::min)?,
        (Max, _) => all.reduce(f64::max)?,
        (Luka, _) => (all.sum::<f64>() - (numbers.len() - 1) as f64).max(0.0),
        (Subtraction, [left, right]) => left - right,
        (Division, [left, right]) => left / right,
        (Rem, [left, right]) => left % right,
        (Pow, &[base, exponent]) => base.powf(exponent),
        (Log, &[number, base]) => number.log(base),
        (Abs, [number]) => number.abs(),
        (InvertSign, [number]) => -number,
        (Round, &[number]) => round_half_up(number),
        (Ceil, [number]) => number.ceil(),
        (Floor, [number]) => number.floor(),
        (Sqrt, [number]) => number.sqrt(),
        (Sin, [number]) => number.sin(),
        (Cos, [number]) => number.cos(),
        (Tan, [number]) => number.tan(),
        _ => return None,
    })
}
