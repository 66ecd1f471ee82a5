//! The entailment regimes, which are Datalog rule files like any other.
//!
//! Some of their predicates have a fixed meaning:
//!
//! | Predicate | Meaning |
//! |---|---|
//! | `stated` | The default graph as it is stored |
//! | `fact` | What the regime reasons about. The users' rules add to it. |
//! | `entailed` | The same, but with every member of a clique of equal terms |
//! | `triple` | What queries and the users' rules see |
//! | `open` | Optional: what a pattern's blank nodes see, with individuals that have no name |
//! | `outside` | Optional: the stated axioms that the regime ignores |
//! | `vocabulary` | The IRIs that the regime's rules name |
//! | `hasRules` | Has a row if anything but the regime adds to `fact` |
//! | `seesLiteralSubjects` | Has a row if some rule of the users can read triples that are not RDF |
//! | `least…` | A set of which only the [least](crate::program::Role::Least) rows are needed |
//! | `dataValue`, `hasKnownValue`, `inDatatype`, `outsideDatatype` | [Functions](crate::expression::Function::DataValue) of literals |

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

/// The two ways to reason with `owl:sameAs`, which give the same answers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Equality {
    Pairwise,
    Representatives,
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

    /// The regime's rules, but for those of equality.
    pub(super) fn rules(self) -> Result<&'static RuleSet> {
        built_in(match self {
            Self::Rdfs => 0,
            Self::Owl2Ql | Self::Owl2QlOpen => 1,
            Self::Owl2Rl => 2,
        })
    }

    /// The regime's rules of equality, if it has any.
    pub(super) fn equality_rules(self, equality: Equality) -> Result<Option<&'static RuleSet>> {
        let file = if equality == Equality::Pairwise { 3 } else { 4 };
        (self == Self::Owl2Rl).then(|| built_in(file)).transpose()
    }

    /// The regime's rules, with those of both ways to reason about equality.
    pub(super) fn all_rules(self) -> Result<Vec<&'static RuleSet>> {
        let mut all = vec![self.rules()?];
        all.extend(self.equality_rules(Equality::Pairwise)?);
        all.extend(self.equality_rules(Equality::Representatives)?);
        Ok(all)
    }
}

const FILES: [(&str, &str); 5] = [
    ("rdfs.rls", include_str!("rdfs.rls")),
    ("owl2ql.rls", include_str!("owl2ql.rls")),
    ("owl2rl.rls", include_str!("owl2rl.rls")),
    ("owl2rl-equality.rls", include_str!("owl2rl-equality.rls")),
    ("owl2rl-representatives.rls", include_str!("owl2rl-representatives.rls")),
];

/// One of the [`FILES`]. It is parsed once, so that every compiled catalog cites its rules by the same
/// origins.
fn built_in(file: usize) -> Result<&'static RuleSet> {
    static PARSED: [OnceLock<Result<RuleSet>>; FILES.len()] = [const { OnceLock::new() }; _];
    let (name, text) = FILES[file];
    let text = SourceText { text, base: None, name };
    let parse = || Ok(RuleSet::new(text, RuleLanguage::Datalog, parse_built_in_rules(text)?));
    PARSED[file].get_or_init(parse).as_ref().map_err(Clone::clone)
}
