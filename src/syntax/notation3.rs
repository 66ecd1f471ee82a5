//! The syntax trees of N3's rules.

use std::sync::Arc;

use hashbrown::HashMap;
use oxrdf::Term;

use super::Origin;
use super::ast::{Name, Names};
use crate::expression::BuiltIn;

/// A rule, or some facts if it has no premises.
pub(crate) struct Implication {
    pub premises: Vec<Premise>,
    /// Absent if it concludes `false`.
    pub conclusions: Option<Vec<[Item; 3]>>,
    pub is_backward: bool,
    /// How each [`Name`] is spelt, if it is a variable that the user wrote.
    pub spellings: Vec<Option<String>>,
}

/// A conclusion of a backward rule, which is derived only for the arguments that it is called with.
#[derive(Clone, Debug)]
pub(crate) struct Procedure {
    pub rule: Arc<Implication>,
    pub origin: Arc<Origin>,
    /// The subject and the object.
    pub parameters: [Item; 2],
}

/// By their predicates.
pub(crate) type Procedures = HashMap<Term, Vec<Procedure>>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Item {
    Term(Term),
    /// Among the premises, a blank node is one too.
    Variable(Name),
    /// A blank node of a rule's conclusions.
    Fresh(Name),
    /// It has at least one item.
    List(Vec<Item>),
}

#[derive(Clone, Debug)]
pub(crate) enum Premise {
    Claim(Claim),
    /// `log:notIncludes`
    Absent(Vec<Premise>),
}

#[derive(Clone)]
pub(crate) struct Claim {
    pub subject: Item,
    pub verb: Verb,
    pub object: Item,
    /// Where in the file the verb stands.
    pub offset: usize,
}

#[derive(Clone, Debug)]
pub(crate) enum Verb {
    Predicate(Item),
    BuiltIn(BuiltIn),
    /// `log:equalTo`
    Same,
    /// `list:member`
    Member,
    /// `list:iterate`
    Iterate,
}

impl Item {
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

impl Claim {
    pub fn mentions(&self, names: &mut Names) {
        let predicate =
            if let Verb::Predicate(predicate) = &self.verb { Some(predicate) } else { None };
        [&self.subject, &self.object]
            .into_iter()
            .chain(predicate)
            .for_each(|item| item.mentions(names));
    }
}

impl Premise {
    pub fn claim(&self) -> Option<&Claim> {
        if let Self::Claim(claim) = self { Some(claim) } else { None }
    }

    pub fn mentions(&self, names: &mut Names) {
        match self {
            Self::Claim(claim) => claim.mentions(names),
            Self::Absent(premises) => premises.iter().for_each(|premise| premise.mentions(names)),
        }
    }

    /// Adds what it takes for two items to be the same. False if their lists differ in length.
    pub fn equate(subject: &Item, object: &Item, offset: usize, premises: &mut Vec<Self>) -> bool {
        if let (Item::List(left), Item::List(right)) = (subject, object) {
            return left.len() == right.len()
                && left
                    .iter()
                    .zip(right)
                    .all(|(left, right)| Self::equate(left, right, offset, premises));
        }
        premises.push(Self::Claim(Claim {
            subject: subject.clone(),
            verb: Verb::Same,
            object: object.clone(),
            offset,
        }));
        true
    }
}

/// The place is left out, so that a rule reads the same wherever it stands.
impl std::fmt::Debug for Claim {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:?} {:?} {:?}", self.subject, self.verb, self.object)
    }
}

impl std::fmt::Debug for Implication {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:?} => {:?}", self.premises, self.conclusions)
    }
}
