//! Writing the changes to a standing query's answer, one epoch at a time.

use std::io::{self, Write};

use anstyle::{AnsiColor, Style};
use oxrdf::Term;
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::error::Error;
use sparflow_compiler::terms::rdf12::TripleTerm;

use super::json::write_binding;
use super::table::ColumnWidths;
use crate::formats::names::is_turtle_label;
use crate::formats::{QueryKind, ResultHeader, ResultRows};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ChangeFormat {
    Table {
        is_coloured: bool,
    },
    JsonLines,
    /// RDF Patch. The rows must be triples.
    Patch,
    /// The number of results after each epoch.
    Count,
}

pub(crate) struct ChangeWriter {
    header: ResultHeader,
    format: ChangeFormat,
    /// The number of results after the latest epoch.
    count: i128,
    /// A table's columns only ever widen, so that its epochs line up.
    columns: Option<ColumnWidths>,
}

impl ChangeWriter {
    pub fn new(header: &ResultHeader, format: ChangeFormat) -> Self {
        Self { header: header.clone(), format, count: 0, columns: None }
    }

    pub fn write(
        &mut self,
        epoch: u64,
        changes: &ResultRows,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        self.count += changes.total();
        match self.format {
            ChangeFormat::Table { is_coloured } => {
                self.write_table(epoch, changes, is_coloured, out)
            }
            ChangeFormat::JsonLines => self.write_json_lines(epoch, changes, out),
            ChangeFormat::Patch => write_patch(changes, out),
            ChangeFormat::Count => writeln!(out, "{}", self.count),
        }
    }

    /// Writes an epoch that has no answer, because the data is inconsistent. The next epoch with an
    /// answer brings all the changes since the last one that had an answer.
    pub fn write_failure(&self, epoch: u64, error: &Error, out: &mut dyn Write) -> io::Result<()> {
        match self.format {
            ChangeFormat::JsonLines => {
                let error = serde_json::json!(error.to_string());
                writeln!(out, r#"{{"epoch":{epoch},"complete":true,"error":{error}}}"#)
            }
            ChangeFormat::Patch => writeln!(out, "TX .\nTA ."),
            ChangeFormat::Table { .. } => writeln!(out, "epoch {epoch}: inconsistent"),
            ChangeFormat::Count => writeln!(out, "inconsistent"),
        }
    }

    fn write_json_lines(
        &self,
        epoch: u64,
        changes: &ResultRows,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut line = Vec::new();
        for (row, diff) in removals_first(|| changes.updates.iter()) {
            line.clear();
            write!(line, r#"{{"epoch":{epoch},"diff":{diff},"binding":"#)?;
            write_binding(&mut line, &self.header.variables, row, &changes.dictionary)?;
            line.extend(b"}\n");
            out.write_all(&line)?;
        }
        writeln!(out, r#"{{"epoch":{epoch},"complete":true}}"#)
    }

    fn write_table(
        &mut self,
        epoch: u64,
        changes: &ResultRows,
        is_coloured: bool,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let style = |style: Style| if is_coloured { style } else { Style::new() };
        let (bold, dim) = (style(Style::new().bold()), style(Style::new().dimmed()));
        let abbreviator = Abbreviator(&self.header.prefixes);
        let header: Vec<_> = self.header.variables.iter().map(ToString::to_string).collect();
        let is_first = self.columns.is_none();
        let columns = self.columns.get_or_insert_with(|| ColumnWidths::new(&header));
        changes.iter().for_each(|(row, _)| columns.fit(&abbreviator.row(&row)));
        if is_first && !header.is_empty() {
            writeln!(out, "  {bold}{}{bold:#}", columns.line(&header))?;
        }
        let is_boolean = self.header.kind == QueryKind::Boolean;
        let state = match self.count {
            count if is_boolean => (count > 0).to_string(),
            1 => "1 row".to_owned(),
            count => format!("{count} rows"),
        };
        writeln!(out, "{dim}epoch {epoch}: {state}{dim:#}")?;
        for (row, diff) in removals_first(|| changes.iter()).filter(|_| !is_boolean) {
            let (sign, colour) =
                if diff < 0 { ('-', AnsiColor::Red) } else { ('+', AnsiColor::Green) };
            let colour = style(colour.on_default());
            let times = if diff.abs() > 1 { format!("  ×{}", diff.abs()) } else { String::new() };
            writeln!(
                out,
                "{colour}{sign} {}{times}{colour:#}",
                columns.line(&abbreviator.row(&row))
            )?;
        }
        Ok(())
    }
}

fn write_patch(changes: &ResultRows, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "TX .")?;
    for (row, diff) in removals_first(|| changes.iter()) {
        write!(out, "{}", if diff < 0 { 'D' } else { 'A' })?;
        write_patch_terms(&row, out)?;
        writeln!(out, " .")?;
    }
    writeln!(out, "TC .")
}

/// Writes the terms of a row of RDF Patch, each after a space.
pub(crate) fn write_patch_terms(row: &[Option<Term>], out: &mut dyn Write) -> io::Result<()> {
    row.iter().flatten().try_for_each(|term| write_patch_term(term, out))
}

fn write_patch_term(term: &Term, out: &mut dyn Write) -> io::Result<()> {
    match (TripleTerm::of(term), term) {
        (Some(triple), _) => {
            write!(out, " <<(")?;
            triple.parts().iter().try_for_each(|part| write_patch_term(part, out))?;
            write!(out, " )>>")
        }
        (_, Term::BlankNode(node)) if !is_turtle_label(node.as_str()) => write!(out, " <{node}>"),
        _ => write!(out, " {term}"),
    }
}

fn removals_first<Row, Rows: Iterator<Item = (Row, i64)>>(
    rows: impl Fn() -> Rows,
) -> impl Iterator<Item = (Row, i64)> {
    rows().filter(|(_, diff)| *diff < 0).chain(rows().filter(|(_, diff)| *diff > 0))
}
