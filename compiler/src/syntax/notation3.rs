//! The syntax trees of N3 rules.
//!
//! Stored labels depend on the `Debug` form of an [`Implication`]. See [`digest`](super::digest).

use std::sync::Arc;

use hashbrown::HashMap;
use oxrdf::Term;

use super::RuleOrigin;
use super::ast::{Name, Names};
use crate::expression::BuiltIn;

/// The predicate of the strings that `infer --strings` prints.
pub const OUTPUT_STRING: &str = "http://www.w3.org/2000/10/swap/log#outputString";

/// An N3 rule. One without premises states facts.
pub struct Implication {
    pub premises: Vec<Premise>,
    /// `None` if the rule concludes `false`, which makes it a constraint.
    pub conclusions: Option<Vec<[N3Term; 3]>>,
    /// Whether the rule is written with `<=`.
    pub is_backward: bool,
    /// Whether the rule is written with `log:query`. Its conclusions are what `infer` prints, and
    /// are in no graph.
    pub is_query: bool,
    /// See [`Header::variable_names`](super::ast::Header::variable_names).
    pub variable_names: Vec<Option<String>>,
}

/// One conclusion of a backward rule that cannot be evaluated bottom-up. It is derived on demand,
/// only for the arguments that a premise calls it with.
#[derive(Clone, Debug)]
pub struct Procedure {
    pub rule: Arc<Implication>,
    pub origin: Arc<RuleOrigin>,
    /// The subject and the object of the conclusion.
    pub parameters: [N3Term; 2],
}

/// The conclusions of the backward rules that need arguments or conclude a list with variables, by
/// their predicates. Other backward rules are lowered like forward ones.
pub type Procedures = HashMap<Term, Vec<Procedure>>;

#[derive(Clone, Debug, PartialEq)]
pub enum N3Term {
    Term(Term),
    /// A variable, or a blank node in the premises, which acts as one.
    Variable(Name),
    /// A blank node in a rule's conclusions, which stands for a new node.
    Fresh(Name),
    /// A list of at least one item. The empty list is the term `rdf:nil`.
    List(Vec<N3Term>),
}

#[derive(Clone, Debug)]
pub enum Premise {
    /// A triple that must hold, in the data or by a built-in.
    Claim(N3Triple),
    /// `log:notIncludes`: the inner premises must have no match.
    Absent(Vec<Premise>),
}

#[derive(Clone)]
pub struct N3Triple {
    pub subject: N3Term,
    pub verb: N3Predicate,
    pub object: N3Term,
    /// The byte offset of the verb in the file, for errors.
    pub offset: usize,
}

#[derive(Clone, Debug)]
pub enum N3Predicate {
    /// An ordinary predicate, which is no built-in.
    Predicate(N3Term),
    BuiltIn(BuiltIn),
    /// `log:equalTo`
    Same,
    /// `list:member`
    Member,
    /// `list:iterate`
    Iterate,
    /// `log:collectAllIn` or `e:findall`. The subject lists the variables that the collection takes
    /// from the premises around it, and the object is the result.
    Collect(Arc<Collection>),
}

/// The list of a template's values, with one for each solution of some premises.
#[derive(Debug)]
pub struct Collection {
    pub template: N3Term,
    pub premises: Vec<Premise>,
}

impl N3Term {
    /// Visits each term that is not a list, at any depth of nested lists.
    pub fn for_each_leaf<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        match self {
            Self::List(items) => items.iter().for_each(|item| item.for_each_leaf(visit)),
            leaf => visit(leaf),
        }
    }

    pub fn mentions(&self, names: &mut Names) {
        self.for_each_leaf(&mut |leaf| {
            if let Self::Variable(name) = leaf {
                names.insert(*name);
            }
        });
    }

    /// Whether the term has a value once the variables in `bound` have theirs.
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
        self.subject.mentions(names);
        self.object.mentions(names);
        if let N3Predicate::Predicate(predicate) = &self.verb {
            predicate.mentions(names);
        }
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

    /// Unifies two terms, by adding to `premises` the equalities that make them the same. Lists are
    /// unified item by item, so `(?a ?b)` and `(1 ?c)` give `?a = 1` and `?b = ?c`. Returns false
    /// if two lists differ in length, and so can never be the same.
    pub fn unify(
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
                    .all(|(left, right)| Self::unify(left, right, offset, premises));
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

/// Leaves out the offset, so that moving a rule in its file does not change its digest.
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
