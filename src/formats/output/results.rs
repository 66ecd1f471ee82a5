//! Writing a whole answer, in the standard formats for results and graphs, or as a table.

use std::io::{self, Write};

use oxrdf::{BlankNode, GraphNameRef, Literal, NamedOrBlankNodeRef, QuadRef, Term};
use oxrdfio::{RdfFormat, RdfSerializer};
use sparesults::{QueryResultsFormat, QueryResultsSerializer};
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::terms::rdf12::{TripleTerm, is_triple_term, map_leaves};
use sparflow_compiler::terms::{Id, Kinds};
use sparflow_dataflows::Updates;

use super::json_ld::JsonLdWriter;
use super::table::ColumnWidths;
use super::{json, xml};
use crate::formats::names::{escape_label, is_turtle_label};
use crate::formats::{QueryKind, ResultHeader, ResultRows};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ResultFormat {
    Table,
    Solutions(QueryResultsFormat),
    /// CSV in which a text that a spreadsheet would run as a formula has an apostrophe before it.
    GuardedCsv,
    /// An RDF format. The rows must be triples or quads.
    Graph(RdfFormat),
    /// N3, whose triples may have any kind of term in any position.
    Notation3,
}

pub(crate) fn write_results(
    header: &ResultHeader,
    rows: &ResultRows,
    format: ResultFormat,
    out: &mut dyn Write,
) -> Result<()> {
    let (format, is_guarded) = match format {
        ResultFormat::Table => return write_table(header, rows, out),
        ResultFormat::Graph(format) => return write_graph(header, rows, format, out),
        ResultFormat::Notation3 => {
            for (mut row, _) in rows.iter() {
                escape_labels(&mut row);
                let line: String = row.iter().flatten().map(|term| format!("{term} ")).collect();
                writeln!(out, "{line}.")?;
            }
            return Ok(());
        }
        ResultFormat::Solutions(format) => (format, false),
        ResultFormat::GuardedCsv => (QueryResultsFormat::Csv, true),
    };
    let serializer = QueryResultsSerializer::from_format(format);
    if header.kind == QueryKind::Boolean {
        return Ok(writeln!(serializer.serialize_boolean_to_writer(out, rows.total() > 0)?)?);
    }
    match format {
        QueryResultsFormat::Json => {
            return Ok(json::write_solutions(&header.variables, rows, out)?);
        }
        QueryResultsFormat::Xml => return xml::write_solutions(&header.variables, rows, out),
        _ => {}
    }
    let mut serializer = serializer.serialize_solutions_to_writer(out, header.variables.clone())?;
    for (mut row, copies) in rows.iter() {
        if format == QueryResultsFormat::Csv {
            row.iter_mut().flatten().for_each(|term| prepare_for_csv(term, is_guarded));
        } else {
            escape_labels(&mut row);
        }
        for _ in 0..copies {
            serializer.serialize(
                header
                    .variables
                    .iter()
                    .zip(&row)
                    .filter_map(|(variable, term)| Some((variable, term.as_ref()?))),
            )?;
        }
    }
    serializer.finish()?;
    Ok(())
}

/// Replaces the labels of blank nodes that Turtle's syntax cannot hold. A patch can store those.
fn escape_labels(row: &mut [Option<Term>]) {
    let mut escape = |leaf: Term| match leaf {
        Term::BlankNode(node) if !is_turtle_label(node.as_str()) => {
            BlankNode::new_unchecked(escape_label(node.as_str())).into()
        }
        other => other,
    };
    for cell in row {
        *cell = cell.take().and_then(|term| map_leaves(term, &mut escape).ok());
    }
}

/// A term as CSV writes it within a triple term: without brackets or a datatype, and a string in quotes.
fn within_csv(term: &Term) -> String {
    match (TripleTerm::of(term), term) {
        (Some(triple), _) => {
            format!("<<( {} )>>", triple.parts().each_ref().map(within_csv).join(" "))
        }
        (_, Term::NamedNode(iri)) => iri.as_str().to_owned(),
        (_, Term::Literal(literal)) => format!("\"{}\"", literal.value().replace('"', "\"\"")),
        (_, node) => node.to_string(),
    }
}

fn prepare_for_csv(term: &mut Term, is_guarded: bool) {
    match term {
        _ if is_triple_term(&*term) => *term = Literal::from(within_csv(term)).into(),
        // The serializer quotes only literals, so an IRI that needs quotes is passed as one.
        Term::NamedNode(iri) if iri.as_str().contains([',', '"']) => {
            *term = Literal::from(iri.as_str()).into()
        }
        Term::Literal(literal) if is_guarded && is_formula(literal.value()) => {
            *term = Literal::from(format!("'{}", literal.value())).into()
        }
        _ => {}
    }
}

/// Whether a spreadsheet would run the text as a formula that could do harm. A text that starts
/// with a sign, such as `-5`, is mere arithmetic unless it has a call or a reference to another
/// program.
pub(super) fn is_formula(text: &str) -> bool {
    let text = text.trim_start();
    text.starts_with(['=', '@']) || text.starts_with(['+', '-']) && text.contains(['(', '|', '!'])
}

fn write_graph(
    header: &ResultHeader,
    rows: &ResultRows,
    format: RdfFormat,
    out: &mut dyn Write,
) -> Result<()> {
    // The formats that abbreviate need the triples of a subject to be adjacent. Consolidating sorts
    // them by id, which is enough for that.
    let mut rows = rows.clone();
    if !rows.is_sorted {
        let mut grouped = Updates::clone(&rows.updates);
        grouped.consolidate();
        rows.updates = rows.dictionary.root(grouped);
    }
    let is_triple = |row: &[Id]| {
        row.len() >= 3 && Kinds::TRIPLE.iter().zip(row).all(|(kinds, &id)| kinds.has(id))
    };
    if !rows.updates.iter().all(|(row, _)| is_triple(row)) {
        return Err(Error::unsupported(format!(
            "only triples can be written as {}",
            format.name()
        )));
    }
    match format {
        RdfFormat::RdfXml => xml::write_rdf(&header.prefixes, &rows, out),
        RdfFormat::JsonLd { .. } => {
            let mut writer = JsonLdWriter::new(out);
            for_each_quad(&rows, |quad| writer.write(quad))?;
            Ok(writer.finish()?)
        }
        _ => {
            let mut serializer = RdfSerializer::from_format(format);
            for (prefix, namespace) in &header.prefixes {
                serializer = serializer.with_prefix(prefix, namespace).map_err(Error::syntax)?;
            }
            let mut serializer = serializer.for_writer(out);
            for_each_quad(&rows, |quad| serializer.serialize_quad(quad))?;
            Ok(serializer.finish().map(drop)?)
        }
    }
}

fn for_each_quad(
    rows: &ResultRows,
    mut write: impl FnMut(QuadRef<'_>) -> io::Result<()>,
) -> io::Result<()> {
    for (mut row, _) in rows.iter() {
        escape_labels(&mut row);
        // A fourth column names a graph.
        let graph: GraphNameRef<'_> = match row.get(3) {
            Some(Some(Term::NamedNode(name))) => name.into(),
            Some(Some(Term::BlankNode(name))) => name.into(),
            _ => GraphNameRef::DefaultGraph,
        };
        let (subject, predicate, object): (NamedOrBlankNodeRef<'_>, _, _) = match &row
            [..row.len().min(3)]
        {
            [Some(Term::NamedNode(subject)), Some(Term::NamedNode(predicate)), Some(object)] => {
                (subject.into(), predicate, object)
            }
            [Some(Term::BlankNode(subject)), Some(Term::NamedNode(predicate)), Some(object)] => {
                (subject.into(), predicate, object)
            }
            _ => continue,
        };
        write(QuadRef::new(subject, predicate, object, graph))?;
    }
    Ok(())
}

fn write_table(header: &ResultHeader, rows: &ResultRows, out: &mut dyn Write) -> Result<()> {
    if header.kind == QueryKind::Boolean {
        return Ok(writeln!(out, "{}", rows.total() > 0)?);
    }
    let abbreviator = Abbreviator(&header.prefixes);
    let titles: Vec<_> = header.variables.iter().map(ToString::to_string).collect();
    let mut columns = ColumnWidths::new(&titles);
    rows.iter().for_each(|(row, _)| columns.fit(&abbreviator.row(&row)));
    writeln!(out, "{}\n{}", columns.line(&titles), columns.rule())?;
    for (row, copies) in rows.iter() {
        let line = columns.line(&abbreviator.row(&row));
        (0..copies).try_for_each(|_| writeln!(out, "{line}"))?;
    }
    Ok(())
}
