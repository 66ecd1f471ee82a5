//! The reader of N-Quads refuses no line that oxttl accepts, and accepts none that it refuses but for those of RDF 1.2.

#![no_main]

use std::io::Cursor;
use std::sync::LazyLock;

use sparflow::{Engine, RdfFormat, Source};
use sparflow_fuzz::{engine, tolerate};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| engine(Engine::builder()));

libfuzzer_sys::fuzz_target!(|text: &str| {
    // This line settles the encoding, and byte-order marks are ours to allow.
    let text = format!("<urn:s> <urn:p> <urn:o> .\n{}", text.replace('\u{FEFF}', ""));
    let source = || Source::reader(Cursor::new(text.clone()), RdfFormat::NQuads);
    let is_valid = oxttl::NQuadsParser::new().for_slice(&text).all(|quad| quad.is_ok());
    let is_accepted = tolerate(ENGINE.transaction().load(source())).is_some();
    let may_be_rdf_12 = ["<<(", "--ltr", "--rtl"].iter().any(|mark| text.contains(mark));
    assert!(is_accepted == is_valid || is_accepted && may_be_rdf_12);
    tolerate(ENGINE.transaction().load(source().lenient()));
});
