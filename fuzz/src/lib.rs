//! What the fuzz targets share.

use std::io::Cursor;
use std::time::Duration;

use sparflow::{Engine, EngineBuilder, ErrorKind, RdfFormat, Source};

pub const BASE: Option<&str> = Some("http://example.org/");

/// An engine with a little data of every kind, which gives up on a query quickly.
pub fn engine(builder: EngineBuilder) -> Engine {
    try_engine(builder).unwrap()
}

/// As [`engine`], for a builder whose rules may be refused.
pub fn try_engine(builder: EngineBuilder) -> Result<Engine, sparflow::Error> {
    let data = r#"PREFIX : <http://example.org/> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
        :a :p :b, 1, "x"@en . :b :p :c, 2.5 ; :next :a . :c :q [ :p 1e3 ], "2001-02-03T04:05:06Z"^^xsd:dateTime .
        :a :p :b ~ :r {| :q "x"@ar--rtl, <<( _:n :p <<( :a :p 1 )>> )>> |} .
        :g { :a :p :c, true, "P1D"^^xsd:duration }"#;
    let builder = builder.workers(1).max_rounds(20).timeout(Duration::from_millis(200));
    builder.load(Source::reader(Cursor::new(data), RdfFormat::TriG))?.build()
}

/// Any error is allowed but one that says that sparflow itself is at fault.
pub fn tolerate<T>(result: Result<T, sparflow::Error>) -> Option<T> {
    result.inspect_err(|error| assert_ne!(error.kind(), ErrorKind::Internal, "{error}")).ok()
}
