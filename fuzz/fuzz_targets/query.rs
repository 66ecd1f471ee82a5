//! Any text is refused or answered, and the optimiser never changes the number of rows.

#![no_main]

use std::sync::LazyLock;

use sparflow::{Engine, Query};
use sparflow_fuzz::{BASE, engine, tolerate};

static ENGINES: LazyLock<[Engine; 2]> =
    LazyLock::new(|| [Engine::builder(), Engine::builder().without_optimiser()].map(engine));

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Some(query) = tolerate(Query::parse(text, BASE)) else { return };
    let counts =
        ENGINES.each_ref().map(|engine| tolerate(engine.query(&query)).map(|answer| answer.len()));
    // Only a query that can stand is sure to give the same twice.
    if let Some(mut standing) = tolerate(ENGINES[0].watch(&query))
        && let (Some(changes), [Some(optimised), Some(plain)]) =
            (tolerate(standing.next_changes()), counts)
    {
        assert_eq!(optimised, plain);
        assert_eq!(changes.iter().map(|row| row.1 as u64).sum::<u64>(), plain);
    }
});
