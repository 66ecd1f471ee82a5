//! Any text is refused or run.

#![no_main]

use std::sync::LazyLock;

use sparflow::{Engine, Update};
use sparflow_fuzz::{BASE, engine, tolerate};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| engine(Engine::builder()));

libfuzzer_sys::fuzz_target!(|text: &str| {
    tolerate(Update::parse(text, BASE).and_then(|update| ENGINE.transaction().update(&update)));
});
