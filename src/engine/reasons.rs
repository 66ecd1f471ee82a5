//! Asking about the rules: what they derive, and why.

use std::sync::Arc;

use oxrdf::Term;

use super::{Cancellation, Engine, Query, Rows};
use crate::error::Result;
use crate::lower::{Services, Setting, Shape, lower_definitions};
use crate::output::Abbreviator;
use crate::program::{Program, Statement};
use crate::proof::{Goal, Proof, Search};
use crate::reasoning::Theory;
use crate::syntax::{Text, parse_statement};
use crate::terms::{DEFAULT_GRAPH, DEFAULT_GRAPH_IRI};

/// The prefixes that a triple to prove need not declare.
const WELL_KNOWN: [(&str, &str); 4] = [
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

impl Engine {
    /// The rows of a program that is made from the theory.
    pub(crate) fn derive(&self, program: impl Fn(&Theory) -> Result<Program>) -> Result<Rows> {
        let once = self.once(Cancellation::default(), |theory, _| Ok((program(theory)?, ())))?;
        let shape = Shape { visible: once.rows.width(), order: Vec::new() };
        Ok(Rows::new(once.rows, &shape, once.dictionary))
    }

    pub(crate) fn count_derived(
        &self,
        program: impl Fn(&Theory) -> Result<Program>,
    ) -> Result<i128> {
        self.count_rows(|theory, _| program(theory))
    }

    /// What the user should know of the data and the rules at the start.
    pub(crate) fn warnings(&self) -> Result<Vec<String>> {
        let theory = self.theory();
        let mut warnings: Vec<_> = theory.news_of_definitions(&Theory::default()).collect();
        let Some(program) = theory.outside_profile() else { return Ok(warnings) };
        let outside = self.derive(|_| Ok(program.clone()))?;
        if let Some((first, _)) = outside.iter().next() {
            let (terms, prefixes) =
                (Vec::from_iter(first.into_iter().flatten()), theory.axioms.prefixes());
            let example = Abbreviator(&prefixes).statement(
                &Statement::Triple(DEFAULT_GRAPH),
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
        triple: Text<'_>,
        query: Option<&Query>,
        cancellation: Cancellation,
    ) -> Result<(Option<Proof>, u64)> {
        let mut prefixes = WELL_KNOWN.map(|(name, iri)| (name.to_owned(), iri.to_owned())).to_vec();
        prefixes.extend(self.theory().axioms.prefixes());
        prefixes.extend(query.into_iter().flat_map(|query| query.prefixes().iter().cloned()));
        let statement = parse_statement(triple, &prefixes)?;
        let (terms, graph) = &statement.body;

        let once = self.once(cancellation, |theory, federation| {
            let dictionary = &*federation.environment.dictionary;
            let request = query.map(|query| query.linked(theory)).transpose()?;
            let (mut program, temporary) = match query.zip(request.as_ref()) {
                Some((query, request)) => {
                    let (rules, bindings) = (&theory.program, &query.written.bindings);
                    let services: Option<&dyn Services> = Some(federation);
                    lower_definitions(
                        request,
                        Setting { dictionary, rules, services, bindings, is_fed: false },
                    )?
                }
                None => (theory.program.clone(), Vec::new()),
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
            let search = Search::new(&mut program, &Goal { triple, graphs, temporary });
            Ok((program, search))
        })?;
        let steps = once.extra.steps(&once.rows, &once.dictionary);
        let (dictionary, prefixes) = (once.dictionary, statement.header.prefixes);
        Ok((steps.map(|steps| Proof { steps, dictionary, prefixes, _pin: once.pin }), once.epoch))
    }
}
