//! Sideways information passing for N3: in which order a rule's premises can be evaluated, given
//! which values are known.
//!
//! A built-in or a procedure needs some of its arguments, which other premises must bind first.
//! Premises are picked greedily. A test whose variables are all bound goes first, and then the
//! first premise in the text that has what it needs. For example, with `?n` known:
//!
//! ```text
//! written:  (?m 2) math:product ?r .  (?n 1) math:sum ?m .  ?n math:lessThan 9
//! ordered:  ?n math:lessThan 9 .  (?n 1) math:sum ?m .  (?m 2) math:product ?r
//! ```
//!
//! A call has what it needs if the premises of all its procedures can be ordered under its
//! [`Adornment`]. That question is recursive, so an adornment is assumed to be evaluable while it
//! is being checked. If it turns out not to be, every positive verdict so far is forgotten.

use hashbrown::HashMap;
use oxrdf::Term;
use oxrdf::vocab::rdf;

use crate::expression::BuiltInInput;
use crate::syntax::ast::{Name, Names};
use crate::syntax::notation3::{N3Predicate, N3Term, N3Triple, Premise, Procedure, Procedures};

/// The nesting of the lists in an argument of a call, and which of its leaves are known.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum ArgumentShape {
    Leaf { is_known: bool },
    List(Vec<ArgumentShape>),
}

/// A predicate, with the shapes of the subject and the object that it is called with. This is the
/// usual bound/free adornment, extended to the items of lists.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Adornment {
    pub predicate: Term,
    pub shapes: [ArgumentShape; 2],
}

/// The variable that stands for one leaf of an adornment.
#[derive(Clone, Copy)]
pub(super) struct AdornedParameter {
    pub name: Name,
    pub is_known: bool,
}

/// A procedure's premises under one adornment. They begin with the equations that match its head
/// with the call.
pub(super) struct AdornedRule {
    pub premises: Vec<Premise>,
    /// One for each leaf of the adornment.
    pub parameters: Vec<AdornedParameter>,
}

/// Orders premises, and remembers which adornments can be evaluated.
pub(super) struct AdornmentAnalysis<'a> {
    procedures: &'a Procedures,
    /// Whether each adornment can be evaluated, or `None` while that is being checked.
    verdicts: HashMap<Adornment, Option<bool>>,
}

impl ArgumentShape {
    fn of(item: &N3Term, bound: Option<&Names>) -> Self {
        match item {
            N3Term::List(items) => {
                Self::List(items.iter().map(|item| Self::of(item, bound)).collect())
            }
            leaf => Self::Leaf { is_known: bound.is_some_and(|bound| leaf.is_known(bound)) },
        }
    }

    /// A term of this shape whose leaves are new variables, which are appended to `parameters`. The
    /// names in `parameters` are numbered from `first`.
    pub fn item(&self, first: usize, parameters: &mut Vec<AdornedParameter>) -> N3Term {
        match self {
            Self::List(shapes) => {
                N3Term::List(shapes.iter().map(|shape| shape.item(first, parameters)).collect())
            }
            Self::Leaf { is_known } => {
                let name = Name(first + parameters.len());
                parameters.push(AdornedParameter { name, is_known: *is_known });
                N3Term::Variable(name)
            }
        }
    }
}

impl AdornedRule {
    /// Returns `None` if the lists in the procedure's head cannot match the adornment's shapes.
    pub fn of(procedure: &Procedure, adornment: &Adornment) -> Option<Self> {
        let (mut premises, mut parameters) = (Vec::new(), Vec::new());
        for (shape, head) in adornment.shapes.iter().zip(&procedure.parameters) {
            let argument = shape.item(procedure.rule.variable_names.len(), &mut parameters);
            if !Premise::unify(&argument, head, procedure.origin.offset, &mut premises) {
                return None;
            }
        }
        premises.extend(procedure.rule.premises.iter().cloned());
        Some(Self { premises, parameters })
    }

    pub fn known(&self) -> Names {
        self.parameters
            .iter()
            .filter(|parameter| parameter.is_known)
            .map(|parameter| parameter.name)
            .collect()
    }
}

impl<'a> AdornmentAnalysis<'a> {
    pub fn new(procedures: &'a Procedures) -> Self {
        Self { procedures, verdicts: HashMap::new() }
    }

    /// The predicate of the procedures that a claim calls, if it calls any.
    pub fn callee<'c>(&self, claim: &'c N3Triple) -> Option<&'c Term> {
        let N3Predicate::Predicate(N3Term::Term(predicate)) = &claim.verb else { return None };
        self.procedures.contains_key(predicate).then_some(predicate)
    }

    /// An adornment under which a call can be evaluated, if there is one. The adornment with
    /// nothing known is preferred, and needs no magic relation.
    pub fn adornment(&mut self, claim: &N3Triple, bound: &Names) -> Option<Adornment> {
        let predicate = self.callee(claim)?;
        let adornments = [None, Some(bound)].map(|bound| {
            let shapes = [&claim.subject, &claim.object].map(|item| ArgumentShape::of(item, bound));
            Adornment { predicate: predicate.clone(), shapes }
        });
        adornments.into_iter().find(|adornment| self.is_evaluable(adornment))
    }

    fn is_evaluable(&mut self, adornment: &Adornment) -> bool {
        if let Some(verdict) = self.verdicts.get(adornment) {
            return verdict.unwrap_or(true);
        }
        self.verdicts.insert(adornment.clone(), None);
        let mut rules = self.procedures[&adornment.predicate]
            .iter()
            .filter_map(|procedure| AdornedRule::of(procedure, adornment));
        // Calls nest as deep as a file has rules.
        let verdict = stacker::maybe_grow(1 << 20, 16 << 20, || {
            rules.all(|adorned| self.order(&adorned.premises, &mut adorned.known()).is_ok())
        });
        if !verdict {
            // Any positive verdict may rest on the assumption that has just proved wrong.
            self.verdicts.retain(|_, verdict| *verdict != Some(true));
        }
        self.verdicts.insert(adornment.clone(), Some(verdict));
        verdict
    }

    /// Orders the premises, and adds the variables that they bind to `bound`. Fails with a claim
    /// that lacks a value which no other premise gives.
    pub fn order<'p>(
        &mut self,
        premises: &'p [Premise],
        bound: &mut Names,
    ) -> Result<Vec<&'p Premise>, &'p N3Triple> {
        let mut outer = bound.clone();
        premises.iter().filter_map(Premise::claim).for_each(|claim| claim.mentions(&mut outer));
        let (mut waiting, mut order) = (Vec::from_iter(premises), Vec::new());
        while !waiting.is_empty() {
            // A test goes before a call, since it may be what ends a recursion.
            let is_test = |premise: &&Premise| {
                let mut names = Names::new();
                premise.mentions(&mut names);
                names.intersection(&outer).all(|name| bound.contains(name))
                    && premise.claim().is_none_or(|claim| self.callee(claim).is_none())
            };
            let claims = || {
                waiting.iter().enumerate().filter_map(|(at, premise)| Some((at, premise.claim()?)))
            };
            let next = (waiting.iter().position(is_test))
                .or_else(|| {
                    claims().find(|(_, claim)| self.is_ready(claim, bound)).map(|(at, _)| at)
                })
                .or_else(|| claims().find(|(_, claim)| reads_cell(claim)).map(|(at, _)| at));
            let Some(next) = next else {
                return Err(claims().next().expect("only a claim holds up a negation").1);
            };
            let premise = waiting.remove(next);
            match premise {
                Premise::Claim(claim) => {
                    if let N3Predicate::Collect(collection) = &claim.verb {
                        let mut inputs = Names::new();
                        claim.subject.mentions(&mut inputs);
                        self.order(&collection.premises, &mut inputs)?;
                    }
                    claim.mentions(bound);
                }
                Premise::Absent(inner) => drop(self.order(inner, &mut bound.clone())?),
            }
            order.push(premise);
        }
        Ok(order)
    }

    /// Whether a claim can be evaluated once the variables in `bound` are known.
    fn is_ready(&mut self, claim: &N3Triple, bound: &Names) -> bool {
        let [has_subject, has_object] =
            [&claim.subject, &claim.object].map(|item| item.is_known(bound));
        match &claim.verb {
            _ if self.callee(claim).is_some() => self.adornment(claim, bound).is_some(),
            // `rdf:first` and `rdf:rest` wait for their subject, which may be a computed list.
            N3Predicate::Predicate(_) => has_subject || !reads_cell(claim),
            N3Predicate::BuiltIn(built_in) if built_in.input() == BuiltInInput::Both => {
                has_subject && has_object
            }
            N3Predicate::BuiltIn(built_in) => {
                has_subject || has_object && built_in.inverse().is_some()
            }
            N3Predicate::Same => has_subject || has_object,
            N3Predicate::Member | N3Predicate::Iterate | N3Predicate::Collect(_) => has_subject,
        }
    }
}

/// Whether a claim's predicate is `rdf:first` or `rdf:rest`.
pub(super) fn reads_cell(claim: &N3Triple) -> bool {
    matches!(&claim.verb, N3Predicate::Predicate(N3Term::Term(Term::NamedNode(iri))) if [rdf::FIRST, rdf::REST].contains(&iri.as_ref()))
}
