//! Any bytes are refused or read as Turtle, TriG, N3, RDF/XML and JSON-LD, leniently or not.

#![no_main]

use std::io::Cursor;
use std::sync::LazyLock;

use sparflow::oxrdf::NamedNode;
use sparflow::{Engine, RdfFormat, Source};
use sparflow_fuzz::{BASE, engine, tolerate};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| engine(Engine::builder()));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for format in
        ["ttl", "trig", "n3", "rdf", "jsonld"].into_iter().filter_map(RdfFormat::from_extension)
    {
        let base = NamedNode::new_unchecked(BASE.unwrap_or_default());
        let source = || Source::reader(Cursor::new(bytes.to_vec()), format).base(base.clone());
        tolerate(ENGINE.transaction().load(source()));
        tolerate(ENGINE.transaction().load(source().lenient()));
    }
});
