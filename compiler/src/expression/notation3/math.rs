//! N3's `math:` built-ins. A string that is written like a number counts as that number. As in EYE, a
//! date counts as its seconds since 1970, and a duration as its length in seconds.

use std::cmp::Ordering;

use super::BuiltInInput::{Both, Items, Subject};
use super::{BuiltInContext, BuiltInEntry};
use crate::expression::compare::{compare, equal};
use crate::expression::long_number::{BigDecimal, check_digits};
use crate::expression::number::{DECIMAL_SCALE, Number, from_scaled};
use crate::expression::temporal::Moment;
use crate::expression::value::{Datum, Value};
use crate::expression::{Datatype, Environment, Function};

pub(super) const BUILT_INS: &[BuiltInEntry] = &[
    ("math:equalTo", Both, |sides, _| test(sides, true, Ordering::Equal)),
    ("math:notEqualTo", Both, |sides, _| test(sides, false, Ordering::Equal)),
    ("math:lessThan", Both, |sides, _| test(sides, true, Ordering::Less)),
    ("math:notLessThan", Both, |sides, _| test(sides, false, Ordering::Less)),
    ("math:greaterThan", Both, |sides, _| test(sides, true, Ordering::Greater)),
    ("math:notGreaterThan", Both, |sides, _| test(sides, false, Ordering::Greater)),
    ("math:sum", Items, |items, context| fold(items, 0, Function::Add, context.environment)),
    ("math:product", Items, |items, context| {
        fold(items, 1, Function::Multiply, context.environment)
    }),
    ("math:difference", Items, |items, context| {
        binary(items, context, |left, right, environment| {
            left.calculate(Function::Subtract, right, environment)
        })
    }),
    ("math:quotient", Items, |items, context| {
        binary(items, context, |left, right, environment| {
            left.calculate(Function::Divide, right, environment)
        })
    }),
    ("math:integerQuotient", Items, |items, context| binary(items, context, integer_quotient)),
    ("math:remainder", Items, |items, context| binary(items, context, remainder)),
    ("math:exponentiation", Items, |items, context| binary(items, context, power)),
    ("math:max", Items, |items, _| extreme(items, Ordering::Greater)),
    ("math:min", Items, |items, _| extreme(items, Ordering::Less)),
    ("math:memberCount", Items, |items, _| Some(Number::Integer(items.len() as i128).into())),
    ("math:absoluteValue", Subject, |value, context| {
        apply_unary(value, Function::Abs, context).map(Value::from)
    }),
    ("math:negation", Subject, |value, context| {
        apply_unary(value, Function::Negate, context).map(Value::from)
    }),
    ("^math:negation", Subject, |value, context| {
        apply_unary(value, Function::Negate, context).map(Value::from)
    }),
    ("math:rounded", Subject, |value, context| {
        apply_unary(value, Function::Round, context).map(Value::from)
    }),
    ("math:ceiling", Subject, |value, context| {
        apply_unary(value, Function::Ceil, context)?.truncated().map(Value::from)
    }),
    ("math:floor", Subject, |value, context| {
        apply_unary(value, Function::Floor, context)?.truncated().map(Value::from)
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
    if let Some(text) = value.simple_string() {
        let datatypes = [Datatype::Integer, Datatype::Decimal, Datatype::Double];
        return datatypes.into_iter().find_map(|datatype| Number::parse(text.trim(), datatype));
    }
    /// The seconds from the start of the year 1, where the time line begins, to that of 1970.
    const UNIX_EPOCH: i128 = 62_135_596_800;
    let scaled = match value.datum()? {
        Datum::Number(number) => return Some(number.clone()),
        Datum::Moment(moment @ (Moment::DateTime(_) | Moment::Date(_))) => {
            moment.instant().checked_sub(UNIX_EPOCH * DECIMAL_SCALE)?
        }
        Datum::TimeSpan(span) => span.length(),
        _ => return None,
    };
    Some(if scaled % DECIMAL_SCALE == 0 {
        Number::Integer(scaled / DECIMAL_SCALE)
    } else {
        Number::Decimal(from_scaled(scaled))
    })
}

/// Whether the two sides are in this `order`, or with `wanted` false, whether they are not. Times
/// and parts of dates can be compared too, if they have one datatype.
fn test(sides: &[&Value], wanted: bool, order: Ordering) -> Option<Value> {
    let [left, right] = sides else { return None };
    let holds = match (number(left), number(right), order) {
        (Some(left), Some(right), _) => left.compare(&right) == Some(order),
        _ if left.datum()?.datatype() != right.datum()?.datatype() => return None,
        (.., Ordering::Equal) => equal(left, right)?,
        (.., Ordering::Less) => compare(left, Function::Less, right)?,
        (.., Ordering::Greater) => compare(left, Function::Greater, right)?,
    };
    Some((holds == wanted).into())
}

fn fold(
    items: &[&Value],
    start: i128,
    operator: Function,
    environment: &Environment,
) -> Option<Value> {
    let step =
        |total: Number, item: &&Value| total.calculate(operator, &number(item)?, environment);
    items.iter().try_fold(Number::Integer(start), step).map(Value::from)
}

fn binary(
    items: &[&Value],
    context: &BuiltInContext<'_>,
    operation: fn(&Number, &Number, &Environment) -> Option<Number>,
) -> Option<Value> {
    let [left, right] = items else { return None };
    operation(&number(left)?, &number(right)?, context.environment).map(Value::from)
}

fn extreme(items: &[&Value], order: Ordering) -> Option<Value> {
    let better = |best: Number, item: &&Value| {
        let other = number(item)?;
        Some(if other.compare(&best)? == order { other } else { best })
    };
    items.iter().try_fold(number(items.first()?)?, better).map(Value::from)
}

fn apply_unary(
    value: &[&Value],
    function: Function,
    context: &BuiltInContext<'_>,
) -> Option<Number> {
    number(value[0])?.apply_unary(function, context.environment)
}

/// Applies a function of doubles. Outside the function's domain there is no value.
fn floating(value: &[&Value], function: fn(f64) -> f64) -> Option<Value> {
    let result = function(number(value[0])?.to_double());
    (!result.is_nan()).then(|| Number::Double(result).into())
}

/// The quotient, rounded down.
fn integer_quotient(
    dividend: &Number,
    divisor: &Number,
    environment: &Environment,
) -> Option<Number> {
    if !(dividend.is_exact() && divisor.is_exact()) {
        let quotient = dividend.calculate(Function::Divide, divisor, environment)?;
        return quotient.apply_unary(Function::Floor, environment)?.truncated();
    }
    let quotient = BigDecimal::of(dividend, environment)?
        .floor_of_quotient(&BigDecimal::of(divisor, environment)?)?;
    quotient.into_number(Datatype::Integer, environment)
}

/// The remainder of two integers, with the sign of the divisor.
fn remainder(dividend: &Number, divisor: &Number, environment: &Environment) -> Option<Number> {
    if dividend.datatype().max(divisor.datatype()) != Datatype::Integer {
        return None;
    }
    let whole = integer_quotient(dividend, divisor, environment)?.calculate(
        Function::Multiply,
        divisor,
        environment,
    )?;
    dividend.calculate(Function::Subtract, &whole, environment)
}

/// The power of an integer or a decimal to a natural number is exact. Any other is a double.
fn power(base: &Number, exponent: &Number, environment: &Environment) -> Option<Number> {
    let is_natural = exponent.datatype() == Datatype::Integer && exponent.to_double() >= 0.0;
    if !(base.is_exact() && is_natural) {
        return Some(Number::Double(base.to_double().powf(exponent.to_double())));
    }
    // By repeated squaring, which stops at the first square that has too many digits.
    let Some(times) = exponent.to_integer() else {
        return check_digits(usize::MAX, environment).and(None);
    };
    (0..i128::BITS - times.leading_zeros()).rev().try_fold(Number::Integer(1), |power, bit| {
        let square = power.calculate(Function::Multiply, &power, environment)?;
        if times >> bit & 1 == 1 {
            square.calculate(Function::Multiply, base, environment)
        } else {
            Some(square)
        }
    })
}
