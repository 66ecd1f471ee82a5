//! Parsing Turtle, TriG and N3 without formulas.
//!
//! The first two have one [`parser`], which reads a document in [`chunks`] on many threads. oxttl reads [N3](notation3).
//! In [`lenient`] mode all three are read one statement at a time.

mod chunks;
mod lenient;
mod notation3;
mod parser;
mod statements;

use std::num::NonZeroUsize;

use oxiri::Iri;
use oxrdfio::RdfFormat;
use sparflow_compiler::error::{Error, Result};
use sparflow_dataflows::Quad;

use self::parser::Context;
use super::blocks::{BlockReader, LineBlock};
use super::documents::QuadSink;
use super::encoder::QuadEncoder;

/// Parses Turtle or TriG strictly. Its first block has already been taken from `blocks`. Returns its quads, in parts.
pub(super) fn read_in_parallel<'e>(
    blocks: BlockReader<'_>,
    first: LineBlock,
    (format, base): (RdfFormat, Option<&str>),
    threads: NonZeroUsize,
    new_encoder: impl Fn() -> QuadEncoder<'e> + Sync,
) -> Result<Vec<Vec<Quad>>> {
    chunks::read(blocks, first, first_context(format, base)?, threads, new_encoder)
}

/// Parses N3, or any of the three in lenient mode.
pub(super) fn read(
    blocks: BlockReader<'_>,
    first: LineBlock,
    format: RdfFormat,
    sink: &mut QuadSink<'_, '_>,
) -> Result<()> {
    if sink.is_lenient() {
        lenient::read(blocks, first, format, sink)
    } else {
        notation3::read(blocks, first, sink)
    }
}

fn first_context(format: RdfFormat, base: Option<&str>) -> Result<Context> {
    let base = base.map(|base| Iri::parse(base.to_owned())).transpose().map_err(Error::syntax)?;
    Ok(Context { has_graphs: format == RdfFormat::TriG, base, ..Context::default() })
}
