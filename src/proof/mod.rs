//! Why a triple holds.
//!
//! The program that derives it is extended by one that walks back from it, and gathers each way in
//! which a rule derives a row on the way. The smallest proof is then picked from those. It is
//! finite, since a row is used only once it has a proof of its own.

mod evidence;
mod smallest;

use std::sync::Arc;

use oxrdf::Term;

pub(crate) use self::evidence::{Goal, Search};
use crate::program::Statement;
use crate::syntax::Origin;
use crate::terms::{Dictionary, Pin};

pub(crate) const NO_PROOF: &str =
    "the triple has no proof: it is neither stated, nor derived as true";

pub(crate) struct Proof {
    /// The first is the triple that was asked about.
    pub steps: Vec<Step>,
    pub dictionary: Arc<Dictionary>,
    pub prefixes: Vec<(String, String)>,
    /// It keeps the terms of the steps.
    pub _pin: Pin,
}

pub(crate) struct Step {
    pub statement: Statement,
    pub terms: Vec<Term>,
    pub reason: Reason,
    /// Positions in [`Proof::steps`].
    pub premises: Vec<usize>,
}

#[derive(Clone)]
pub(crate) enum Reason {
    Stated,
    /// `negates` tells whether the rule also needs something to be absent.
    Rule {
        origin: Arc<Origin>,
        negates: bool,
    },
    /// A definition that is not monotone derived it, from triples that a later round took away.
    EarlierRound(Arc<Origin>),
}
