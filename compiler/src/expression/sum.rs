//! Exact sums that can be kept in diffs.
//!
//! A number is cut into limbs, and each limb is the weight of one slot. Adding weights never
//! rounds, so the total does not depend on the order of arrival, and a huge double that comes and
//! goes leaves the small ones as they were. The total is rounded once, when it is read.

use num_bigint::{BigInt, Sign};
use num_traits::{ToPrimitive, Zero};
use sparflow_dataflows::{Diff, GroupRows};

use super::number::{Number, STEPS, from_steps, to_steps};
use crate::terms::Id;

const LIMB_BITS: u32 = 16;
/// Every finite double is a whole multiple of two to the minus this.
const DOUBLE_SCALE: u32 = 1074;

/// What a slot adds up. A slot's id has this in its high half, and a limb's number in the low.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    /// Rows that have no number. For `COUNT`, those that are unbound.
    Errors,
    /// Rows that are bound, for `COUNT`, or that are integers.
    Plain,
    Decimals,
    Floats,
    Doubles,
    NotANumber,
    PositiveInfinity,
    NegativeInfinity,
    IntegerLimbs,
    DecimalLimbs,
    FloatingLimbs,
}

impl Slot {
    pub fn id(self) -> Id {
        Id((self as u32) << 16)
    }

    /// The total weight of this slot's limbs.
    pub fn total(self, group: &GroupRows<'_>) -> BigInt {
        let limbs = group.iter().filter(|(slot, _)| slot[0].0 >> 16 == self as u32);
        limbs
            .map(|(slot, weight)| BigInt::from(*weight) << ((slot[0].0 & 0xFFFF) * LIMB_BITS))
            .sum()
    }

    pub fn count(self, group: &GroupRows<'_>) -> Diff {
        group.iter().find(|(slot, _)| slot[0] == self.id()).map_or(0, |found| found.1)
    }

    fn spread(
        self,
        mut magnitude: u128,
        is_negative: bool,
        mut limb: u32,
        emit: &mut dyn FnMut(Id, Diff),
    ) {
        while magnitude != 0 {
            let weight = (magnitude % (1 << LIMB_BITS)) as Diff;
            emit(Id(self.id().0 + limb), if is_negative { -weight } else { weight });
            magnitude >>= LIMB_BITS;
            limb += 1;
        }
    }
}

pub(super) fn spread(number: Option<Number>, emit: &mut dyn FnMut(Id, Diff)) {
    let counter = match number {
        None => Slot::Errors,
        Some(Number::Integer(value)) => {
            Slot::IntegerLimbs.spread(value.unsigned_abs(), value < 0, 0, emit);
            Slot::Plain
        }
        Some(Number::Decimal(value)) => {
            Slot::DecimalLimbs.spread(to_steps(value).unsigned_abs(), value.is_negative(), 0, emit);
            Slot::Decimals
        }
        Some(Number::Float(value)) => {
            spread_floating(value.into(), emit);
            Slot::Floats
        }
        Some(Number::Double(value)) => {
            spread_floating(value, emit);
            Slot::Doubles
        }
    };
    emit(counter.id(), 1);
}

fn spread_floating(value: f64, emit: &mut dyn FnMut(Id, Diff)) {
    match value {
        f64::INFINITY => emit(Slot::PositiveInfinity.id(), 1),
        f64::NEG_INFINITY => emit(Slot::NegativeInfinity.id(), 1),
        _ if value.is_nan() => emit(Slot::NotANumber.id(), 1),
        _ => {
            let (exponent, fraction) =
                ((value.to_bits() >> 52) as u32 & 0x7FF, value.to_bits() & ((1 << 52) - 1));
            let (mantissa, shift) =
                if exponent == 0 { (fraction, 0) } else { (fraction | 1 << 52, exponent - 1) };
            let magnitude = u128::from(mantissa) << (shift % LIMB_BITS);
            Slot::FloatingLimbs.spread(magnitude, value < 0.0, shift / LIMB_BITS, emit);
        }
    }
}

/// How many numbers were added up.
pub(super) fn count(group: &GroupRows<'_>) -> i128 {
    [Slot::Plain, Slot::Decimals, Slot::Floats, Slot::Doubles]
        .map(|slot| i128::from(slot.count(group)))
        .iter()
        .sum()
}

/// The sum, in the widest datatype among the numbers.
pub(super) fn total(group: &GroupRows<'_>) -> Option<Number> {
    let has = |slot: Slot| slot.count(group) != 0;
    if has(Slot::Errors) {
        return None;
    }
    let integers = Slot::IntegerLimbs.total(group);
    if !(has(Slot::Decimals) || has(Slot::Floats) || has(Slot::Doubles)) {
        return integers.to_i128().map(Number::Integer);
    }
    let steps = integers * STEPS + Slot::DecimalLimbs.total(group);
    if !(has(Slot::Floats) || has(Slot::Doubles)) {
        return steps.to_i128().map(from_steps).map(Number::Decimal);
    }
    let value =
        match (has(Slot::NotANumber), has(Slot::PositiveInfinity), has(Slot::NegativeInfinity)) {
            (true, ..) | (_, true, true) => f64::NAN,
            (_, true, _) => f64::INFINITY,
            (_, _, true) => f64::NEG_INFINITY,
            _ => nearest_double(
                &(Slot::FloatingLimbs.total(group) + (steps << DOUBLE_SCALE) / STEPS),
            ),
        };
    Some(if has(Slot::Doubles) { Number::Double(value) } else { Number::Float(value as f32) })
}

/// The double nearest to a multiple of the least one.
fn nearest_double(scaled: &BigInt) -> f64 {
    if scaled.is_zero() {
        return 0.0;
    }
    let dropped = scaled.bits().saturating_sub(64);
    // A set last bit stands for all that was dropped, so that rounding happens only once.
    let is_inexact = scaled.trailing_zeros().is_some_and(|zeros| zeros < dropped);
    let top = (scaled.magnitude() >> dropped).to_u64().unwrap_or(u64::MAX) | u64::from(is_inexact);
    let exponent = dropped as i32 - DOUBLE_SCALE as i32;
    // One power of two cannot span the whole range.
    let magnitude = top as f64 * 2_f64.powi(exponent / 2) * 2_f64.powi(exponent - exponent / 2);
    if scaled.sign() == Sign::Minus { -magnitude } else { magnitude }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    /// For two doubles, the hardware's sum is the exact one rounded once.
    #[test]
    fn two_doubles_add_up_as_the_hardware_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let left = random.u64(..) >> random.u32(0..13);
            let right =
                left.wrapping_add(random.u64(..) >> random.u32(6..60)) ^ random.u64(0..2) << 63;
            let (left, right) = (f64::from_bits(left), f64::from_bits(right));
            let mut slots = BTreeMap::new();
            for value in [left, right] {
                spread(Some(Number::Double(value)), &mut |slot, weight| {
                    *slots.entry([slot]).or_insert(0) += weight
                });
            }
            let group: Vec<_> = slots.iter().map(|(slot, weight)| (&slot[..], *weight)).collect();
            let (found, expected) = (total(&group).unwrap().to_double(), left + right);
            assert!(
                found == expected || found.is_nan() && expected.is_nan(),
                "{left:e} + {right:e} gave {found:e}"
            );
        }
    }
}
