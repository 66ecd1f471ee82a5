//! The order in which a rule's premises can be evaluated, given which values are known.

use hashbrown::HashMap;
use oxrdf::Term;
use oxrdf::vocab::rdf;

use crate::expression::BuiltInInput;
use crate::syntax::ast::{Name, Names};
use crate::syntax::notation3::{N3Predicate, N3Term, N3Triple, Premise, Procedure, Procedures};

/// The lists in an argument of a call, and which of their items are known.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Shape {
    Leaf { is_known: bool },
    List(Vec<Shape>),
}

/// A predicate, with the shapes of its subject and its object.
pub(super) type Mode = (Term, [Shape; 2]);

/// A procedure's premises when it is called in some mode.
pub(super) struct Instance {
    pub premises: Vec<Premise>,
    /// One for each leaf of the mode, with whether it is known.
    pub parameters: Vec<(Name, bool)>,
}

pub(super) struct Modes<'a> {
    procedures: &'a Procedures,
    /// Whether each can be evaluated. While that is being found out, it is taken to be so.
    answers: HashMap<Mode, Option<bool>>,
}

impl Shape {
    fn of(item: &N3Term, bound: Option<&Names>) -> Self {
        match item {
            N3Term::List(items) => {
                Self::List(items.iter().map(|item| Self::of(item, bound)).collect())
            }
            leaf => Self::Leaf { is_known: bound.is_some_and(|bound| leaf.is_known(bound)) },
        }
    }

    /// An item of this shape, whose leaves are variables from `first` on.
    pub fn item(&self, first: usize, parameters: &mut Vec<(Name, bool)>) -> N3Term {
        match self {
            Self::List(shapes) => {
                N3Term::List(shapes.iter().map(|shape| shape.item(first, parameters)).collect())
            }
            Self::Leaf { is_known } => {
                let name = Name(first + parameters.len());
                parameters.push((name, *is_known));
                N3Term::Variable(name)
            }
        }
    }
}

impl Instance {
    /// Absent if the procedure's lists do not fit the mode.
    pub fn of(procedure: &Procedure, (_, shapes): &Mode) -> Option<Self> {
        let (mut premises, mut parameters) = (Vec::new(), Vec::new());
        for (shape, head) in shapes.iter().zip(&procedure.parameters) {
            let argument = shape.item(procedure.rule.variable_names.len(), &mut parameters);
            Premise::equate(&argument, head, procedure.origin.offset, &mut premises)
                .then_some(())?;
        }
        premises.extend(procedure.rule.premises.iter().cloned());
        Some(Self { premises, parameters })
    }

    pub fn known(&self) -> Names {
        self.parameters
            .iter()
            .filter(|parameter| parameter.1)
            .map(|parameter| parameter.0)
            .collect()
    }
}

impl<'a> Modes<'a> {
    pub fn new(procedures: &'a Procedures) -> Self {
        Self { procedures, answers: HashMap::new() }
    }

    /// The predicate of the procedures that a claim calls, if it calls any.
    pub fn callee<'c>(&self, claim: &'c N3Triple) -> Option<&'c Term> {
        let N3Predicate::Predicate(N3Term::Term(predicate)) = &claim.verb else { return None };
        self.procedures.contains_key(predicate).then_some(predicate)
    }

    /// A mode in which a call can be evaluated. If it can be, that is one with nothing known.
    pub fn mode(&mut self, claim: &N3Triple, bound: &Names) -> Option<Mode> {
        let predicate = self.callee(claim)?;
        let modes = [None, Some(bound)].map(|bound| {
            (predicate.clone(), [&claim.subject, &claim.object].map(|item| Shape::of(item, bound)))
        });
        modes.into_iter().find(|mode| self.allows(mode))
    }

    fn allows(&mut self, mode: &Mode) -> bool {
        if let Some(answer) = self.answers.get(mode) {
            return answer.unwrap_or(true);
        }
        self.answers.insert(mode.clone(), None);
        let mut instances =
            self.procedures[&mode.0].iter().filter_map(|procedure| Instance::of(procedure, mode));
        // Calls nest as deep as a file has rules.
        let answer = stacker::maybe_grow(1 << 20, 16 << 20, || {
            instances.all(|instance| self.order(&instance.premises, &mut instance.known()).is_ok())
        });
        if !answer {
            // These may rest on the wrong assumption.
            self.answers.retain(|_, answer| *answer != Some(true));
        }
        self.answers.insert(mode.clone(), Some(answer));
        answer
    }

    /// Adds what the premises give values to. Fails with a claim that lacks what it needs.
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
                    claims().find(|(_, claim)| self.is_ready(claim, bound)).map(|found| found.0)
                })
                .or_else(|| claims().find(|(_, claim)| reads_cell(claim)).map(|found| found.0));
            let Some(next) = next else {
                return Err(claims().next().expect("only a claim holds up a negation").1);
            };
            let premise = waiting.remove(next);
            match premise {
                Premise::Claim(claim) => claim.mentions(bound),
                Premise::Absent(inner) => drop(self.order(inner, &mut bound.clone())?),
            }
            order.push(premise);
        }
        Ok(order)
    }

    fn is_ready(&mut self, claim: &N3Triple, bound: &Names) -> bool {
        let [has_subject, has_object] =
            [&claim.subject, &claim.object].map(|item| item.is_known(bound));
        match &claim.verb {
            _ if self.callee(claim).is_some() => self.mode(claim, bound).is_some(),
            // The list may be one that another premise computes.
            N3Predicate::Predicate(_) => has_subject || !reads_cell(claim),
            N3Predicate::BuiltIn(built_in) if built_in.input() == BuiltInInput::Both => {
                has_subject && has_object
            }
            N3Predicate::BuiltIn(built_in) => {
                has_subject || has_object && built_in.inverse().is_some()
            }
            N3Predicate::Same => has_subject || has_object,
            N3Predicate::Member | N3Predicate::Iterate => has_subject,
        }
    }
}

/// Whether its predicate is `rdf:first` or `rdf:rest`.
pub(super) fn reads_cell(claim: &N3Triple) -> bool {
    matches!(&claim.verb, N3Predicate::Predicate(N3Term::Term(Term::NamedNode(iri))) if [rdf::FIRST, rdf::REST].contains(&iri.as_ref()))
}
