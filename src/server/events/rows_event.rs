//! Writing the events that hold rows, `initial` and `update`.

use std::collections::VecDeque;
use std::sync::Arc;

use oxrdf::Variable;
use serde::Serialize;
use sparflow_compiler::error::Error;

use super::to_json;
use crate::engine::Query;
use crate::engine::views::{UpdateText, ViewUpdate};
use crate::formats::ResultRows;
use crate::formats::output::write_binding;
use crate::server::error::HttpResult;
use crate::server::response::run_blocking;

/// The longest text of an update that is kept for all its subscribers.
const MAX_SHARED_BYTES: usize = 32 << 20;
/// A text up to this long is written without leaving the async thread.
const QUICK_BYTES: usize = 16 << 10;

/// Stands for an array of rows in an event's data, and serialises as `[]`. An event can hold
/// millions of rows, so [`RowsEvent`] streams them in between the brackets.
#[derive(Default, Serialize)]
struct StreamedRows([(); 0]);

/// The data of an `initial` event, which is SPARQL Results JSON.
#[derive(Serialize)]
struct InitialEvent<'a> {
    head: InitialEventHead<'a>,
    results: InitialEventResults,
}

#[derive(Serialize)]
struct InitialEventHead<'a> {
    vars: Vec<&'a str>,
}

#[derive(Default, Serialize)]
struct InitialEventResults {
    bindings: StreamedRows,
}

#[derive(Default, Serialize)]
struct UpdateEvent {
    additions: StreamedRows,
    deletions: StreamedRows,
}

/// An event that is being written.
///
/// The id comes before the rows. A client takes an id only when the event is whole, so a client that is
/// cut off midway resumes from the event before.
pub(super) struct RowsEvent<'a> {
    pub id: u64,
    variables: &'a [Variable],
    rows: &'a ResultRows,
    /// What is left to write: some text, and then the rows whose counts have a sign, in turn.
    parts: VecDeque<(String, i64)>,
    /// The position in `rows`, the copies of that row written so far, and whether the array has a row.
    next: usize,
    copies: i64,
    needs_comma: bool,
}

impl<'a> RowsEvent<'a> {
    pub fn initial(epoch: u64, rows: &'a ResultRows, variables: &'a [Variable]) -> Self {
        let data = InitialEvent {
            head: InitialEventHead { vars: variables.iter().map(Variable::as_str).collect() },
            results: InitialEventResults::default(),
        };
        Self::new("initial", epoch, &data, variables, rows, &[1])
    }

    pub fn update(update: &'a ViewUpdate, variables: &'a [Variable]) -> Self {
        Self::new(
            "update",
            update.epoch,
            &UpdateEvent::default(),
            variables,
            &update.rows,
            &[1, -1],
        )
    }

    /// `data` must end with one [`StreamedRows`] for each of `signs`.
    fn new(
        name: &str,
        id: u64,
        data: &impl Serialize,
        variables: &'a [Variable],
        rows: &'a ResultRows,
        signs: &[i64],
    ) -> Self {
        let mut text = format!("event: {name}\nid: {id}\ndata: {}\n\n", to_json(data));
        let (mut parts, mut following_sign) = (VecDeque::new(), 0);
        // The search is from the end, because an earlier array, such as `vars`, may be empty too.
        for &sign in signs.iter().rev() {
            let inside = text.rfind("[]").map_or(0, |bracket| bracket + 1);
            parts
                .push_front((text.split_off(inside), std::mem::replace(&mut following_sign, sign)));
        }
        parts.push_front((text, following_sign));
        Self { id, variables, rows, parts, next: 0, copies: 0, needs_comma: false }
    }

    /// Appends to `out` until that has `limit` bytes or the event ends, and returns whether it has ended.
    pub fn write(&mut self, out: &mut Vec<u8>, limit: usize) -> HttpResult<bool> {
        let ResultRows { updates, dictionary, .. } = self.rows;
        while let Some((text, sign)) = self.parts.front_mut() {
            out.extend(std::mem::take(text).as_bytes());
            while *sign != 0 && self.next < updates.len() {
                if self.copies >= *sign * updates.diff(self.next) {
                    (self.next, self.copies) = (self.next + 1, 0);
                    continue;
                }
                if out.len() >= limit {
                    return Ok(false);
                }
                out.extend(std::mem::replace(&mut self.needs_comma, true).then_some(b','));
                write_binding(&mut *out, self.variables, updates.row(self.next), dictionary)
                    .map_err(Error::from)?;
                self.copies += 1;
            }
            (self.next, self.needs_comma) = (0, false);
            self.parts.pop_front();
        }
        Ok(true)
    }
}

/// The text of an update. The first subscriber to ask writes it, and the others wait for that.
pub(super) async fn shared_text(update: &Arc<ViewUpdate>, query: &Query) -> HttpResult<UpdateText> {
    let mut text = update.text.lock().await;
    if let UpdateText::Unwritten = *text {
        *text = text_within(update, query, QUICK_BYTES)?;
        if let UpdateText::TooLong = *text {
            let (update, query) = (Arc::clone(update), query.clone());
            *text = run_blocking(move || text_within(&update, &query, MAX_SHARED_BYTES)).await?;
        }
    }
    Ok(text.clone())
}

fn text_within(update: &ViewUpdate, query: &Query, limit: usize) -> HttpResult<UpdateText> {
    let mut text = Vec::new();
    let is_whole = RowsEvent::update(update, query.variables()).write(&mut text, limit)?;
    Ok(if is_whole { UpdateText::Written(text.into()) } else { UpdateText::TooLong })
}
