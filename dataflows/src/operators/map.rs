//! Filtering, extending and rearranging rows one at a time.
//!
//! Every step is a function of the row alone, so a retraction takes the same path as the insertion
//! did, and cancels it.

use super::{Rows, per_message};
use crate::functions::Functions;
use crate::id::{Id, hash};
use crate::meter::Meter;
use crate::plan::{Source, Step};
use crate::time::ScopeTime;
use crate::updates::Updates;

/// May extend the row, and tells whether it stays. It is told which message the row is of.
type CompiledStep = Box<dyn FnMut(&mut Vec<Id>, u64) -> bool>;

pub(crate) fn map<'scope, T: ScopeTime>(
    rows: Rows<'scope, T>,
    steps: &[Step],
    output: Vec<Source>,
    functions: &dyn Functions,
    meter: Meter,
) -> Rows<'scope, T> {
    let steps = steps.iter().map(|step| compile(step.clone(), functions)).collect();
    per_message(rows, "Map", meter, mapper(steps, output))
}

/// Changes each message in place.
pub(crate) fn transform<'scope, T: ScopeTime>(
    rows: Rows<'scope, T>,
    name: &str,
    meter: Meter,
    change: impl Fn(&mut Updates) + 'static,
) -> Rows<'scope, T> {
    let answer = move |mut updates| {
        change(&mut updates);
        updates
    };
    per_message(rows, name, meter, Box::new(answer))
}

fn mapper(mut steps: Vec<CompiledStep>, output: Vec<Source>) -> Box<dyn FnMut(Updates) -> Updates> {
    let (mut extended, mut message) = (Vec::new(), 0);
    Box::new(move |updates| {
        message += 1;
        let mut result = Updates::with_capacity(output.len(), updates.len());
        for at in 0..updates.len() {
            let mut row = updates.row(at);
            if !steps.is_empty() {
                row.clone_into(&mut extended);
                if !steps.iter_mut().all(|step| step(&mut extended, message)) {
                    continue;
                }
                row = &extended;
            }
            result.push(
                output.iter().map(|cell| cell.read(row)),
                updates.time(at),
                updates.diff(at),
            );
        }
        result
    })
}

fn compile(step: Step, functions: &dyn Functions) -> CompiledStep {
    let mut arguments = Vec::new();
    match step {
        Step::Same(left, right) => Box::new(move |row, _| left.read(row) == right.read(row)),
        Step::Different(left, right) => Box::new(move |row, _| left.read(row) != right.read(row)),
        Step::InClasses(cell, classes) => Box::new(move |row, _| cell.read(row).is_in(classes)),
        Step::Test(function, cells) => {
            let mut test = functions.test(function);
            // Rows come from indexes, so they often agree in what is tested. By the next message,
            // an id may stand for something else.
            let (mut previous, mut latest, mut verdict) = (Vec::new(), 0, None);
            Box::new(move |row, message| {
                if gather(&cells, row, &mut arguments) != previous || message != latest {
                    latest = message;
                    verdict = None;
                }
                std::mem::swap(&mut arguments, &mut previous);
                *verdict.get_or_insert_with(|| test(&previous))
            })
        }
        Step::Append(function, cells) => {
            let mut scalar = functions.scalar(function);
            Box::new(move |row, _| {
                row.push(scalar(gather(&cells, row, &mut arguments)));
                true
            })
        }
        Step::IsLeast(position, cells) => Box::new(move |row, _| {
            (0..cells.len()).min_by_key(|&at| cells[at].read(row)) == Some(position)
        }),
        Step::Bucket(bits, cells) => Box::new(move |row, _| {
            row.push(Id(hash(cells.iter().map(|cell| cell.read(row))) & ((1 << bits) - 1)));
            true
        }),
    }
}

#[inline]
pub(super) fn gather<'a>(cells: &[Source], row: &[Id], buffer: &'a mut Vec<Id>) -> &'a [Id] {
    buffer.clear();
    buffer.extend(cells.iter().map(|cell| cell.read(row)));
    buffer
}
