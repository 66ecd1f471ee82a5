//! The syntax trees of N3's rules.

use std::sync::Arc;

use hashbrown::HashMap;
use oxrdf::Term;

use super::RuleOrigin;
use super::ast::{Name, Names};
use crate::expression::BuiltIn;

/// A rule, or some facts if it has no premises.
pub struct Implication {
    pub premises: Vec<Premise>,
    /// Absent if it concludes `false`.
    pub conclusions: Option<Vec<[N3Term; 3]>>,
    pub is_backward: bool,
    /// How each [`Name`] is spelt, if it is a variable that the user wrote.
    pub variable_names: Vec<Option<String>>,
}

/// A conclusion of a backward rule, which is derived only for the arguments that it is called with.
#[derive(Clone, Debug)]
pub struct Procedure {
    pub rule: Arc<Implication>,
    pub origin: Arc<RuleOrigin>,
    /// The subject and the object.
    pub parameters: [N3Term; 2],
}

/// By their predicates.
pub type Procedures = HashMap<Term, Vec<Procedure>>;

#[derive(Clone, Debug, PartialEq)]
pub enum N3Term {
    Term(Term),
    /// Among the premises, a blank node is one too.
    Variable(Name),
    /// A blank node of a rule's conclusions.
    Fresh(Name),
    /// It has at least one item.
    List(Vec<N3Term>),
}

#[derive(Clone, Debug)]
pub enum Premise {
    Claim(N3Triple),
    /// `log:notIncludes`
    Absent(Vec<Premise>),
}

#[derive(Clone)]
pub struct N3Triple {
    pub subject: N3Term,
    pub verb: N3Predicate,
    pub object: N3Term,
    /// Where in the file the verb stands.
    pub offset: usize,
}

#[derive(Clone, Debug)]
pub enum N3Predicate {
    Predicate(N3Term),
    BuiltIn(BuiltIn),
    /// `log:equalTo`
    Same,
    /// `list:member`
    Member,
    /// `list:iterate`
    Iterate,
}

impl N3Term {
    /// Shows each part that is no list.
    pub fn leaves<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        match self {
            Self::List(items) => items.iter().for_each(|item| item.leaves(visit)),
            leaf => visit(leaf),
        }
    }

    pub fn mentions(&self, names: &mut Names) {
        self.leaves(&mut |leaf| {
            names.extend(if let Self::Variable(name) = leaf { Some(*name) } else { None })
        });
    }

    pub fn is_known(&self, bound: &Names) -> bool {
        match self {
            Self::Term(_) => true,
            Self::Variable(name) | Self::Fresh(name) => bound.contains(name),
            Self::List(items) => items.iter().all(|item| item.is_known(bound)),
        }
    }
}

impl N3Triple {
    pub fn mentions(&self, names: &mut Names) {
        let predicate =
            if let N3Predicate::Predicate(predicate) = &self.verb { Some(predicate) } else { None };
        [&self.subject, &self.object]
            .into_iter()
            .chain(predicate)
            .for_each(|item| item.mentions(names));
    }
}

impl Premise {
    pub fn claim(&self) -> Option<&N3Triple> {
        if let Self::Claim(claim) = self { Some(claim) } else { None }
    }

    pub fn mentions(&self, names: &mut Names) {
        match self {
            Self::Claim(claim) => claim.mentions(names),
            Self::Absent(premises) => premises.iter().for_each(|premise| premise.mentions(names)),
        }
    }

    /// Adds what it takes for two items to be the same. False if their lists differ in length.
    pub fn equate(
        subject: &N3Term,
        object: &N3Term,
        offset: usize,
        premises: &mut Vec<Self>,
    ) -> bool {
        if let (N3Term::List(left), N3Term::List(right)) = (subject, object) {
            return left.len() == right.len()
                && left
                    .iter()
                    .zip(right)
                    .all(|(left, right)| Self::equate(left, right, offset, premises));
        }
        premises.push(Self::Claim(N3Triple {
            subject: subject.clone(),
            verb: N3Predicate::Same,
            object: object.clone(),
            offset,
        }));
        true
    }
}

/// The place is left out, so that a rule reads the same wherever it stands.
impl std::fmt::Debug for N3Triple {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:?} {:?} {:?}", self.subject, self.verb, self.object)
    }
}

impl std::fmt::Debug for Implication {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:?} => {:?}", self.premises, self.conclusions)
    }
}
