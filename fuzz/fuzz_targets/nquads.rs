//! The quick reader of N-Quads accepts no line that oxttl refuses, and refuses none that it accepts.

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
    assert_eq!(tolerate(ENGINE.transaction().load(source())).is_some(), is_valid);
    tolerate(ENGINE.transaction().load(source().lenient()));
});
