//! Proofs of why a triple holds.
//!
//! Ordinary evaluation records no provenance, so a proof is found on request, in two phases:
//!
//! 1. [`ProofSearch::new`] extends the program that derives the triple. The new output is the
//!    *evidence*: the instances of rules that the triple may rest on. The caller runs that program.
//! 2. [`ProofSearch::steps`] picks the smallest proof from the evidence.
//!
//! The evidence may have cycles, but a proof has none, since a fact is used as a premise only once
//! it has a proof of its own.

mod evidence;
mod smallest;

use std::sync::Arc;

use oxrdf::Term;

pub use self::evidence::{ProofGoal, ProofSearch};
use crate::program::FactKind;
use crate::syntax::RuleOrigin;
use crate::terms::{Dictionary, GcPin};

pub const NO_PROOF: &str = "the triple has no proof: it is neither stated, nor derived as true";

pub struct Proof {
    /// The first step concludes the triple that was asked about.
    pub steps: Vec<ProofStep>,
    pub dictionary: Arc<Dictionary>,
    pub prefixes: Vec<(String, String)>,
    /// Keeps the ids in the steps from being garbage collected.
    pub _pin: GcPin,
}

/// One fact of a proof, with the reason why it holds.
pub struct ProofStep {
    pub statement: FactKind,
    pub terms: Vec<Term>,
    pub reason: Justification,
    /// Positions in [`Proof::steps`].
    pub premises: Vec<usize>,
}

#[derive(Clone)]
pub enum Justification {
    Stated,
    /// A rule derived the fact. `negates` tells whether the rule also needs something to be absent.
    Rule {
        origin: Arc<RuleOrigin>,
        negates: bool,
    },
    /// A recursive definition that is not monotone derived the fact, from triples that a later
    /// round removed.
    EarlierRound(Arc<RuleOrigin>),
}
