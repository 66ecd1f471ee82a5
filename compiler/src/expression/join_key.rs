//! Keys on which to join values that `=` may find equal, although they are different terms.
//!
//! A key is a hash, so the join must still test each pair. It is no term, and nothing may look it up.
//!
//! # Numbers
//!
//! Two numbers are equal if they are the same after promotion. That nearly always means that they have the same
//! nearest double, which is their [`JoinKey::Value`]. The exception is a float beside an integer or a decimal, which
//! is rounded to a float: `0.1 = "0.1"^^xsd:float`. Rounding every key so would make large integers collide, so those
//! pairs meet under a second key, [`JoinKey::Rounded`].
//!
//! # Invariant
//!
//! Two equal values, or two copies of a term, agree in exactly one of their keys, so that the join gives each pair
//! once. To that end keys are divided into spaces, which no collision of hashes can cross.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;

use super::number::Number;
use super::order::TermSortKey;
use super::value::Value;
use crate::terms::{Id, UNBOUND};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum JoinKey {
    Value,
    /// Only floats have this key, and the integers and decimals that are not exactly floats. Each side of the
    /// join has its own, by which its floats meet the other side's integers and decimals.
    Rounded {
        is_left: bool,
    },
}

enum KeySpace {
    /// The numbers whose nearest double is also a float.
    ExactFloats,
    OtherValues,
    LeftFloats,
    RightFloats,
}

impl JoinKey {
    /// The key of a value, or [`UNBOUND`] if it has none.
    pub(super) fn of(self, value: Value) -> Id {
        let Some(number) = value.number() else {
            return match self {
                Self::Value => key(KeySpace::OtherValues, without_numbers(value)),
                Self::Rounded { .. } => UNBOUND,
            };
        };
        // Adding zero turns -0 into +0.
        let double = number.to_double() + 0.0;
        let is_exact_float = f64::from(double as f32) == double;
        let is_left_float = match (self, number) {
            // NaN equals nothing, but it is the same term as itself.
            (Self::Value, _) if double.is_nan() => return key(KeySpace::OtherValues, ()),
            _ if double.is_nan() => return UNBOUND,
            (Self::Value, _) if is_exact_float => {
                return key(KeySpace::ExactFloats, double.to_bits());
            }
            (Self::Value, _) => return key(KeySpace::OtherValues, double.to_bits()),
            (Self::Rounded { is_left }, Number::Float(_)) => is_left,
            (_, Number::Double(_)) => return UNBOUND,
            _ if is_exact_float => return UNBOUND,
            (Self::Rounded { is_left }, _) => !is_left,
        };
        let space = if is_left_float { KeySpace::LeftFloats } else { KeySpace::RightFloats };
        key(space, (number.to_float() + 0.0).to_bits())
    }
}

/// Equal triple terms may have numbers in them that sort apart, so those are left out.
fn without_numbers(value: Value) -> TermSortKey {
    match value.triple_parts() {
        Some(parts) => TermSortKey::Triple(Box::new(parts.map(without_numbers))),
        None => TermSortKey::of(Some(value).filter(|value| value.number().is_none())),
    }
}

/// The lowest bit is set, so that a key counts as bound.
fn key(space: KeySpace, value: impl Hash) -> Id {
    Id((FixedState::default().hash_one(value) as u32) << 3 | (space as u32) << 1 | 1)
}

#[cfg(test)]
mod tests {
    use oxrdf::LiteralRef;
    use oxrdf::vocab::xsd;

    use super::*;
    use crate::expression::compare::equal;

    #[test]
    fn equal_values_agree_in_exactly_one_key() {
        let texts = "0 -0 0.0 1 01 1.0 0.1 0.10 0.5 16777216 16777217 9007199254740992 9007199254740993 1e0 INF NaN \
            1000000000000000000000000000000000000000000 0.00000000000000000000000000000000000000000000000001 true x \
            2020-01-01T01:00:00+01:00 2020-01-01T00:00:00Z 2020-01-01T00:00:00 P1Y P12M PT24H P1D";
        let datatypes = [
            xsd::INTEGER,
            xsd::INT,
            xsd::DECIMAL,
            xsd::FLOAT,
            xsd::DOUBLE,
            xsd::BOOLEAN,
            xsd::STRING,
            xsd::DATE_TIME,
            xsd::DURATION,
            xsd::YEAR_MONTH_DURATION,
            xsd::DAY_TIME_DURATION,
        ];
        let literals = texts
            .split_whitespace()
            .flat_map(|text| datatypes.map(|it| LiteralRef::new_typed_literal(text, it)));
        let values = Vec::from_iter(literals.map(|literal| Value::of(literal.into())));
        let keys = |value: &Value, is_left| {
            [JoinKey::Value, JoinKey::Rounded { is_left }].map(|key| key.of(value.clone()))
        };
        let mut rounded_pairs = 0;
        for left in &values {
            for right in values
                .iter()
                .filter(|right| equal(left, right) == Some(true) || left.is_same_term(right))
            {
                let (own, other) = (keys(left, true), keys(right, false));
                let shared = own.iter().filter(|&key| *key != UNBOUND && other.contains(key));
                assert_eq!(shared.count(), 1, "{left:?} {right:?}");
                rounded_pairs += usize::from(own[0] != other[0]);
            }
        }
        assert!(rounded_pairs > 10);
    }
}
