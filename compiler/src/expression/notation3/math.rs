//! N3's `math:` built-ins. A string that is written like a number counts as that number.

use std::cmp::Ordering;

use super::BuiltInEntry;
use super::BuiltInInput::{Both, Items, Subject};
use crate::expression::compare::{compare, equal};
use crate::expression::number::Number;
use crate::expression::value::Value;
use crate::expression::{Datatype, Function};

pub(super) const BUILT_INS: &[BuiltInEntry] = &[
    ("math:equalTo", Both, |sides, _| test(sides, true, Ordering::Equal)),
    ("math:notEqualTo", Both, |sides, _| test(sides, false, Ordering::Equal)),
    ("math:lessThan", Both, |sides, _| test(sides, true, Ordering::Less)),
    ("math:notLessThan", Both, |sides, _| test(sides, false, Ordering::Less)),
    ("math:greaterThan", Both, |sides, _| test(sides, true, Ordering::Greater)),
    ("math:notGreaterThan", Both, |sides, _| test(sides, false, Ordering::Greater)),
    ("math:sum", Items, |items, _| fold(items, 0, Function::Add)),
    ("math:product", Items, |items, _| fold(items, 1, Function::Multiply)),
    ("math:difference", Items, |items, _| {
        binary(items, |left, right| left.calculate(Function::Subtract, right))
    }),
    ("math:quotient", Items, |items, _| {
        binary(items, |left, right| left.calculate(Function::Divide, right))
    }),
    ("math:integerQuotient", Items, |items, _| {
        binary(items, |left, right| {
            round_to_integer(left.calculate(Function::Divide, right)?, Function::Floor)
        })
    }),
    ("math:remainder", Items, |items, _| binary(items, remainder)),
    ("math:exponentiation", Items, |items, _| binary(items, power)),
    ("math:max", Items, |items, _| extreme(items, Ordering::Greater)),
    ("math:min", Items, |items, _| extreme(items, Ordering::Less)),
    ("math:memberCount", Items, |items, _| Some(Number::Integer(items.len() as i128).into())),
    ("math:absoluteValue", Subject, |value, _| apply_unary(value, Function::Abs)),
    ("math:negation", Subject, |value, _| apply_unary(value, Function::Negate)),
    ("^math:negation", Subject, |value, _| apply_unary(value, Function::Negate)),
    ("math:rounded", Subject, |value, _| apply_unary(value, Function::Round)),
    ("math:ceiling", Subject, |value, _| {
        Some(round_to_integer(number(value[0])?, Function::Ceil)?.into())
    }),
    ("math:floor", Subject, |value, _| {
        Some(round_to_integer(number(value[0])?, Function::Floor)?.into())
    }),
    ("math:degrees", Subject, |value, _| floating(value, f64::to_degrees)),
    ("^math:degrees", Subject, |value, _| floating(value, f64::to_radians)),
    ("math:sin", Subject, |value, _| floating(value, f64::sin)),
    ("^math:sin", Subject, |value, _| floating(value, f64::asin)),
    ("math:asin", Subject, |value, _| floating(value, f64::asin)),
    ("math:cos", Subject, |value, _| floating(value, f64::cos)),
    ("^math:cos", Subject, |value, _| floating(value, f64::acos)),
    ("math:acos", Subject, |value, _| floating(value, f64::acos)),
    ("math:tan", Subject, |value, _| floating(value, f64::tan)),
    ("^math:tan", Subject, |value, _| floating(value, f64::atan)),
    ("math:atan", Subject, |value, _| floating(value, f64::atan)),
    ("math:sinh", Subject, |value, _| floating(value, f64::sinh)),
    ("^math:sinh", Subject, |value, _| floating(value, f64::asinh)),
    ("math:asinh", Subject, |value, _| floating(value, f64::asinh)),
    ("math:cosh", Subject, |value, _| floating(value, f64::cosh)),
    ("^math:cosh", Subject, |value, _| floating(value, f64::acosh)),
    ("math:acosh", Subject, |value, _| floating(value, f64::acosh)),
    ("math:tanh", Subject, |value, _| floating(value, f64::tanh)),
    ("^math:tanh", Subject, |value, _| floating(value, f64::atanh)),
    ("math:atanh", Subject, |value, _| floating(value, f64::atanh)),
];

pub(super) fn number(value: &Value) -> Option<Number> {
    let Some(text) = value.simple_string() else { return value.number() };
    let datatypes = [Datatype::Integer, Datatype::Decimal, Datatype::Double];
    datatypes.into_iter().find_map(|datatype| Number::parse(text.trim(), datatype))
}

/// Whether the two sides are in this `order`, or with `wanted` false, whether they are not. Dates,
/// times and durations of one datatype can be compared too.
fn test(sides: &[&Value], wanted: bool, order: Ordering) -> Option<Value> {
    let [left, right] = sides else { return None };
    let holds = match (number(left), number(right), order) {
        (Some(left), Some(right), _) => left.compare(right) == Some(order),
        _ if left.datum()?.datatype() != right.datum()?.datatype() => return None,
        (.., Ordering::Equal) => equal(left, right)?,
        (.., Ordering::Less) => compare(left, Function::Less, right)?,
        (.., Ordering::Greater) => compare(left, Function::Greater, right)?,
    };
    Some((holds == wanted).into())
}

fn fold(items: &[&Value], start: i128, operator: Function) -> Option<Value> {
    let step = |total: Number, item: &&Value| total.calculate(operator, number(item)?);
    items.iter().try_fold(Number::Integer(start), step).map(Value::from)
}

fn binary(items: &[&Value], operation: fn(Number, Number) -> Option<Number>) -> Option<Value> {
    let [left, right] = items else { return None };
    operation(number(left)?, number(right)?).map(Value::from)
}

fn extreme(items: &[&Value], order: Ordering) -> Option<Value> {
    let better = |best: Number, item: &&Value| {
        let other = number(item)?;
        Some(if other.compare(best)? == order { other } else { best })
    };
    items.iter().try_fold(number(items.first()?)?, better).map(Value::from)
}

fn apply_unary(value: &[&Value], function: Function) -> Option<Value> {
    number(value[0])?.apply_unary(function).map(Value::from)
}

fn round_to_integer(value: Number, rounding: Function) -> Option<Number> {
    value.apply_unary(rounding)?.to_integer().map(Number::Integer)
}

/// Applies a function of doubles. Outside the function's domain there is no value.
fn floating(value: &[&Value], function: fn(f64) -> f64) -> Option<Value> {
    let result = function(number(value[0])?.to_double());
    (!result.is_nan()).then(|| Number::Double(result).into())
}

/// The remainder of two integers, with the sign of the divisor.
fn remainder(dividend: Number, divisor: Number) -> Option<Number> {
    let (Number::Integer(dividend), Number::Integer(divisor)) = (dividend, divisor) else {
        return None;
    };
    let rest = dividend.checked_rem(divisor)?;
    Some(Number::Integer(if rest != 0 && (rest < 0) != (divisor < 0) {
        rest + divisor
    } else {
        rest
    }))
}

/// The power as an integer or a decimal where that is possible, and otherwise as a double.
fn power(base: Number, exponent: Number) -> Option<Number> {
    let times =
        if let Number::Integer(times) = exponent { u32::try_from(times).ok() } else { None };
    let exact = match (base, times) {
        (Number::Integer(base), Some(times)) => base.checked_pow(times).map(Number::Integer),
        (Number::Decimal(_), Some(times @ ..=64)) => (0..times)
            .try_fold(Number::Integer(1), |product, _| product.calculate(Function::Multiply, base)),
        _ => None,
    };
    exact.or(Some(Number::Double(base.to_double().powf(exponent.to_double()))))
}
