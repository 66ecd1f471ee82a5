//! Parsing the formats that must be read from start to end: N3, RDF/XML, JSON-LD, and in lenient mode Turtle and TriG.

use oxrdf::Quad;
use oxrdfio::RdfFormat;
use sparflow_compiler::error::{Error, Result};

use super::blocks::{BlockReader, LineBlock};
use super::encoder::QuadEncoder;
use super::lines::{IriRepairs, LineParser};
use super::{Repairs, json_ld, turtle, xml};

/// Parses a document into `encoder`. Its first block has already been taken from `blocks`.
/// `line_parser` gives the base, says whether to be lenient, and repairs IRIs if so.
pub(super) fn read(
    blocks: BlockReader<'_>,
    first: LineBlock,
    format: RdfFormat,
    line_parser: &LineParser,
    encoder: &mut QuadEncoder<'_>,
) -> Result<Repairs> {
    let mut sink = QuadSink { line_parser, encoder, repairs: Repairs::default() };
    match format {
        RdfFormat::RdfXml => xml::read_rdf(&mut blocks.into_text(first), &mut sink)?,
        RdfFormat::JsonLd { .. } => json_ld::read(blocks.into_text(first), &mut sink)?,
        RdfFormat::Turtle | RdfFormat::TriG | RdfFormat::N3 => {
            turtle::read(blocks, first, format, &mut sink)?
        }
        _ => return Err(Error::unsupported(format!("{} is not supported", format.name()))),
    }
    Ok(sink.repairs)
}

/// Where the parser of a document puts its quads.
pub(super) struct QuadSink<'s, 'e> {
    line_parser: &'s LineParser,
    encoder: &'s mut QuadEncoder<'e>,
    pub repairs: Repairs,
}

impl<'s> QuadSink<'s, '_> {
    pub fn base(&self) -> Option<&'s str> {
        self.line_parser.base.as_ref().map(|base| base.as_str())
    }

    pub fn is_lenient(&self) -> bool {
        self.line_parser.is_lenient
    }

    /// Adds a quad. Its IRIs are checked here in lenient mode, and otherwise by the parser.
    pub fn add(&mut self, quad: Quad) -> Result<()> {
        let mut iri_repairs = IriRepairs::default();
        let quad = if self.is_lenient() {
            self.line_parser.repair_iris(quad, &mut iri_repairs)
        } else {
            Some(quad)
        };
        match quad.filter(|_| !iri_repairs.is_unwritable) {
            Some(quad) => {
                self.repairs.invalid_iris += iri_repairs.invalid;
                self.encoder.add(quad.as_ref());
            }
            None => self.repairs.skipped += 1,
        }
        Ok(())
    }
}
