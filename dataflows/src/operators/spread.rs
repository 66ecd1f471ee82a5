//! Moving a value into the diffs, where consolidation adds it up.
//!
//! The map from rows to weights is linear, so a retraction subtracts exactly what the insertion
//! added. A group's total then takes a few rows however large the group is.

use super::{Rows, per_message};
use crate::functions::Spreader;
use crate::meter::Meter;
use crate::time::ScopeTime;
use crate::updates::Updates;

pub(crate) fn spread<T: ScopeTime>(
    rows: Rows<'_, T>,
    mut spreader: Spreader,
    meter: Meter,
) -> Rows<'_, T> {
    let mut multiplier = meter.multiplier();
    let answer = move |updates: Updates| {
        let mut result = Updates::new(updates.width());
        for (at, (row, diff)) in updates.iter().enumerate() {
            let Some((&value, key)) = row.split_last() else { continue };
            spreader(value, &mut |slot, weight| {
                // Weights of opposite signs go to different slots, so they must not offset.
                let weighted = multiplier.product(weight.abs(), diff).wrapping_mul(weight.signum());
                result.push(key.iter().copied().chain([slot]), updates.time(at), weighted);
            });
        }
        result.consolidate();
        result
    };
    per_message(rows, "Spread", meter, Box::new(answer))
}
