//! Writing one change of a view as the messages of a sink.
//!
//! ```text
//! {"event":"initial","view":"v","epoch":7,"head":{"vars":["x"]},"results":{"bindings":[...]}}
//! {"event":"update","view":"v","epoch":9,"additions":[...],"deletions":[...]}
//!
//! H epoch 9 .
//! H event "update" .
//! TX .
//! D <x:a> <x:p> <x:b> .
//! TC .
//! ```
//!
//! A change that is too large for its target is split. Each message is then whole in itself, and has a `part` that counts
//! from 1. All but the last have `more`, and all but the first are updates.

use std::io::{self, Write};

use oxrdf::Variable;
use serde_json::json;

use crate::connectors::SinkMessage;
use crate::formats::ResultRows;
use crate::formats::output::{write_binding, write_patch_terms};

/// The rows of one change, as text: JSON bindings, or the terms of triples.
pub(super) struct ChangeText {
    pub epoch: u64,
    pub is_initial: bool,
    pub deletions: Vec<String>,
    pub additions: Vec<String>,
}

/// How the changes of one view are written.
pub(super) struct MessageFormat<'a> {
    pub view: &'a str,
    pub variables: &'a [Variable],
    pub is_patch: bool,
    pub most_bytes: usize,
}

impl MessageFormat<'_> {
    pub fn text_of(
        &self,
        epoch: u64,
        is_initial: bool,
        rows: &ResultRows,
    ) -> io::Result<ChangeText> {
        let mut change =
            ChangeText { epoch, is_initial, deletions: Vec::new(), additions: Vec::new() };
        for (row, diff) in rows.updates.iter() {
            let mut text = Vec::new();
            if self.is_patch {
                write_patch_terms(
                    &Vec::from_iter(row.iter().map(|&id| rows.dictionary.term(id))),
                    &mut text,
                )?;
            } else {
                write_binding(&mut text, self.variables, row, &rows.dictionary)?;
            }
            let (text, copies) =
                (String::from_utf8(text).map_err(io::Error::other)?, diff.unsigned_abs() as usize);
            let side = if diff < 0 { &mut change.deletions } else { &mut change.additions };
            side.try_reserve(copies).map_err(io::Error::other)?;
            side.extend(std::iter::repeat_n(text, copies));
        }
        Ok(change)
    }

    pub fn messages(&self, change: &ChangeText) -> io::Result<Vec<SinkMessage>> {
        let (mut deletions, mut additions, mut messages) =
            (&change.deletions[..], &change.additions[..], Vec::new());
        loop {
            let mut used = 0;
            let rows = [&mut deletions, &mut additions].map(|rows| {
                // A row that is too large by itself still gets a message, so that the target can refuse it.
                let fits = |row: &&String| {
                    let is_first = used == 0;
                    used += row.len() + "A .\n".len();
                    is_first || used <= self.most_bytes
                };
                let (taken, rest) = rows.split_at(rows.iter().take_while(fits).count());
                *rows = rest;
                taken
            });
            let has_more = !deletions.is_empty() || !additions.is_empty();
            let part = (has_more || !messages.is_empty()).then_some((messages.len() + 1, has_more));
            let heading = Heading {
                epoch: change.epoch,
                is_initial: change.is_initial && messages.is_empty(),
                part,
            };
            let (mut body, media_type) = (
                Vec::new(),
                if self.is_patch { "application/rdf-patch" } else { "application/json" },
            );
            if self.is_patch {
                write_patch(&heading, rows, &mut body)?;
            } else {
                self.write_json(&heading, rows, &mut body)?;
            }
            messages.push(SinkMessage { epoch: change.epoch, media_type, body });
            if !has_more {
                return Ok(messages);
            }
        }
    }

    fn write_json(
        &self,
        heading: &Heading,
        [deletions, additions]: [&[String]; 2],
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        write!(
            out,
            r#"{{"event":"{}","view":{},"epoch":{},"#,
            heading.event(),
            json!(self.view),
            heading.epoch
        )?;
        if let Some((part, has_more)) = heading.part {
            write!(out, r#""part":{part},"more":{has_more},"#)?;
        }
        if heading.is_initial {
            let variables = json!(Vec::from_iter(self.variables.iter().map(Variable::as_str)));
            write!(
                out,
                r#""head":{{"vars":{variables}}},"results":{{"bindings":[{}]}}}}"#,
                additions.join(",")
            )
        } else {
            write!(
                out,
                r#""additions":[{}],"deletions":[{}]}}"#,
                additions.join(","),
                deletions.join(",")
            )
        }
    }
}

struct Heading {
    epoch: u64,
    is_initial: bool,
    /// If the change is split, the number of this part, and whether more follow.
    part: Option<(usize, bool)>,
}

impl Heading {
    fn event(&self) -> &'static str {
        if self.is_initial { "initial" } else { "update" }
    }
}

fn write_patch(
    heading: &Heading,
    [deletions, additions]: [&[String]; 2],
    out: &mut Vec<u8>,
) -> io::Result<()> {
    writeln!(out, "H epoch {} .\nH event \"{}\" .", heading.epoch, heading.event())?;
    if let Some((part, has_more)) = heading.part {
        writeln!(out, "H part {part} .\nH more {has_more} .")?;
    }
    writeln!(out, "TX .")?;
    deletions.iter().try_for_each(|triple| writeln!(out, "D{triple} ."))?;
    additions.iter().try_for_each(|triple| writeln!(out, "A{triple} ."))?;
    writeln!(out, "TC .")
}
