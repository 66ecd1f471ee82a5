//! Triples, built-ins and negation.

use std::sync::Arc;

use oxrdf::vocab::rdf;

use super::modes::reads_cell;
use super::{Body, Lowerer, applying, computing};
use crate::error::{Error, Result};
use crate::expression::{BuiltIn, Formula, Function, Input};
use crate::program::{Argument, Atom, Literal, Role};
use crate::syntax::ast::Names;
use crate::syntax::notation3::{Claim, Item, Premise, Verb};
use crate::terms::{DEFAULT_GRAPH, Kinds};

impl Lowerer<'_> {
    pub(super) fn premises(&mut self, body: &mut Body<'_>, premises: &[Premise]) -> Result<()> {
        let order =
            self.modes.order(premises, &mut body.bound()).map_err(|claim| lacking(claim, body))?;
        for premise in order {
            match premise {
                Premise::Claim(claim) => self.claim(body, claim)?,
                Premise::Absent(inner) => self.absence(body, inner)?,
            }
        }
        Ok(())
    }

    fn claim(
        &mut self,
        body: &mut Body<'_>,
        claim @ Claim { subject, verb, object, .. }: &Claim,
    ) -> Result<()> {
        let bound = body.bound();
        let [known, other] =
            if subject.is_known(&bound) { [subject, object] } else { [object, subject] };
        match verb {
            _ if self.modes.callee(claim).is_some() => {
                let mode = self.modes.mode(claim, &bound).ok_or_else(|| lacking(claim, body))?;
                self.call(body, mode, [subject, object]);
            }
            Verb::Predicate(predicate) => {
                self.triple(body, [subject, predicate, object], reads_cell(claim))
            }
            Verb::Same => {
                // Taking a list apart also finds one that is stated.
                let is_pattern = matches!(known, Item::List(_)) && other.is_known(&bound);
                let value = self.value(body, if is_pattern { other } else { known });
                self.bind(body, if is_pattern { known } else { other }, value);
            }
            Verb::Member | Verb::Iterate => {
                self.members(body, subject, object, matches!(verb, Verb::Iterate))
            }
            Verb::BuiltIn(test) if test.input() == Input::Both => {
                let sides = [subject, object].map(|side| self.value(body, side));
                body.literals.push(testing(*test, sides));
            }
            Verb::BuiltIn(built_in) => {
                let is_forward = subject.is_known(&bound);
                let function = built_in.inverse().filter(|_| !is_forward).unwrap_or(*built_in);
                let result = self.apply(body, function, known);
                match function.equality().filter(|_| other.is_known(&bound)) {
                    Some(equality) => {
                        let given = self.value(body, other);
                        body.literals.push(testing(equality, [result, given]));
                    }
                    None => self.bind(body, other, result),
                }
            }
        }
        Ok(())
    }

    pub(super) fn triple(&mut self, body: &mut Body<'_>, items: [&Item; 3], is_of_cell: bool) {
        let triple = items.map(|item| self.receiver(body, item));
        if is_of_cell && body.computed.contains(&triple[0]) {
            let (part, object) = (self.program.variable("_"), self.program.variable("_"));
            let formula = if *items[1] == Item::Term(rdf::FIRST.into()) {
                super::lists::item_at(0)
            } else {
                applying(Function::ListRest, 1)
            };
            let stated = self.program.matching_kinds(
                DEFAULT_GRAPH,
                [triple[0], triple[1], object],
                [Kinds::NAMED; 3],
            );
            let computed = computing(part, formula, [triple[0]])
                .into_iter()
                .chain([Literal::Same(object, part)]);
            self.union(body, vec![stated, computed.collect()]);
            body.computed.insert(object);
            return self.bind(body, items[2], object);
        }
        body.literals.extend(self.program.matching_kinds(DEFAULT_GRAPH, triple, [Kinds::NAMED; 3]));
        items.into_iter().zip(triple).for_each(|(item, argument)| self.bind(body, item, argument));
    }

    /// What stands for an item in an atom, and is then [bound](Self::bind) to it.
    pub(super) fn receiver(&mut self, body: &Body<'_>, item: &Item) -> Argument {
        match item {
            Item::Term(term) => Argument::Constant(self.dictionary.intern(term)),
            Item::Variable(name) | Item::Fresh(name) => body
                .values
                .get(name)
                .copied()
                .unwrap_or_else(|| self.program.variable(body.label(*name))),
            Item::List(_) => self.program.variable("list"),
        }
    }

    /// That of an item whose variables are all bound.
    pub(super) fn value(&mut self, body: &mut Body<'_>, item: &Item) -> Argument {
        let Item::List(items) = item else { return self.receiver(body, item) };
        let items: Vec<_> = items.iter().map(|item| self.value(body, item)).collect();
        self.compute(body, applying(Function::List, items.len()), items)
    }

    pub(super) fn compute(
        &mut self,
        body: &mut Body<'_>,
        formula: Formula,
        arguments: Vec<Argument>,
    ) -> Argument {
        let result = self.program.variable("_");
        body.literals.extend(computing(result, formula, arguments));
        body.computed.insert(result);
        result
    }

    /// Makes an item the same as a value, and so gives values to its variables.
    pub(super) fn bind(&mut self, body: &mut Body<'_>, item: &Item, value: Argument) {
        let own = match item {
            Item::List(items) => return self.bind_items(body, items, value),
            Item::Variable(name) | Item::Fresh(name) => *body.values.entry(*name).or_insert(value),
            Item::Term(_) => self.receiver(body, item),
        };
        body.literals.extend((own != value).then_some(Literal::Same(own, value)));
    }

    fn apply(&mut self, body: &mut Body<'_>, built_in: BuiltIn, input: &Item) -> Argument {
        let (formula, arguments) = match (built_in.input(), input) {
            (Input::Items | Input::Lists, Item::List(items)) => {
                let value = |item| {
                    let value = self.value(body, item);
                    if built_in.input() == Input::Lists && matches!(item, Item::Variable(_)) {
                        self.with_lists_read(body, value)
                    } else {
                        value
                    }
                };
                (applying(Function::List, items.len()), items.iter().map(value).collect())
            }
            (Input::Items | Input::Lists, list) => {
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

    fn absence(&mut self, body: &mut Body<'_>, premises: &[Premise]) -> Result<()> {
        let (mut shared, mut matched) = (Names::new(), Names::new());
        premises.iter().for_each(|premise| premise.mentions(&mut shared));
        shared.retain(|name| body.values.contains_key(name));
        let triples = premises
            .iter()
            .filter_map(Premise::claim)
            .filter(|claim| matches!(claim.verb, Verb::Predicate(_)) && !reads_cell(claim));
        triples.for_each(|claim| claim.mentions(&mut matched));
        let values =
            |body: &Body<'_>| shared.iter().map(|name| body.values[name]).collect::<Vec<_>>();

        let mut inner = Body::new(body.spellings, body.origin);
        if !shared.is_subset(&matched) || self.modes.order(premises, &mut Names::new()).is_err() {
            self.union(body, vec![Vec::new()]);
            let outer = self.program.define(
                "outer solutions",
                shared.len(),
                true,
                [body.rule(values(body))],
            );
            self.program[outer].role = Role::Guard;
            inner.values = shared.iter().map(|name| (*name, body.values[name])).collect();
            inner.computed.clone_from(&body.computed);
            inner.literals.push(Literal::Match(Atom::of(outer, values(body))));
        }
        self.premises(&mut inner, premises)?;
        let found =
            self.program.define("negated", shared.len(), false, [inner.rule(values(&inner))]);
        body.literals.push(Literal::Absent(Atom::of(found, values(body))));
        Ok(())
    }
}

fn testing(test: BuiltIn, sides: [Argument; 2]) -> Literal {
    Literal::Test(Arc::new(applying(Function::Notation3(test), 2)), sides.into())
}

fn lacking(claim: &Claim, body: &Body<'_>) -> Error {
    let what = match &claim.verb {
        Verb::Predicate(_) => "the backward rules of this predicate need",
        Verb::BuiltIn(built_in) => &format!("{} needs", built_in.name()),
        Verb::Same => "log:equalTo needs",
        Verb::Member | Verb::Iterate => "this built-in needs",
    };
    body.origin.blame_at(
        claim.offset,
        Error::unsupported(format!("{what} a value that no other premise gives")),
    )
}
