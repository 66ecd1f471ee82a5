//! Datalog's facts in bulk: the tables that a file has, and those that `@import` and `@export` name.
//!
//! The compiler opens no file. Its caller reads each [`Import`], and hands the rows back as a [`FactTable`].

use std::sync::Arc;

use indexmap::IndexSet;
use oxrdf::Term;

use super::RuleOrigin;

/// Facts of one predicate.
#[derive(Debug)]
pub struct FactTable {
    pub predicate: Arc<str>,
    pub origin: Arc<RuleOrigin>,
    pub rows: TermRows,
}

/// Rows of terms, in which each term is held once. They have at least one column.
#[derive(Debug)]
pub struct TermRows {
    pub arity: usize,
    pub terms: IndexSet<Term, foldhash::fast::RandomState>,
    /// The positions in `terms` of each row's cells.
    pub cells: Vec<u32>,
}

impl TermRows {
    pub fn new(arity: usize) -> Self {
        Self { arity, terms: IndexSet::default(), cells: Vec::new() }
    }

    pub fn add(&mut self, row: impl IntoIterator<Item = Term>) {
        self.cells.extend(row.into_iter().map(|term| self.terms.insert_full(term).0 as u32));
    }

    pub fn len(&self) -> usize {
        self.cells.len() / self.arity
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }
}

/// What `@import` and `@export` both say.
#[derive(Debug)]
pub struct TableFile {
    pub predicate: Arc<str>,
    pub origin: Arc<RuleOrigin>,
    pub format: TableFormat,
    /// A path or a URL. It is empty for the standard output.
    pub resource: String,
    pub columns: Option<Vec<ColumnFormat>>,
    pub limit: Option<usize>,
}

#[derive(Debug)]
pub struct Import {
    pub file: TableFile,
    /// The number of arguments that the file's rules give the predicate, if they use it.
    pub arity: Option<usize>,
    pub has_header: bool,
    /// The base of an RDF file.
    pub base: Option<String>,
}

#[derive(Debug)]
pub struct Export {
    pub file: TableFile,
    pub is_gzipped: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum TableFormat {
    Separated {
        delimiter: u8,
        has_quotes: bool,
    },
    /// RDF, in the format that has this extension, or else in that of the resource's own.
    Rdf(Option<&'static str>),
}

/// How the text of a column stands for a term.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ColumnFormat {
    Any,
    String,
    Integer,
    Double,
    /// The column is left out.
    Skip,
}
