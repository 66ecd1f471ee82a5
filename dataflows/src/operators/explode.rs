//! Moving a value into the diffs, where consolidation adds it up.
//!
//! For a sum, the row (key, value) becomes a few rows (key, slot), each with a part of the value as
//! its diff. This map is linear, so a retraction subtracts exactly what the insertion added. A
//! group's total then takes a few rows however large the group is.

use super::{UpdateStream, per_message};
use crate::functions::Exploder;
use crate::metrics::{DiffMultiplier, OperatorMeter};
use crate::time::ScopeTime;
use crate::updates::Updates;

pub(crate) fn explode<T: ScopeTime>(
    rows: UpdateStream<'_, T>,
    exploder: Exploder,
    meter: OperatorMeter,
) -> UpdateStream<'_, T> {
    let logic = explode_messages(exploder, meter.multiplier());
    per_message(rows, "Explode", meter, logic)
}

fn explode_messages(
    mut exploder: Exploder,
    mut multiplier: DiffMultiplier,
) -> Box<dyn FnMut(Updates) -> Updates> {
    Box::new(move |updates| {
        let mut result = Updates::new(updates.width());
        for (at, (row, diff)) in updates.iter().enumerate() {
            let Some((&value, key)) = row.split_last() else { continue };
            exploder(value, &mut |slot, weight| {
                // Weights of opposite signs go to different slots, so they must not cancel in the
                // multiplier's check for overflow.
                let weighted = multiplier.product(weight.abs(), diff).wrapping_mul(weight.signum());
                result.push(key.iter().copied().chain([slot]), updates.time(at), weighted);
            });
        }
        result.consolidate();
        result
    })
}
