//! Reading RDF documents, patches and query text.
//!
//! A [`Source`] names the bytes, and a [`Loader`] takes them through these stages:
//!
//! ```text
//! decode       decompress, and transcode to UTF-8
//! blocks       cut the text into blocks of whole lines
//! sniff        refuse a text that is plainly in another format
//! parallel     parse N-Triples and N-Quads on many threads (with `plain`, `lines` and `tokens`), or
//! turtle       parse Turtle and TriG on many threads, or
//! documents    parse anything else on one thread (with `turtle`, `xml` or `json_ld`)
//! encoder      drop the quads outside the read set, and turn terms into ids
//! ```
//!
//! A [`PatchReader`] shares the first two stages and the parsers of single lines, and [`tables`] reads what Datalog imports.

mod blocks;
mod decode;
mod documents;
mod encoder;
mod iris;
mod json_ld;
mod lines;
mod load;
mod parallel;
mod patch;
mod patch_rows;
mod plain;
mod read_set;
mod results;
mod sniff;
mod source;
mod tables;
mod tokens;
mod turtle;
mod xml;

pub(crate) use self::decode::{decode_content, read_text};
pub(crate) use self::encoder::{document_number, graph_id};
pub(crate) use self::load::{Loader, Repairs};
pub(crate) use self::patch::PatchReader;
pub(crate) use self::patch_rows::PatchRow;
pub(crate) use self::read_set::ReadSet;
pub(crate) use self::results::parse_solutions;
pub use self::source::Source;
pub(crate) use self::source::{file_url, parse_file, parse_format_name};
pub(crate) use self::tables::{NEMO_DEFAULT_GRAPH, any_term, read_table};
