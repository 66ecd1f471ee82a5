//! The integration tests, in one binary so that they link once.

mod algebra;
mod cases;
mod cluster;
mod command_line;
mod conclusions;
mod documents;
mod expressions;
mod files;
mod functions;
mod large;
mod layers;
mod library;
mod notation3;
mod plans;
mod proofs;
mod property;
mod rdf12;
mod refusals;
mod rules;
mod server;
mod shapes;
mod small_queries;
mod support;
mod tables;
mod triq;
mod w3c;
