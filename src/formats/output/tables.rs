//! Writing the facts that a Datalog program exports, in the forms that Nemo writes and [reads](crate::formats::input).

use std::io::Write;

use oxrdf::vocab::xsd;
use oxrdf::{NamedNodeRef, Term};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::syntax::tables::{ColumnFormat, TableFile, TableFormat};
use sparflow_compiler::terms::{DEFAULT_GRAPH, Kinds};
use sparflow_dataflows::Updates;

use super::results::is_formula;
use super::{ResultFormat, write_results};
use crate::formats::input::{NEMO_DEFAULT_GRAPH, Source, any_term, parse_format_name};
use crate::formats::{QueryKind, ResultHeader, ResultRows};

/// Writes the rows that fit the format, up to the limit, and returns how many did not fit.
pub(crate) fn write_table(
    file: &TableFile,
    rows: &ResultRows,
    out: &mut dyn Write,
) -> Result<usize> {
    let (delimiter, has_quotes) = match file.format {
        TableFormat::Separated { delimiter, has_quotes } => (delimiter, has_quotes),
        TableFormat::Rdf(extension) => return write_rdf(file, extension, rows, out),
    };
    let width = rows.updates.width();
    let mut columns = file.columns.clone().unwrap_or(vec![ColumnFormat::Any; width]);
    if columns.len() != width {
        // Nemo does not count the columns that it skips.
        columns.retain(|&column| column != ColumnFormat::Skip);
    }
    if columns.len() != width {
        return Err(Error::syntax(format!(
            "the format has {} columns, but {} has {width}",
            columns.len(),
            file.predicate
        )));
    }
    let quoting = if has_quotes { csv::QuoteStyle::Necessary } else { csv::QuoteStyle::Never };
    let mut writer =
        csv::WriterBuilder::new().delimiter(delimiter).quote_style(quoting).from_writer(out);
    let (mut unfit, mut room) = (0, file.limit.unwrap_or(usize::MAX));
    for (row, _) in rows.iter() {
        let cells =
            row.iter().flatten().zip(&columns).filter(|(_, column)| **column != ColumnFormat::Skip);
        let stays_whole =
            |text: &String| has_quotes || !text.contains([char::from(delimiter), '\n', '\r']);
        match cells
            .map(|(term, &column)| cell(term, column).filter(stays_whole))
            .collect::<Option<Vec<_>>>()
        {
            _ if room == 0 => break,
            Some(cells) => {
                writer.write_record(cells).map_err(std::io::Error::from)?;
                room -= 1;
            }
            None => unfit += 1,
        }
    }
    Ok(writer.flush().map(|()| unfit)?)
}

fn cell(term: &Term, column: ColumnFormat) -> Option<String> {
    let value_of = |datatype| {
        if let Term::Literal(literal) = term {
            (literal.datatype() == datatype).then(|| literal.value().to_owned())
        } else {
            None
        }
    };
    match (column, term) {
        (ColumnFormat::String, _) => value_of(xsd::STRING)
            .map(|text| if is_formula(&text) { format!("'{text}") } else { text }),
        (ColumnFormat::Integer, _) => value_of(xsd::INTEGER),
        (ColumnFormat::Double, _) => value_of(xsd::DOUBLE).or_else(|| value_of(xsd::DECIMAL)),
        (_, Term::NamedNode(name))
            if any_term(name.as_str()) == *term && !is_formula(name.as_str()) =>
        {
            Some(name.as_str().to_owned())
        }
        _ => Some(value_of(xsd::INTEGER).unwrap_or_else(|| term.to_string())),
    }
}

fn write_rdf(
    file: &TableFile,
    extension: Option<&str>,
    rows: &ResultRows,
    out: &mut dyn Write,
) -> Result<usize> {
    let format = extension
        .and_then(parse_format_name)
        .map_or_else(|| Source::file(&file.resource).known_format(), Ok)?;
    let width = if format.supports_datasets() { 4 } else { 3 };
    if rows.updates.width() != width {
        return Err(Error::syntax(format!(
            "{} needs {width} columns, but {} has {}",
            format.name(),
            file.predicate,
            rows.updates.width()
        )));
    }
    let (default_graph, mut quads) =
        (rows.dictionary.intern(NamedNodeRef::new_unchecked(NEMO_DEFAULT_GRAPH)), Updates::new(4));
    let mut unfit = 0;
    for (row, _) in rows.updates.iter() {
        let (graph, triple) = row.split_at(width - 3);
        let graph = graph.first().copied().filter(|&graph| graph != default_graph);
        if quads.len() == file.limit.unwrap_or(usize::MAX) {
            break;
        } else if graph.is_none_or(|graph| Kinds::RESOURCE.has(graph))
            && Kinds::TRIPLE.iter().zip(triple).all(|(kinds, &id)| kinds.has(id))
        {
            quads.add(triple.iter().copied().chain([graph.unwrap_or(DEFAULT_GRAPH)]), 1);
        } else {
            unfit += 1;
        }
    }
    let header =
        ResultHeader { kind: QueryKind::Graph, variables: Vec::new(), prefixes: Vec::new() };
    write_results(
        &header,
        &ResultRows { updates: rows.dictionary.root(quads), ..rows.clone() },
        ResultFormat::Graph(format),
        out,
    )
    .map(|()| unfit)
}
