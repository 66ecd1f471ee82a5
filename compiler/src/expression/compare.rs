//! The operators `=`, `<` and their kin (SPARQL 1.1, section 17.3). Unlike the order of `ORDER BY`,
//! they are errors on values that cannot be compared.

use std::cmp::Ordering;

use super::Function;
use super::value::{Datum, Value};

/// `=`. Literals of datatypes that are known to be disjoint are unequal. A literal that is ill
/// formed, or of an unknown datatype, might have the value of a different literal, so comparing the
/// two is an error. Triple terms are compared part by part.
pub(super) fn equal(left: &Value, right: &Value) -> Option<bool> {
    if let (Value::Triple(_), Value::Triple(_)) = (left, right) {
        let (left, right) = (left.triple_parts()?, right.triple_parts()?);
        let is_about_the_same = (0..2).all(|place| left[place].is_same_term(&right[place]));
        return if is_about_the_same { equal(&left[2], &right[2]) } else { Some(false) };
    }
    match (left.datum(), right.datum()) {
        (Some(Datum::Boolean(left)), Some(Datum::Boolean(right))) => Some(left == right),
        (Some(Datum::Number(left)), Some(Datum::Number(right))) => {
            Some(left.compare(right).is_some_and(Ordering::is_eq))
        }
        (Some(Datum::Moment(left)), Some(Datum::Moment(right)))
            if left.datatype() == right.datatype() =>
        {
            left.compare(*right).map(Ordering::is_eq)
        }
        (Some(Datum::TimeSpan(left)), Some(Datum::TimeSpan(right))) => {
            Some(left.duration() == right.duration())
        }
        _ if left.is_same_term(right) => Some(true),
        _ => {
            let is_unknown = |value: &Value| matches!(value, Value::TypedLiteral(_, None));
            let is_only_itself =
                |value: &Value| !value.is_literal() || matches!(value, Value::Text(_, Some(_)));
            (is_only_itself(left)
                || is_only_itself(right)
                || !is_unknown(left) && !is_unknown(right))
            .then_some(false)
        }
    }
}

/// `<`, `<=`, `>` or `>=`.
pub(super) fn compare(left: &Value, operator: Function, right: &Value) -> Option<bool> {
    let order = match (left, right) {
        (Value::Text(left, left_tag), Value::Text(right, right_tag)) if left_tag == right_tag => {
            left.cmp(right)
        }
        _ => match (left.datum()?, right.datum()?) {
            (Datum::Boolean(left), Datum::Boolean(right)) => left.cmp(right),
            (Datum::Number(left), Datum::Number(right)) => match left.compare(right) {
                Some(order) => order,
                None => return Some(false),
            },
            (Datum::Moment(left), Datum::Moment(right)) if left.datatype() == right.datatype() => {
                left.compare(*right)?
            }
            (Datum::TimeSpan(left), Datum::TimeSpan(right)) => {
                left.duration().partial_cmp(&right.duration())?
            }
            _ => return None,
        },
    };
    Some(match operator {
        Function::Less => order.is_lt(),
        Function::LessOrEqual => order.is_le(),
        Function::Greater => order.is_gt(),
        _ => order.is_ge(),
    })
}
