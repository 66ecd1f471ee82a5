//! Asking about the rules: what they derive, and why.

use std::sync::Arc;

use oxrdf::Term;
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::error::Result;
use sparflow_compiler::lower::{LoweringContext, ResultShape, lower_definitions};
use sparflow_compiler::program::{FactKind, Program};
use sparflow_compiler::proof::{Proof, ProofGoal, ProofSearch};
use sparflow_compiler::reasoning::CompiledCatalog;
use sparflow_compiler::syntax::{SourceText, parse_statement};
use sparflow_compiler::terms::{DEFAULT_GRAPH, DEFAULT_GRAPH_IRI};

use super::{Cancellation, Engine, Query};
use crate::formats::ResultRows;

/// The prefixes that a triple to prove need not declare.
const WELL_KNOWN: [(&str, &str); 4] = [
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

impl Engine {
    /// The rows of a program that is made from the theory.
    pub(crate) fn derive(
        &self,
        program: impl Fn(&CompiledCatalog) -> Result<Program>,
    ) -> Result<ResultRows> {
        let once = self.once(Cancellation::default(), |compiled_catalog, _, _| {
            Ok((program(compiled_catalog)?, ()))
        })?;
        let shape = ResultShape { visible: once.rows.width(), order: Vec::new() };
        Ok(ResultRows::new(once.rows, &shape, once.dictionary))
    }

    pub(crate) fn count_derived(
        &self,
        program: impl Fn(&CompiledCatalog) -> Result<Program>,
    ) -> Result<i128> {
        self.count_rows(|compiled_catalog, _, _| program(compiled_catalog))
    }

    /// What the user should know of the data and the rules at the start.
    pub(crate) fn warnings(&self) -> Result<Vec<String>> {
        let compiled_catalog = self.compiled_catalog();
        let mut warnings: Vec<_> =
            compiled_catalog.newly_broken_definitions(&CompiledCatalog::default()).collect();
        let Some(program) = compiled_catalog.outside_profile() else { return Ok(warnings) };
        let outside = self.derive(|_| Ok(program.clone()))?;
        if let Some((first, _)) = outside.iter().next() {
            let (terms, prefixes) =
                (Vec::from_iter(first.into_iter().flatten()), compiled_catalog.catalog.prefixes());
            let example = Abbreviator(&prefixes).statement(
                &FactKind::Triple(DEFAULT_GRAPH),
                &terms,
                &outside.dictionary,
            );
            let (count, noun) =
                (outside.total(), if outside.total() == 1 { "axiom is" } else { "axioms are" });
            warnings.push(format!(
                "{count} {noun} outside OWL 2 QL, such as `{example}`, so answers may be missing"
            ));
        }
        Ok(warnings)
    }

    /// A proof of a triple if it holds, and the epoch at which that is so. It may use the prefixes
    /// of the rules and of the query, and be in one of the query's recursive graphs.
    pub(crate) fn why(
        &self,
        triple: SourceText<'_>,
        query: Option<&Query>,
        cancellation: Cancellation,
    ) -> Result<(Option<Proof>, u64)> {
        let mut prefixes = WELL_KNOWN.map(|(name, iri)| (name.to_owned(), iri.to_owned())).to_vec();
        prefixes.extend(self.compiled_catalog().catalog.prefixes());
        prefixes.extend(query.into_iter().flat_map(|query| query.prefixes().iter().cloned()));
        let statement = parse_statement(triple, &prefixes)?;
        let (terms, graph) = &statement.body;

        let once = self.once(cancellation, |compiled_catalog, dictionary, services| {
            let request = query.map(|query| query.linked(compiled_catalog)).transpose()?;
            let (mut program, temporary) = match query.zip(request.as_ref()) {
                Some((query, request)) => {
                    let (rules, bindings) = (&compiled_catalog.program, &query.written.bindings);
                    let services = Some(services);
                    lower_definitions(
                        request,
                        LoweringContext {
                            dictionary,
                            rules,
                            services,
                            bindings,
                            has_dynamic_parameters: false,
                        },
                    )?
                }
                None => (compiled_catalog.program.clone(), Vec::new()),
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
                    let derived =
                        program.graphs.keys().copied().chain(temporary.iter().map(|graph| graph.0));
                    derived.filter(|&graph| graph != DEFAULT_GRAPH).chain([DEFAULT_GRAPH]).collect()
                }
            };
            let triple = terms.each_ref().map(|term| dictionary.intern(term));
            let search = ProofSearch::new(&mut program, &ProofGoal { triple, graphs, temporary });
            Ok((program, search))
        })?;
        let steps = once.extra.steps(&once.rows, &once.dictionary);
        let (dictionary, prefixes) = (once.dictionary, statement.header.prefixes);
        Ok((steps.map(|steps| Proof { steps, dictionary, prefixes, _pin: once.pin }), once.epoch))
    }
}
