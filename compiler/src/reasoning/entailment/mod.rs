//! The entailment regimes, which are Datalog rule files like any other.
//!
//! Some of their predicates have a fixed meaning:
//!
//! | Predicate | Meaning |
//! |---|---|
//! | `stated` | The default graph as it is stored |
//! | `fact` | What the regime reasons about. The users' rules add to it. |
//! | `triple` | What queries and the users' rules see |
//! | `open` | Optional: what a pattern's blank nodes see, with individuals that have no name |
//! | `outside` | Optional: the stated axioms that the regime ignores |

use std::sync::OnceLock;

use super::{RuleLanguage, RuleSet};
use crate::error::Result;
use crate::syntax::{SourceText, parse_built_in_rules};

/// A standard way to draw conclusions from the schema that the data holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Entailment {
    /// RDF Schema, as RDF 1.1 Semantics defines it.
    Rdfs,
    /// The rules of the OWL 2 RL profile.
    Owl2Rl,
    /// The OWL 2 QL profile. A pattern's blank nodes match only what the data names.
    Owl2Ql,
    /// The same, but they also match the individuals that are known to exist and have no name.
    Owl2QlOpen,
}

impl Entailment {
    #[doc(hidden)]
    pub const ALL: [Self; 4] = [Self::Rdfs, Self::Owl2Rl, Self::Owl2Ql, Self::Owl2QlOpen];

    #[doc(hidden)]
    pub fn name(self) -> &'static str {
        match self {
            Self::Rdfs => "rdfs",
            Self::Owl2Rl => "owl2rl",
            Self::Owl2Ql => "owl2ql",
            Self::Owl2QlOpen => "owl2ql-open",
        }
    }

    /// The regime's name in a service description.
    #[doc(hidden)]
    pub fn iri(self) -> &'static str {
        match self {
            Self::Rdfs => "http://www.w3.org/ns/entailment/RDFS",
            Self::Owl2Rl => "http://www.w3.org/ns/entailment/OWL-RDF-Based",
            Self::Owl2Ql | Self::Owl2QlOpen => "http://www.w3.org/ns/entailment/OWL-Direct",
        }
    }

    /// The regime's rules. They are parsed once, so that every compiled catalog cites them by the
    /// same origins.
    pub(crate) fn rules(self) -> Result<&'static RuleSet> {
        static PARSED: [OnceLock<Result<RuleSet>>; Entailment::ALL.len()] =
            [const { OnceLock::new() }; _];
        let (name, text) = match self {
            Self::Rdfs => ("rdfs.rls", include_str!("rdfs.rls")),
            Self::Owl2Rl => ("owl2rl.rls", include_str!("owl2rl.rls")),
            Self::Owl2Ql | Self::Owl2QlOpen => ("owl2ql.rls", include_str!("owl2ql.rls")),
        };
        let text = SourceText { text, base: None, name };
        let parse = || Ok(RuleSet::new(text, RuleLanguage::Datalog, parse_built_in_rules(text)?));
        PARSED[self as usize].get_or_init(parse).as_ref().map_err(Clone::clone)
    }
}
