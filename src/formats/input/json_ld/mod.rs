//! Reading JSON-LD 1.1, by the algorithms of the W3C's *JSON-LD 1.1 Processing Algorithms and API*.
//!
//! [`json`] parses the text into a tree. [`expansion`] replaces its terms by IRIs, under the
//! [`context`] that is in force at each place, and [`quads`] turns the result into RDF. Remote
//! contexts are never fetched.

mod context;
mod expansion;
mod json;
mod quads;
mod terms;

use std::io::Read;

use oxrdf::GraphName;
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_compiler::limits;

use self::context::{Context, ContextProcessor};
use self::json::Json;
use super::decode::not_utf8;
use super::documents::QuadSink;

/// An error, with its offset in the text if it has one.
struct JsonLdError(Error, Option<usize>);

type JsonLdResult<T> = Result<T, JsonLdError>;

pub(super) fn read(mut reader: impl Read, sink: &mut QuadSink<'_, '_>) -> Result<()> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes)?;
    let text = str::from_utf8(&bytes).map_err(|cause| not_utf8(&bytes, cause.valid_up_to(), 1))?;
    // The algorithms recurse as deep as the JSON nests, and along each chain of terms in a context.
    limits::with_deep_stack(text.len(), || convert(text, sink)).map_err(
        |JsonLdError(error, offset)| match offset
            .and_then(|offset| (offset..=text.len()).find(|&at| text.is_char_boundary(at)))
        {
            Some(offset) => error.at(Location::at(text, offset)),
            None => error,
        },
    )
}

fn convert(text: &str, sink: &mut QuadSink<'_, '_>) -> JsonLdResult<()> {
    let document = Json::parse(text)?;
    let (mut processor, context) =
        (ContextProcessor::new(sink.base()), Context::initial(sink.base()));
    for json in document.items() {
        for item in processor.expand_document(&context, json, document.members().is_some())? {
            quads::add_top_level(item, Some(&GraphName::DefaultGraph), sink)
                .map_err(|error| JsonLdError(error, None))?;
        }
    }
    Ok(())
}
