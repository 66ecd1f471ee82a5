//! The premises of an N3 rule: triple patterns and built-ins.
//!
//! Premises are added to the body one at a time, in the order that [`super::adornment`] finds. What
//! is bound by then decides whether a built-in computes its object, computes its subject, or is a
//! test.

use std::sync::Arc;

use oxrdf::vocab::rdf;

use super::adornment::reads_cell;
use super::{N3Body, N3Lowering, assign_bound, call_on_arguments};
use crate::error::{Error, Result};
use crate::expression::{BuiltIn, BuiltInInput, Formula, Function};
use crate::program::{Argument, Literal};
use crate::syntax::notation3::{N3Predicate, N3Term, N3Triple, Premise};
use crate::terms::{DEFAULT_GRAPH, Kinds};

impl N3Lowering<'_> {
    pub(super) fn premises(&mut self, body: &mut N3Body<'_>, premises: &[Premise]) -> Result<()> {
        let order = self
            .adornments
            .order(premises, &mut body.bound())
            .map_err(|claim| missing_value(claim, body))?;
        for premise in order {
            match premise {
                Premise::Claim(claim) => self.claim(body, claim)?,
                Premise::Absent(inner) => self.negation(body, inner)?,
            }
        }
        Ok(())
    }

    fn claim(
        &mut self,
        body: &mut N3Body<'_>,
        claim @ N3Triple { subject, verb, object, .. }: &N3Triple,
    ) -> Result<()> {
        let bound = body.bound();
        let [known, other] =
            if subject.is_known(&bound) { [subject, object] } else { [object, subject] };
        match verb {
            _ if self.adornments.callee(claim).is_some() => {
                let adornment = self
                    .adornments
                    .adornment(claim, &bound)
                    .ok_or_else(|| missing_value(claim, body))?;
                self.call(body, adornment, [subject, object]);
            }
            N3Predicate::Predicate(predicate) => {
                self.triple(body, [subject, predicate, object], reads_cell(claim))
            }
            N3Predicate::Same => {
                // If both sides are known, match the written list against the other side instead of
                // building it. That also recognises a stated list.
                let is_pattern = matches!(known, N3Term::List(_)) && other.is_known(&bound);
                let value = self.value(body, if is_pattern { other } else { known });
                self.bind(body, if is_pattern { known } else { other }, value);
            }
            N3Predicate::Member | N3Predicate::Iterate => {
                self.members(body, subject, object, matches!(verb, N3Predicate::Iterate))
            }
            N3Predicate::Collect(collection) => self.collect(body, claim, collection)?,
            N3Predicate::BuiltIn(test) if test.input() == BuiltInInput::Both => {
                let sides = [subject, object].map(|side| self.value(body, side));
                body.literals.push(built_in_test(*test, sides));
            }
            N3Predicate::BuiltIn(built_in) => {
                let is_forward = subject.is_known(&bound);
                let function = built_in.inverse().filter(|_| !is_forward).unwrap_or(*built_in);
                let result = self.apply(body, function, known);
                match function.equality_test().filter(|_| other.is_known(&bound)) {
                    Some(equality) => {
                        let given = self.value(body, other);
                        body.literals.push(built_in_test(equality, [result, given]));
                    }
                    None => self.bind(body, other, result),
                }
            }
        }
        Ok(())
    }

    /// Matches a triple of the default graph. If it `is_of_cell` (`rdf:first` or `rdf:rest`) and
    /// its subject may be a computed list, the object can also come from that list's value.
    pub(super) fn triple(&mut self, body: &mut N3Body<'_>, items: [&N3Term; 3], is_of_cell: bool) {
        let triple = items.map(|item| self.argument_for(body, item));
        if is_of_cell && body.computed.contains(&triple[0]) {
            let (part, object) = (self.program.variable("_"), self.program.variable("_"));
            let formula = if *items[1] == N3Term::Term(rdf::FIRST.into()) {
                super::lists::item_at(0)
            } else {
                call_on_arguments(Function::ListRest, 1)
            };
            let stated = self.program.matching_kinds(
                DEFAULT_GRAPH,
                [triple[0], triple[1], object],
                [Kinds::NAMED; 3],
            );
            let computed = assign_bound(part, formula, [triple[0]])
                .into_iter()
                .chain([Literal::Same(object, part)]);
            self.branch_and_merge(body, vec![stated, computed.collect()]);
            body.computed.insert(object);
            return self.bind(body, items[2], object);
        }
        body.literals.extend(self.program.matching_kinds(DEFAULT_GRAPH, triple, [Kinds::NAMED; 3]));
        items.into_iter().zip(triple).for_each(|(item, argument)| self.bind(body, item, argument));
    }

    /// The argument that stands for an item in an atom. The caller must then [bind](Self::bind) the
    /// item to it.
    pub(super) fn argument_for(&mut self, body: &N3Body<'_>, item: &N3Term) -> Argument {
        match item {
            N3Term::Term(term) => Argument::Constant(self.dictionary.intern(term)),
            N3Term::Variable(name) | N3Term::Fresh(name) => body
                .values
                .get(name)
                .copied()
                .unwrap_or_else(|| self.program.variable(body.label(*name))),
            N3Term::List(_) => self.program.variable("list"),
        }
    }

    /// The argument that holds the value of an item whose variables are all bound.
    pub(super) fn value(&mut self, body: &mut N3Body<'_>, item: &N3Term) -> Argument {
        let N3Term::List(items) = item else { return self.argument_for(body, item) };
        let items: Vec<_> = items.iter().map(|item| self.value(body, item)).collect();
        self.compute(body, call_on_arguments(Function::List, items.len()), items)
    }

    pub(super) fn compute(
        &mut self,
        body: &mut N3Body<'_>,
        formula: Formula,
        arguments: Vec<Argument>,
    ) -> Argument {
        let result = self.program.variable("_");
        body.literals.extend(assign_bound(result, formula, arguments));
        body.computed.insert(result);
        result
    }

    /// Unifies an item with a value, which binds those of its variables that are still free.
    pub(super) fn bind(&mut self, body: &mut N3Body<'_>, item: &N3Term, value: Argument) {
        let own = match item {
            N3Term::List(items) => return self.bind_items(body, items, value),
            N3Term::Variable(name) | N3Term::Fresh(name) => {
                *body.values.entry(*name).or_insert(value)
            }
            N3Term::Term(_) => self.argument_for(body, item),
        };
        if own != value {
            body.literals.push(Literal::Same(own, value));
        }
    }

    /// Computes a built-in function of `input`, and returns its result.
    fn apply(&mut self, body: &mut N3Body<'_>, built_in: BuiltIn, input: &N3Term) -> Argument {
        let (formula, arguments) = match (built_in.input(), input) {
            (BuiltInInput::Items | BuiltInInput::Lists, N3Term::List(items)) => {
                let value = |item| {
                    let value = self.value(body, item);
                    if built_in.input() == BuiltInInput::Lists
                        && matches!(item, N3Term::Variable(_))
                    {
                        self.list_or_term(body, value)
                    } else {
                        value
                    }
                };
                (call_on_arguments(Function::List, items.len()), items.iter().map(value).collect())
            }
            (BuiltInInput::Items | BuiltInInput::Lists, list) => {
                let list = self.value(body, list);
                (Formula::Argument(0), vec![self.list(body, list)])
            }
            (_, single) => (Formula::Argument(0), vec![self.value(body, single)]),
        };
        let result =
            self.compute(body, Formula::call(Function::Notation3(built_in), [formula]), arguments);
        if !built_in.may_give_list() {
            body.computed.remove(&result);
        }
        result
    }
}

fn built_in_test(test: BuiltIn, sides: [Argument; 2]) -> Literal {
    Literal::Test(Arc::new(call_on_arguments(Function::Notation3(test), 2)), sides.into())
}

/// The error for a claim that no order of the premises gives its inputs.
fn missing_value(claim: &N3Triple, body: &N3Body<'_>) -> Error {
    let what = match &claim.verb {
        N3Predicate::Predicate(_) => "the backward rules of this predicate need",
        N3Predicate::BuiltIn(built_in) => &format!("{} needs", built_in.name()),
        N3Predicate::Same => "log:equalTo needs",
        N3Predicate::Member | N3Predicate::Iterate | N3Predicate::Collect(_) => {
            "this built-in needs"
        }
    };
    body.origin.locate_at(
        claim.offset,
        Error::unsupported(format!("{what} a value that no other premise gives")),
    )
}
