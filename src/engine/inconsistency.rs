//! Tracing a violated constraint back to the stated triples that cause it.
//!
//! The facts that a constraint matches may all be derived, and then tell a user little. So the error also
//! lists the stated triples in their smallest proof. Every query meets the same violation, so the last
//! explanation is kept for as long as those triples stay.

use std::time::Duration;

use oxrdf::Term;
use parking_lot::Mutex;
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::program::FactKind;
use sparflow_compiler::proof::{Justification, ProofSearch};
use sparflow_dataflows::Quad;

use super::Engine;
use super::error_collection::PlanError;
use crate::resources::{Allowance, Budget};

/// If the proof takes longer than this, the error goes without it.
const PROOF_TIMEOUT: Duration = Duration::from_secs(5);
const MOST_TRIPLES_SHOWN: usize = 20;

#[derive(Default)]
pub(super) struct ExplanationCache(Mutex<Option<Explanation>>);

struct Explanation {
    /// The message of the error that it explains.
    subject: String,
    error: Error,
    premises: Vec<Quad>,
}

impl ExplanationCache {
    pub fn forget(&self) {
        *self.0.lock() = None;
    }

    pub fn forget_if_deleted(&self, deletions: &[Quad]) {
        self.0.lock().take_if(|known| {
            deletions.iter().any(|quad| known.premises.binary_search(quad).is_ok())
        });
    }
}

impl Engine {
    /// The error, with its stated causes if it is an inconsistency.
    pub(super) fn explained(&self, PlanError { error, facts, .. }: PlanError) -> Error {
        if error.kind() != ErrorKind::Inconsistent || facts.is_empty() {
            return error;
        }
        let (cache, subject) = (&self.0.explanations.0, error.to_string());
        if let Some(known) = cache.lock().as_ref().filter(|known| known.subject == subject) {
            return known.error.clone();
        }
        let epoch = self.epoch();
        let (error, premises) = match self.stated_causes(&facts) {
            Ok(Some((text, premises))) if !text.is_empty() => (error.with_advice(&text), premises),
            Ok(Some((_, premises))) => (error, premises),
            // The reader is behind, and the facts no longer hold.
            Ok(None) => return error,
            Err(_) => (error, Vec::new()),
        };
        let mut cache = cache.lock();
        if epoch == self.epoch() {
            *cache = Some(Explanation { subject, error: error.clone(), premises });
        }
        error
    }

    /// The stated quads from which some facts follow, in words and sorted. There are no words if the facts
    /// are stated themselves.
    fn stated_causes(
        &self,
        facts: &[(FactKind, Vec<Term>)],
    ) -> Result<Option<(String, Vec<Quad>)>> {
        let budget = self.budget();
        let timeout = Some(budget.timeout.map_or(PROOF_TIMEOUT, |own| own.min(PROOF_TIMEOUT)));
        let result = self.run_within(
            Allowance::start(Budget { timeout, ..budget }),
            |catalog, dictionary, _| {
                let mut program = catalog.program_for_proofs(self.dictionary())?;
                let ids =
                    |terms: &[Term]| terms.iter().map(|term| dictionary.intern(term)).collect();
                let facts =
                    Vec::from_iter(facts.iter().map(|(kind, terms)| (kind.clone(), ids(terms))));
                let search = ProofSearch::of_facts(&mut program, &facts);
                let search =
                    search.ok_or_else(|| Error::unsupported("no rule derives these facts"))?;
                Ok((program, (search, catalog.catalog.prefixes())))
            },
        )?;
        let ((search, prefixes), dictionary) = (&result.metadata, &result.dictionary);
        let Some(steps) = search.steps(&result.rows, dictionary) else { return Ok(None) };
        let stated = Vec::from_iter(
            steps.iter().filter(|step| matches!(step.reason, Justification::Stated)),
        );
        let mut premises = Vec::from_iter(stated.iter().filter_map(|step| {
            match (&step.statement, &step.terms[..]) {
                (FactKind::Triple(graph), [subject, predicate, object]) => {
                    let [subject, predicate, object] =
                        [subject, predicate, object].map(|term| dictionary.intern(term));
                    Some([*graph, subject, predicate, object])
                }
                _ => None,
            }
        }));
        premises.sort_unstable();
        if stated.is_empty() || stated.len() == steps.len() {
            return Ok(Some((String::new(), premises)));
        }
        let shown = stated.iter().take(MOST_TRIPLES_SHOWN);
        let shown = shown
            .map(|step| Abbreviator(prefixes).statement(&step.statement, &step.terms, dictionary));
        let mut text = format!(
            "that follows from these stated triples: {}",
            Vec::from_iter(shown).join(" . ")
        );
        if let more @ 1.. = stated.len().saturating_sub(MOST_TRIPLES_SHOWN) {
            text += &format!(", and {more} more");
        }
        Ok(Some((text, premises)))
    }
}
