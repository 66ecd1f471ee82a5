//! Any bytes are refused or read, whatever encoding or compression they seem to have.

#![no_main]

use std::io::Cursor;
use std::sync::LazyLock;

use sparflow::Engine;
use sparflow_fuzz::{engine, tolerate};

static ENGINE: LazyLock<Engine> = LazyLock::new(|| engine(Engine::builder()));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    tolerate(ENGINE.transaction().patch(Cursor::new(bytes.to_vec())));
});
