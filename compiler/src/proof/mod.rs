//! Why a triple holds.
//!
//! The program that derives it is extended by one that walks back from it, and gathers each way in
//! which a rule derives a row on the way. The smallest proof is then picked from those. It is
//! finite, since a row is used only once it has a proof of its own.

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
    /// The first is the triple that was asked about.
    pub steps: Vec<ProofStep>,
    pub dictionary: Arc<Dictionary>,
    pub prefixes: Vec<(String, String)>,
    /// It keeps the terms of the steps.
    pub _pin: GcPin,
}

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
    /// `negates` tells whether the rule also needs something to be absent.
    Rule {
        origin: Arc<RuleOrigin>,
        negates: bool,
    },
    /// A definition that is not monotone derived it, from triples that a later round took away.
    EarlierRound(Arc<RuleOrigin>),
}
