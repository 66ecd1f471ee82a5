//! Answering "why does this triple hold?" with a proof.
//!
//! The compiler's [`ProofSearch`] extends the rules with a program that walks back from the triple.
//! This module sets the goal, and runs that program as a one-shot query.

use std::sync::Arc;

use oxrdf::Term;
use sparflow_compiler::error::Result;
use sparflow_compiler::lower::{LoweringContext, lower_definitions};
use sparflow_compiler::proof::{Proof, ProofGoal, ProofSearch};
use sparflow_compiler::syntax::{SourceText, parse_statement};
use sparflow_compiler::terms::{DEFAULT_GRAPH, DEFAULT_GRAPH_IRI};

use super::{Engine, Query};
use crate::resources::Cancellation;

/// The prefixes that a triple to prove need not declare.
const WELL_KNOWN_PREFIXES: [(&str, &str); 4] = [
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

impl Engine {
    /// A proof of a triple, or `None` if the triple does not hold, and the epoch at which that is
    /// so.
    ///
    /// The triple's text may use the prefixes of the rules and of `query`. The triple may be in a
    /// graph that one of the query's `WITH RECURSIVE` clauses defines. If it names no graph, the
    /// derived graphs and the default graph are searched.
    pub(crate) fn why(
        &self,
        triple: SourceText<'_>,
        query: Option<&Query>,
        cancellation: Cancellation,
    ) -> Result<(Option<Proof>, u64)> {
        let mut prefixes =
            WELL_KNOWN_PREFIXES.map(|(name, iri)| (name.to_owned(), iri.to_owned())).to_vec();
        prefixes.extend(self.compiled_catalog().catalog.prefixes());
        prefixes.extend(query.into_iter().flat_map(|query| query.prefixes().iter().cloned()));
        let statement = parse_statement(triple, &prefixes)?;
        let (terms, graph) = &statement.body;

        let result = self.run_once(cancellation, |catalog, dictionary, services| {
            let request = query.map(|query| query.linked(catalog)).transpose()?;
            let rules = catalog.program_for_proofs(self.dictionary())?;
            let (mut program, temporary) = match query.zip(request.as_ref()) {
                Some((query, request)) => {
                    let context = LoweringContext {
                        dictionary,
                        rules: &rules,
                        services: Some(services),
                        bindings: &query.parsed.bindings,
                        has_dynamic_parameters: false,
                    };
                    lower_definitions(request, context)?
                }
                None => (rules, Vec::new()),
            };
            let definitions = request.iter().flat_map(|request| &request.body.definitions);
            let temporary: Vec<_> = temporary
                .into_iter()
                .zip(definitions)
                .map(|((name, relation), definition)| {
                    (name, relation, Arc::clone(&definition.origin))
                })
                .collect();
            let graphs = match graph {
                Some(Term::NamedNode(name)) if *name == DEFAULT_GRAPH_IRI => vec![DEFAULT_GRAPH],
                Some(name) => vec![dictionary.intern(name)],
                None => {
                    let derived = program
                        .graphs
                        .keys()
                        .copied()
                        .chain(temporary.iter().map(|(name, ..)| *name));
                    derived.filter(|&graph| graph != DEFAULT_GRAPH).chain([DEFAULT_GRAPH]).collect()
                }
            };
            let triple = terms.each_ref().map(|term| dictionary.intern(term));
            let search = ProofSearch::new(&mut program, &ProofGoal { triple, graphs, temporary });
            Ok((program, search))
        })?;
        let steps = result.metadata.steps(&result.rows, &result.dictionary);
        let proof = steps.map(|steps| Proof {
            steps,
            dictionary: result.dictionary,
            prefixes: statement.header.prefixes,
            _pin: result.pin,
        });
        Ok((proof, result.epoch))
    }
}
