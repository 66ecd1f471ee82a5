//! Filtering, extending and rearranging rows one at a time.
//!
//! Every step is a function of the row alone, so a retraction takes the same path as the insertion
//! did, and cancels it.

use super::backpressure::{Backpressure, TimeSlice};
use super::work_queue::{PendingRows, queued};
use super::{UpdateStream, per_message};
use crate::functions::FunctionProvider;
use crate::id::{Diff, Id, hash};
use crate::metrics::OperatorMeter;
use crate::plan::{MapStep, Operand};
use crate::time::{FlatTime, ScopeTime};
use crate::updates::Updates;

/// One step of a map. It may extend the row, and returns whether the row stays. Its second argument
/// is the serial number of the message that the row is in.
type CompiledStep = Box<dyn FnMut(&mut Vec<Id>, u64) -> bool>;

/// A map that only compares ids is quick. One that calls functions may be slow, and runs under
/// backpressure.
pub(crate) fn map<'scope, T: ScopeTime>(
    rows: UpdateStream<'scope, T>,
    steps: &[MapStep],
    output: Vec<Operand>,
    functions: &dyn FunctionProvider,
    backpressure: Backpressure,
    meter: OperatorMeter,
) -> UpdateStream<'scope, T> {
    let mut mapper = Mapper::new(steps, output, functions);
    if !steps.iter().any(MapStep::calls_function) {
        let whole = move |updates| mapper.next_message(&updates, &mut 0, None);
        return per_message(rows, "Map", meter, Box::new(whole));
    }
    let accept = |updates: &mut Updates| Some(PendingRows::new(updates.take()));
    queued(rows, "Compute", backpressure, meter, accept, move |rows| {
        rows.advance(|updates, next| mapper.next_message(updates, next, Some(TimeSlice::start())))
    })
}

/// Rearranges the cells of each row.
pub(crate) fn project<T: ScopeTime>(
    rows: UpdateStream<'_, T>,
    output: Vec<Operand>,
) -> UpdateStream<'_, T> {
    let mut mapper = Mapper { output, ..Mapper::default() };
    let whole = move |updates| mapper.next_message(&updates, &mut 0, None);
    per_message(rows, "Project", OperatorMeter::detached(), Box::new(whole))
}

/// Changes each message in place.
pub(crate) fn transform<'scope, T: ScopeTime>(
    rows: UpdateStream<'scope, T>,
    name: &str,
    meter: OperatorMeter,
    change: impl Fn(&mut Updates) + 'static,
) -> UpdateStream<'scope, T> {
    let answer = move |mut updates| {
        change(&mut updates);
        updates
    };
    per_message(rows, name, meter, Box::new(answer))
}

fn is_id_test(step: &MapStep) -> bool {
    matches!(step, MapStep::Same(..) | MapStep::Different(..) | MapStep::InClasses(..))
}

/// Whether a row passes a step that [only compares ids](is_id_test).
#[inline]
fn passes(step: &MapStep, row: &[Id]) -> bool {
    match *step {
        MapStep::Same(left, right) => left.read(row) == right.read(row),
        MapStep::Different(left, right) => left.read(row) != right.read(row),
        MapStep::InClasses(cell, classes) => cell.read(row).is_in(classes),
        _ => true,
    }
}

/// The steps and the output of a map, ready to run.
#[derive(Default)]
pub(crate) struct Mapper {
    /// The leading steps that only compare ids, which needs neither a call nor a copy of the row.
    id_tests: Vec<MapStep>,
    steps: Vec<CompiledStep>,
    output: Vec<Operand>,
    extended: Vec<Id>,
    messages: u64,
}

impl Mapper {
    pub fn new(steps: &[MapStep], output: Vec<Operand>, functions: &dyn FunctionProvider) -> Self {
        let (id_tests, others) =
            steps.split_at(steps.iter().take_while(|step| is_id_test(step)).count());
        let steps = others.iter().map(|step| compile(step.clone(), functions)).collect();
        Self { id_tests: id_tests.to_vec(), steps, output, ..Self::default() }
    }

    /// Maps the updates from number `next` on. It stops early only if it is given a time slice.
    pub fn next_message(
        &mut self,
        updates: &Updates,
        next: &mut usize,
        slice: Option<TimeSlice>,
    ) -> Updates {
        let Self { id_tests, steps, output, extended, messages } = self;
        if let Some(uniform) = updates.uniform().filter(|_| steps.is_empty() && !output.is_empty())
        {
            *next = updates.len();
            return map_uniform(updates, uniform, id_tests, output);
        }
        *messages += 1;
        let first = std::mem::replace(next, updates.len());
        let mut result = Updates::with_capacity(output.len(), updates.len() - first);
        for at in first..updates.len() {
            if slice.is_some_and(|slice| slice.is_over_at(at - first, 16)) {
                *next = at;
                break;
            }
            let mut row = updates.row(at);
            if !id_tests.iter().all(|test| passes(test, row)) {
                continue;
            }
            if !steps.is_empty() {
                row.clone_into(extended);
                if !steps.iter_mut().all(|step| step(extended, *messages)) {
                    continue;
                }
                row = extended;
            }
            result.push(
                output.iter().map(|cell| cell.read(row)),
                updates.time(at),
                updates.diff(at),
            );
        }
        result
    }
}

fn map_uniform(
    updates: &Updates,
    (time, mut diff): (FlatTime, Diff),
    id_tests: &[MapStep],
    output: &[Operand],
) -> Updates {
    // A test or a column at a time, so that the inner loops have no choices to make.
    let mut rows = Vec::from_iter(updates.cells().chunks_exact(updates.width()));
    for test in id_tests {
        match *test {
            MapStep::InClasses(Operand::Column(at), classes) => {
                rows.retain(|row| row[at].is_in(classes))
            }
            MapStep::Same(Operand::Column(at), Operand::Constant(id)) => {
                rows.retain(|row| row[at] == id)
            }
            MapStep::Different(Operand::Column(at), Operand::Constant(id)) => {
                rows.retain(|row| row[at] != id)
            }
            _ => rows.retain(|row| passes(test, row)),
        }
    }
    let length = output.len() * rows.len();
    let mut cells = vec![Id::default(); length];
    for (column, &operand) in output.iter().enumerate() {
        let targets = cells.chunks_exact_mut(output.len()).map(|row| &mut row[column]);
        match operand {
            Operand::Column(at) => targets.zip(&rows).for_each(|(cell, row)| *cell = row[at]),
            Operand::Constant(id) => targets.for_each(|cell| *cell = id),
        }
    }
    // A projection of sorted rows to their leading columns often leaves just one.
    if diff.abs() == 1 && length > 0 && cells[output.len()..] == cells[..length - output.len()] {
        diff *= (length / output.len()) as Diff;
        cells.truncate(output.len());
    }
    Updates::of_cells(output.len(), cells, (time, diff))
}

fn compile(step: MapStep, functions: &dyn FunctionProvider) -> CompiledStep {
    let mut arguments = Vec::new();
    match step {
        MapStep::Same(..) | MapStep::Different(..) | MapStep::InClasses(..) => {
            Box::new(move |row, _| passes(&step, row))
        }
        MapStep::Filter(function, cells) => {
            let mut filter = functions.filter(function);
            // Rows arrive sorted, so consecutive ones often have the same arguments, and the last
            // verdict is reused. That holds only within a message: by the next one, garbage
            // collection may have given an id to another term.
            let (mut previous, mut latest, mut verdict) = (Vec::new(), 0, None);
            Box::new(move |row, message| {
                if read_operands(&cells, row, &mut arguments) != previous || message != latest {
                    latest = message;
                    verdict = None;
                }
                std::mem::swap(&mut arguments, &mut previous);
                *verdict.get_or_insert_with(|| filter(&previous))
            })
        }
        MapStep::Append(function, cells) => {
            let mut scalar = functions.scalar(function);
            Box::new(move |row, _| {
                row.push(scalar(read_operands(&cells, row, &mut arguments)));
                true
            })
        }
        MapStep::IsLeast(position, cells) => Box::new(move |row, _| {
            (0..cells.len()).min_by_key(|&at| cells[at].read(row)) == Some(position)
        }),
        MapStep::Bucket(bits, cells) => Box::new(move |row, _| {
            row.push(Id(hash(cells.iter().map(|cell| cell.read(row))) & ((1 << bits) - 1)));
            true
        }),
    }
}

/// Fills `buffer` with the values that the operands have in `row`.
#[inline]
pub(super) fn read_operands<'a>(
    cells: &[Operand],
    row: &[Id],
    buffer: &'a mut Vec<Id>,
) -> &'a [Id] {
    buffer.clear();
    buffer.extend(cells.iter().map(|cell| cell.read(row)));
    buffer
}
