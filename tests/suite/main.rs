//! The integration tests, in one binary so that they link once.

mod cases;
mod command_line;
mod expressions;
mod files;
mod library;
mod plans;
mod proofs;
mod property;
mod refusals;
mod rules;
mod server;
mod support;
mod w3c;
