//! Reading the table that a Datalog program imports, from CSV and its kin or from RDF, as Nemo does.
//!
//! Nemo drops a row that does not fit. Here that is an error, or in lenient mode is counted.

use std::io::Read;
use std::num::NonZeroUsize;

use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode, Term};
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_compiler::expression::{is_writable_iri, normalised};
use sparflow_compiler::syntax::tables::{ColumnFormat, Import, TableFormat, TermRows};
use sparflow_compiler::terms::Dictionary;
use sparflow_compiler::terms::rdf12::checked_tag;

use super::decode::not_utf8;
use super::{Loader, ReadSet, Repairs, Source, parse_format_name};

/// What stands in the first column of a quad that is in no named graph.
pub(crate) const NEMO_DEFAULT_GRAPH: &str = "tag:nemo:defaultgraph";
const SEPARATORS: [u8; 4] = *b",;\t|";

/// The rows of an import, or `None` if it has none and nothing tells their width. `scope` keeps its blank nodes apart.
pub(crate) fn read_table(
    mut source: Source,
    import: &Import,
    scope: u64,
) -> Result<(Option<TermRows>, Repairs)> {
    let name = source.name.clone();
    let read = match import.file.format {
        TableFormat::Separated { delimiter, has_quotes } => {
            let mut bytes = Vec::new();
            let text =
                source.open(&|_| Ok(())).and_then(|mut text| Ok(text.read_to_end(&mut bytes)?));
            let text = text.and_then(|_| {
                str::from_utf8(&bytes).map_err(|cause| not_utf8(&bytes, cause.valid_up_to(), 1))
            });
            text.and_then(|text| {
                SeparatedValues { text, delimiter, has_quotes }.read(import, source.is_lenient)
            })
        }
        TableFormat::Rdf(extension) => {
            source.format = extension.and_then(parse_format_name).or(source.format);
            source.base = import.base.clone().or(source.base);
            read_rdf(source, import, scope).map(|(rows, repairs)| (Some(rows), repairs))
        }
    };
    read.map_err(|error| error.in_file(name))
}

fn kept(columns: &[ColumnFormat]) -> usize {
    columns.iter().filter(|&&column| column != ColumnFormat::Skip).count()
}

fn read_rdf(source: Source, import: &Import, scope: u64) -> Result<(TermRows, Repairs)> {
    let width = if source.known_format()?.supports_datasets() { 4 } else { 3 };
    let columns = import.file.columns.clone().unwrap_or(vec![ColumnFormat::Any; width]);
    if columns.len() != width
        || columns.iter().any(|column| !matches!(column, ColumnFormat::Any | ColumnFormat::Skip))
    {
        return Err(import.file.origin.locate(Error::syntax(format!(
            "the format of this RDF must be {width} times any or skip"
        ))));
    }
    let (dictionary, mut quads, mut rows) =
        (Dictionary::default(), Vec::new(), TermRows::new(kept(&columns)));
    // One thread keeps the order of the file, which a limit counts by.
    let loader = Loader {
        dictionary: &dictionary,
        read_set: &ReadSet::everything(),
        threads: NonZeroUsize::MIN,
        progress: &|_| Ok(()),
    };
    let repairs = loader.load(source, scope, &mut quads)?;
    for quad in quads.iter().take(import.file.limit.unwrap_or(usize::MAX)) {
        let cells = quad[4 - width..]
            .iter()
            .zip(&columns)
            .filter(|(_, column)| **column == ColumnFormat::Any);
        rows.add(cells.map(|(&id, _)| match dictionary.term(id) {
            Some(Term::Literal(literal)) => normalised(literal).into(),
            term => term.unwrap_or(NamedNode::new_unchecked(NEMO_DEFAULT_GRAPH).into()),
        }));
    }
    Ok((rows, repairs))
}

struct SeparatedValues<'t> {
    text: &'t str,
    delimiter: u8,
    has_quotes: bool,
}

impl SeparatedValues<'_> {
    fn read(&self, import: &Import, is_lenient: bool) -> Result<(Option<TermRows>, Repairs)> {
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(self.delimiter).quoting(self.has_quotes).has_headers(false).flexible(true);
        let (mut reader, mut record) =
            (reader.from_reader(self.text.as_bytes()), csv::StringRecord::new());
        let mut columns = import
            .file
            .columns
            .clone()
            .or(import.arity.map(|arity| vec![ColumnFormat::Any; arity.max(1)]));
        let mut rows = columns.as_deref().map(|columns| TermRows::new(kept(columns)));
        let (mut is_header, mut repairs, limit) =
            (import.has_header, Repairs::default(), import.file.limit.unwrap_or(usize::MAX));
        while rows.as_ref().map_or(0, TermRows::len) < limit
            && reader.read_record(&mut record).map_err(Error::syntax)?
        {
            // A spreadsheet saves its empty rows too, as so many separators.
            if record.iter().all(|field| field.trim().is_empty()) || std::mem::take(&mut is_header)
            {
                continue;
            }
            let columns = columns.get_or_insert_with(|| vec![ColumnFormat::Any; record.len()]);
            let rows = rows.get_or_insert_with(|| TermRows::new(columns.len()));
            let written = &self.text[record.position().map_or(0, |start| start.byte() as usize)
                ..reader.position().byte() as usize];
            match self.terms(&record, written.trim_matches(['\r', '\n']), columns) {
                Ok(terms) => rows.add(terms),
                Err(_) if is_lenient => repairs.skipped += 1,
                Err(cause) => {
                    let start = reader.position().byte() as usize
                        - written.trim_start_matches(['\r', '\n']).len();
                    let is_first =
                        rows.is_empty() && !import.has_header && record.len() == columns.len();
                    let advice = if is_first {
                        "; if it is a header, write ignore_headers = true"
                    } else {
                        ""
                    };
                    return Err(Error::syntax(format!("{cause}{advice}"))
                        .at(Location::at(self.text, start)));
                }
            }
        }
        Ok((rows, repairs))
    }

    /// The terms of a row whose text is `written`, or why it does not fit.
    fn terms(
        &self,
        record: &csv::StringRecord,
        written: &str,
        columns: &[ColumnFormat],
    ) -> Result<Vec<Term>, String> {
        if self.has_quotes && self.ends_within_quotes(written) {
            return Err("a quote in this row is never closed".to_owned());
        }
        if record.len() < columns.len()
            || record.iter().skip(columns.len()).any(|extra| !extra.is_empty())
        {
            let fits = |separator: &u8| {
                *separator != self.delimiter
                    && written.split(char::from(*separator)).count() == columns.len()
            };
            let other =
                SEPARATORS.into_iter().find(fits).filter(|_| columns.len() > 1).map(|separator| {
                    format!(
                        "; if its separator is {0:?}, write dsv{{delimiter = {0:?}, …}}",
                        char::from(separator).to_string()
                    )
                });
            let noun = if record.len() == 1 { "column" } else { "columns" };
            return Err(format!(
                "this row has {} {noun}, and not {}{}",
                record.len(),
                columns.len(),
                other.unwrap_or_default()
            ));
        }
        let cells = record
            .iter()
            .zip(columns)
            .zip(1..)
            .filter(|((_, column), _)| **column != ColumnFormat::Skip);
        let term = |((text, column), number): ((&str, &ColumnFormat), usize)| {
            let (term, what) = match column {
                ColumnFormat::Integer => (number_of(text, xsd::INTEGER), "integer"),
                ColumnFormat::Double => (
                    number_of(text, xsd::DOUBLE)
                        .filter(|_| text.trim().parse().is_ok_and(f64::is_finite)),
                    "number",
                ),
                ColumnFormat::String => return Ok(Literal::from(text).into()),
                _ => return Ok(any_term(text)),
            };
            term.ok_or_else(|| format!("column {number} has {text:?}, which is no {what}"))
        };
        cells.map(term).collect()
    }

    /// The reader takes all the rest of a file for the value that an unclosed quote begins.
    fn ends_within_quotes(&self, row: &str) -> bool {
        let (mut is_open, mut may_open) = (false, true);
        for byte in row.bytes() {
            let is_quote = byte == b'"' && (is_open || may_open);
            is_open ^= is_quote;
            may_open = is_quote || byte == self.delimiter;
        }
        is_open
    }
}

fn number_of(text: &str, datatype: oxrdf::NamedNodeRef<'_>) -> Option<Term> {
    let text = text.trim();
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    let is_valid = match datatype {
        xsd::DOUBLE => true,
        xsd::INTEGER => !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()),
        _ => {
            digits.starts_with(|first: char| first.is_ascii_digit())
                && digits.replacen('.', "", 1).bytes().all(|byte| byte.is_ascii_digit())
        }
    };
    is_valid.then(|| normalised(Literal::new_typed_literal(text, datatype)).into())
}

/// The term that a cell of the format `any` stands for: a number, a literal in quotes, an IRI in brackets, or else a name
/// if it is one word, and a string if not.
pub(crate) fn any_term(text: &str) -> Term {
    let text = text.trim();
    let bracketed = |text: &str| {
        Some(NamedNode::new_unchecked(
            text.strip_prefix('<')?.strip_suffix('>').filter(|iri| is_writable_iri(iri))?,
        ))
    };
    let quoted = || {
        let (value, suffix) = text.strip_prefix('"')?.rsplit_once('"')?;
        Some(Term::Literal(match (suffix.strip_prefix('@'), suffix.strip_prefix("^^")) {
            (Some(tag), _) => {
                Literal::new_language_tagged_literal_unchecked(value, checked_tag(tag).ok()?)
            }
            (_, Some(datatype)) => {
                normalised(Literal::new_typed_literal(value, bracketed(datatype)?))
            }
            _ => suffix.is_empty().then(|| value.into())?,
        }))
    };
    let is_name = !text.is_empty() && !text.contains(' ') && is_writable_iri(text);
    let plain =
        || if is_name { NamedNode::new_unchecked(text).into() } else { Literal::from(text).into() };
    number_of(text, xsd::DECIMAL)
        .or_else(quoted)
        .or_else(|| bracketed(text).map(Term::from))
        .unwrap_or_else(plain)
}
