//! Exact sums that are kept in diffs, for `SUM`, `AVG` and `COUNT`.
//!
//! # Idea
//!
//! A dataflow adds up the diffs of equal rows whenever it consolidates. So each number is
//! *exploded* into a few rows of the form (group, slot), with a part of the number as each row's
//! diff. A group then has one row per slot however many numbers it holds, and a change costs the
//! same in a group of any size.
//!
//! A number is first scaled to an integer: a decimal by 10^18, and a float or a double by 2^1074.
//! That integer is cut into 16-bit *limbs*, which leaves a 64-bit diff room for a great many
//! additions. Each limb has a slot. Other slots count the numbers of each datatype, the errors, the
//! infinities and the NaNs. A [long number](super::long_number) has no fixed scale, so its limbs are
//! groups of four decimal digits, counted from the point.
//!
//! # Invariant
//!
//! The sum of `diff × 2^(16 × limb)` over the limb slots of one kind is exactly the scaled sum of
//! the group's numbers of that kind. Nothing is carried or rounded until the total is read. So the
//! total does not depend on the order of arrival, and a huge double that is inserted and deleted
//! leaves the small ones as they were.
//!
//! # Example
//!
//! ```text
//!             limb 0   limb 1   integers
//! + 70000       4464        1          1      70000 = 4464 + 1 × 65536
//! + 5              5                   1
//! the group     4469        1          2      SUM = 70005, AVG = 70005 / 2
//! - 70000      -4464       -1         -1
//! the group        5                   1      SUM = 5
//! ```

use num_bigint::{BigInt, Sign};
use num_traits::{ToPrimitive, Zero};
use sparflow_dataflows::{Diff, GroupRows};

use super::long_number::{BigDecimal, LongNumber, power_of_ten};
use super::number::{FRACTION_DIGITS, Number, to_scaled};
use super::{Datatype, Environment};
use crate::terms::Id;

const LIMB_BITS: u32 = 16;
/// Every finite double is a whole multiple of 2^-1074, the least positive double.
const DOUBLE_SCALE_BITS: u32 = 1074;
const LONG_LIMB_DIGITS: usize = 4;
/// The number of the limb that has the four digits before a long number's point.
const UNITS_LIMB: usize = 1 << 15;

/// What a slot adds up. A slot's id has this in its high 16 bits, and the number of a limb in the
/// low 16. Such an id stands for no term.
#[derive(Clone, Copy)]
pub(super) enum SumSlot {
    /// Counts the rows that have no number. For `COUNT`, it counts the unbound values.
    Errors,
    /// Counts the integers. For `COUNT`, it counts the bound values.
    Plain,
    Decimals,
    Floats,
    Doubles,
    NotANumber,
    PositiveInfinity,
    NegativeInfinity,
    IntegerLimbs,
    DecimalLimbs,
    /// The limbs of finite floats and doubles together.
    FloatingLimbs,
    LongLimbs,
}

impl SumSlot {
    pub fn id(self) -> Id {
        Id((self as u32) << 16)
    }

    /// The integer that the limbs of this kind add up to.
    pub fn total(self, group: &GroupRows<'_>) -> BigInt {
        let limbs = group.iter().filter(|(slot, _)| slot[0].0 >> 16 == self as u32);
        limbs
            .map(|(slot, weight)| BigInt::from(*weight) << ((slot[0].0 & 0xFFFF) * LIMB_BITS))
            .sum()
    }

    /// The diff of a slot that is a counter.
    pub fn count(self, group: &GroupRows<'_>) -> Diff {
        group.iter().find(|(slot, _)| slot[0] == self.id()).map_or(0, |(_, diff)| *diff)
    }

    /// Emits the limbs of `magnitude`, of which the lowest has the number `limb`.
    fn emit_limbs(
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

/// Emits the (slot, diff) pairs of one number. `None` stands for a value that is not a number.
pub(super) fn explode(
    number: Option<Number>,
    environment: &Environment,
    emit: &mut dyn FnMut(Id, Diff),
) {
    let counter = match number {
        None => SumSlot::Errors,
        Some(Number::Long(_, long)) if long.check_length(environment).is_none() => SumSlot::Errors,
        Some(Number::Long(datatype, long)) => {
            explode_long(&long, emit);
            if datatype == Datatype::Integer { SumSlot::Plain } else { SumSlot::Decimals }
        }
        Some(Number::Integer(value)) => {
            SumSlot::IntegerLimbs.emit_limbs(value.unsigned_abs(), value < 0, 0, emit);
            SumSlot::Plain
        }
        Some(Number::Decimal(value)) => {
            SumSlot::DecimalLimbs.emit_limbs(
                to_scaled(value).unsigned_abs(),
                value.is_negative(),
                0,
                emit,
            );
            SumSlot::Decimals
        }
        Some(Number::Float(value)) => {
            explode_floating(value.into(), emit);
            SumSlot::Floats
        }
        Some(Number::Double(value)) => {
            explode_floating(value, emit);
            SumSlot::Doubles
        }
    };
    emit(counter.id(), 1);
}

fn explode_long(long: &LongNumber, emit: &mut dyn FnMut(Id, Diff)) {
    let fraction_limbs = long.fraction.len().div_ceil(LONG_LIMB_DIGITS);
    let padding = "0".repeat(fraction_limbs * LONG_LIMB_DIGITS - long.fraction.len());
    let digits = [&*long.whole, &long.fraction, &padding].concat();
    for (limb, digits) in
        (UNITS_LIMB - fraction_limbs..).zip(digits.as_bytes().rchunks(LONG_LIMB_DIGITS))
    {
        let weight = digits.iter().fold(0, |weight, digit| 10 * weight + Diff::from(digit - b'0'));
        emit(
            Id(SumSlot::LongLimbs.id().0 + limb as u32),
            if long.is_negative { -weight } else { weight },
        );
    }
}

/// The sum of the long numbers, by Horner's rule from the highest limb down.
fn long_total(group: &GroupRows<'_>) -> BigDecimal {
    let limbs = group.iter().filter(|(slot, _)| slot[0].0 >> 16 == SumSlot::LongLimbs as u32);
    let limbs = limbs.map(|(slot, weight)| ((slot[0].0 & 0xFFFF) as usize, *weight));
    let mut limbs = Vec::from_iter(limbs.chain([(UNITS_LIMB, 0)]));
    limbs.sort_unstable();
    let (mut unscaled, mut above) = (BigInt::ZERO, limbs[limbs.len() - 1].0);
    for &(limb, weight) in limbs.iter().rev() {
        unscaled = unscaled * power_of_ten((above - limb) * LONG_LIMB_DIGITS) + weight;
        above = limb;
    }
    BigDecimal { unscaled, scale: (UNITS_LIMB - above) * LONG_LIMB_DIGITS }
}

fn explode_floating(value: f64, emit: &mut dyn FnMut(Id, Diff)) {
    match value {
        f64::INFINITY => emit(SumSlot::PositiveInfinity.id(), 1),
        f64::NEG_INFINITY => emit(SumSlot::NegativeInfinity.id(), 1),
        _ if value.is_nan() => emit(SumSlot::NotANumber.id(), 1),
        _ => {
            let exponent = (value.to_bits() >> 52) as u32 & 0x7FF;
            let fraction = value.to_bits() & ((1 << 52) - 1);
            // The scaled value is `mantissa << shift`. A subnormal has no implicit leading bit.
            let (mantissa, shift) =
                if exponent == 0 { (fraction, 0) } else { (fraction | 1 << 52, exponent - 1) };
            let magnitude = u128::from(mantissa) << (shift % LIMB_BITS);
            SumSlot::FloatingLimbs.emit_limbs(magnitude, value < 0.0, shift / LIMB_BITS, emit);
        }
    }
}

/// How many numbers were added up.
pub(super) fn count(group: &GroupRows<'_>) -> i128 {
    [SumSlot::Plain, SumSlot::Decimals, SumSlot::Floats, SumSlot::Doubles]
        .map(|slot| i128::from(slot.count(group)))
        .iter()
        .sum()
}

/// The sum, in the widest datatype among the numbers. It is `None` if some value was not a number.
pub(super) fn total(group: &GroupRows<'_>, environment: &Environment) -> Option<Number> {
    let has = |slot: SumSlot| slot.count(group) != 0;
    if has(SumSlot::Errors) {
        return None;
    }
    let integers = SumSlot::IntegerLimbs.total(group);
    let is_exact = !(has(SumSlot::Floats) || has(SumSlot::Doubles));
    let has_long = group.iter().any(|(slot, _)| slot[0].0 >> 16 == SumSlot::LongLimbs as u32);
    if is_exact
        && !has_long
        && !has(SumSlot::Decimals)
        && let Some(total) = integers.to_i128()
    {
        return Some(Number::Integer(total));
    }
    let decimals =
        BigDecimal { unscaled: SumSlot::DecimalLimbs.total(group), scale: FRACTION_DIGITS };
    let mut exact = decimals.plus(&BigDecimal { unscaled: integers, scale: 0 });
    if has_long {
        exact = exact.plus(&long_total(group));
    }
    if is_exact {
        let datatype = if has(SumSlot::Decimals) { Datatype::Decimal } else { Datatype::Integer };
        return exact.into_number(datatype, environment);
    }
    let value = match (
        has(SumSlot::NotANumber),
        has(SumSlot::PositiveInfinity),
        has(SumSlot::NegativeInfinity),
    ) {
        (true, ..) | (_, true, true) => f64::NAN,
        (_, true, _) => f64::INFINITY,
        (_, _, true) => f64::NEG_INFINITY,
        _ => {
            let exact = (exact.unscaled << DOUBLE_SCALE_BITS) / power_of_ten(exact.scale);
            nearest_double(&(SumSlot::FloatingLimbs.total(group) + exact))
        }
    };
    Some(if has(SumSlot::Doubles) { Number::Double(value) } else { Number::Float(value as f32) })
}

/// The double that is nearest to `scaled` × 2^-1074.
fn nearest_double(scaled: &BigInt) -> f64 {
    if scaled.is_zero() {
        return 0.0;
    }
    let dropped = scaled.bits().saturating_sub(64);
    // The lowest kept bit is set if any dropped bit was (a sticky bit), so that the conversion
    // below rounds as it would on the whole number.
    let is_inexact = scaled.trailing_zeros().is_some_and(|zeros| zeros < dropped);
    let top = (scaled.magnitude() >> dropped).to_u64().unwrap_or(u64::MAX) | u64::from(is_inexact);
    let exponent = dropped as i32 - DOUBLE_SCALE_BITS as i32;
    // The power of two is applied in two halves, since it may be out of a double's range when the
    // result is not.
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
        let environment = Environment::for_query(Default::default());
        for _ in 0..5000 {
            let left = random.u64(..) >> random.u32(0..13);
            let right =
                left.wrapping_add(random.u64(..) >> random.u32(6..60)) ^ random.u64(0..2) << 63;
            let (left, right) = (f64::from_bits(left), f64::from_bits(right));
            let mut slots = BTreeMap::new();
            for value in [left, right] {
                explode(Some(Number::Double(value)), &environment, &mut |slot, weight| {
                    *slots.entry([slot]).or_insert(0) += weight
                });
            }
            let group: Vec<_> = slots.iter().map(|(slot, weight)| (&slot[..], *weight)).collect();
            let (found, expected) =
                (total(&group, &environment).unwrap().to_double(), left + right);
            assert!(
                found == expected || found.is_nan() && expected.is_nan(),
                "{left:e} + {right:e} gave {found:e}"
            );
        }
    }
}
