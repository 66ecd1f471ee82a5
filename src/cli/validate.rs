//! `sparflow validate`, which prints the report of SHACL shapes on the data.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::Args;
use oxrdf::{Term, Variable};
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::error::Result;
use sparflow_compiler::shapes::{ShapeSet, sh};

use super::arguments::SetupOptions;
use super::formats::{self, AnswerFormat};
use super::standard_output;
use super::watchdog::Watchdog;
use crate::engine::Workload;
use crate::formats::output::{ResultFormat, write_results};
use crate::formats::{QueryKind, ResultHeader, ResultRows};

const DOES_NOT_CONFORM: u8 = 3;
const COLUMNS: [&str; 6] = ["node", "path", "value", "severity", "message", "file"];

#[derive(Args)]
#[command(mut_arg("shapes", |shapes| shapes.required(true)))]
pub(super) struct ValidateOptions {
    /// How to print the report [default: table on a terminal, and ttl in a pipe]
    #[arg(long, value_name = "F")]
    format: Option<AnswerFormat>,
    #[command(flatten)]
    setup: SetupOptions,
}

/// Sets `status` before it prints, so that a reader that closes the pipe early still learns the verdict.
pub(super) fn run(options: &ValidateOptions, status: &mut ExitCode) -> Result<()> {
    let default = if io::stdout().is_terminal() { AnswerFormat::Table } else { AnswerFormat::Ttl };
    let format = formats::for_answer(options.format.or(Some(default)), QueryKind::Graph);
    let watchdog = Watchdog::start(options.setup.engine.budget())?;
    let engine = options.setup.engine(Workload::Anything)?;
    let report = watchdog.timed(|| engine.validation_report())?;
    let result = engine.dictionary().intern(&sh("result"));
    if report.updates.iter().any(|(triple, _)| triple[1] == result) {
        *status = DOES_NOT_CONFORM.into();
    }
    let catalog = &engine.compiled_catalog().catalog;
    let prefixes = catalog.shape_sets().flat_map(ShapeSet::prefixes).cloned();
    let prefixes =
        Vec::from_iter(BTreeMap::from_iter(catalog.prefixes().into_iter().chain(prefixes)));
    let mut out = standard_output();
    match catalog.fixed_shapes.as_deref().filter(|_| format == ResultFormat::Table) {
        Some(shapes) => write_table(&report, shapes, Abbreviator(&prefixes), &mut out)?,
        None => {
            let variables = ["subject", "predicate", "object"].map(Variable::new_unchecked).into();
            write_results(
                &ResultHeader { kind: QueryKind::Graph, variables, prefixes },
                &report,
                format,
                &mut out,
            )?
        }
    }
    Ok(out.flush()?)
}

/// One line for each result, in the order of the nodes.
fn write_table(
    report: &ResultRows,
    shapes: &ShapeSet,
    abbreviator: Abbreviator<'_>,
    out: &mut dyn Write,
) -> Result<()> {
    let mut nodes = hashbrown::HashMap::<_, Vec<_>>::new();
    for (triple, _) in report.iter() {
        if let Ok([Some(subject), Some(predicate), Some(object)]) = <[_; 3]>::try_from(triple) {
            nodes.entry(subject).or_default().push((predicate, object));
        }
    }
    let write = |term: &Term| abbreviator.term(term);
    let line = |properties: &Vec<(Term, Term)>| {
        let get = |name| {
            properties
                .iter()
                .find(|(predicate, _)| *predicate == sh(name))
                .map(|(_, object)| object)
        };
        let shape = get("sourceShape")?;
        let path = get("resultPath")
            .filter(|path| path.is_named_node())
            .map(write)
            .or_else(|| shapes.path_of(shape, &write));
        let message = match get("resultMessage") {
            Some(Term::Literal(text)) => text.value().to_owned(),
            _ => shapes.requirement(shape, get("sourceConstraintComponent")?, &write),
        };
        // Such characters in a message could move a terminal's cursor.
        let printable = |text: &str| text.replace(char::is_control, " ");
        let [node, value, severity] = ["focusNode", "value", "resultSeverity"]
            .map(|name| get(name).map(write).unwrap_or_default());
        Some([
            node,
            path.unwrap_or_default(),
            value,
            severity,
            printable(&message),
            printable(shapes.file_of(shape)),
        ])
    };
    let mut lines = Vec::from_iter(nodes.values().filter_map(line));
    if lines.is_empty() {
        return Ok(writeln!(out, "The data conforms.")?);
    }
    lines.sort_unstable();
    let count = lines.len();
    lines.insert(0, COLUMNS.map(str::to_owned));
    let width = |text: &str| unicode_width::UnicodeWidthStr::width(text);
    let widths: [_; 6] = std::array::from_fn(|column| {
        lines.iter().map(|line| width(&line[column])).max().unwrap_or(0).min(60)
    });
    for line in lines {
        let cells = line.iter().zip(widths).map(|(cell, room)| {
            format!("{cell}{}  ", " ".repeat(room.saturating_sub(width(cell))))
        });
        writeln!(out, "{}", String::from_iter(cells).trim_end())?;
    }
    Ok(writeln!(
        out,
        "The data does not conform: {count} result{}.",
        if count == 1 { "" } else { "s" }
    )?)
}
