//! Procedures, by magic sets.

use std::sync::Arc;

use hashbrown::HashSet;
use oxrdf::Term;

use super::modes::{Instance, Mode, Modes};
use super::{Body, Lowerer};
use crate::error::{Error, Result};
use crate::program::{Argument, Atom, FactKind, Literal, Role};
use crate::syntax::ast::{Name, Names};
use crate::syntax::notation3::{Implication, N3Predicate, N3Term, N3Triple, Procedure, Procedures};
use crate::syntax::rules::{ParsedRule, RuleForm};

/// A triple pattern of SPARQL whose predicate has procedures.
pub struct Call {
    pub predicate: Term,
    /// The subject and the object, where they are known.
    pub arguments: [Option<Argument>; 2],
}

/// The backward rules that need arguments, or whose conclusions have lists with variables.
pub fn find_procedures<'r>(rules: impl Iterator<Item = &'r ParsedRule>) -> Result<Procedures> {
    let backward = rules.filter_map(|written| match &written.form {
        RuleForm::Implication(rule) if rule.is_backward => {
            Some((rule, rule.conclusions.as_ref()?, &written.origin))
        }
        _ => None,
    });
    let (mut others, mut procedures) = (Vec::from_iter(backward), Procedures::new());
    loop {
        let mut modes = Modes::new(&procedures);
        let needs_call =
            |(rule, conclusions, _): &mut (&Arc<Implication>, &Vec<[N3Term; 3]>, _)| {
                let (mut bound, mut needed) = (Names::new(), Names::new());
                let mut items = conclusions.iter().flatten();
                items.clone().for_each(|item| item.mentions(&mut needed));
                items.any(|item| matches!(item, N3Term::List(_)) && !item.is_known(&bound))
                    || modes.order(&rule.premises, &mut bound).is_err()
                    || !needed.is_subset(&bound)
            };
        let found: Vec<_> = others.extract_if(.., needs_call).collect();
        if found.is_empty() {
            return Ok(procedures);
        }
        for (rule, conclusions, origin) in found {
            for [subject, predicate, object] in conclusions {
                let mut is_plain = true;
                [subject, object].iter().for_each(|item| {
                    item.leaves(&mut |leaf| is_plain &= !matches!(leaf, N3Term::Fresh(_)))
                });
                let (N3Term::Term(predicate), true) = (predicate, is_plain) else {
                    let message = "a backward rule that computes with its arguments cannot conclude a blank node, or a predicate that is not given";
                    return Err(origin.locate(Error::unsupported(message)));
                };
                let (rule, origin, parameters) =
                    (Arc::clone(rule), Arc::clone(origin), [subject.clone(), object.clone()]);
                procedures.entry(predicate.clone()).or_default().push(Procedure {
                    rule,
                    origin,
                    parameters,
                });
            }
        }
    }
}

impl Lowerer<'_> {
    pub(super) fn is_procedure(&self, rule: &Arc<Implication>) -> bool {
        let Some([_, N3Term::Term(predicate), _]) = rule.conclusions.iter().flatten().next() else {
            return false;
        };
        rule.is_backward
            && self
                .procedures
                .get(predicate)
                .into_iter()
                .flatten()
                .any(|known| Arc::ptr_eq(&known.rule, rule))
    }

    /// Adds a call to the body of a SPARQL pattern, and gives its subject and its object. Absent if
    /// too little is known for it.
    pub fn call_from_pattern(
        &mut self,
        literals: &mut Vec<Literal>,
        call: &Call,
    ) -> Result<Option<[Argument; 2]>> {
        let (names, origin) = ([Name(0), Name(1)], &self.procedures[&call.predicate][0].origin);
        let [subject, object] = names.map(N3Term::Variable);
        let claim = N3Triple {
            subject,
            verb: N3Predicate::Predicate(N3Term::Term(call.predicate.clone())),
            object,
            offset: 0,
        };
        let mut body = Body::new(&[], origin);
        body.values.extend(
            names
                .into_iter()
                .zip(call.arguments)
                .filter_map(|(name, argument)| Some((name, argument?))),
        );
        let Some(mode) = self.modes.mode(&claim, &body.bound()) else { return Ok(None) };
        body.literals = std::mem::take(literals);
        self.call(&mut body, mode, [&claim.subject, &claim.object]);
        *literals = body.literals;
        self.answer_calls().map(|()| Some(names.map(|name| body.values[&name])))
    }

    pub(super) fn call(&mut self, body: &mut Body<'_>, mode: Mode, ends: [&N3Term; 2]) {
        let (mut leaves, mut parameters) = (Vec::new(), Vec::new());
        ends.iter().for_each(|end| end.leaves(&mut |leaf| leaves.push(leaf)));
        mode.1.iter().for_each(|shape| drop(shape.item(0, &mut parameters)));
        let arguments: Vec<_> = leaves.iter().map(|leaf| self.receiver(body, leaf)).collect();
        let given: Vec<_> = arguments
            .iter()
            .zip(&parameters)
            .filter(|(_, parameter)| parameter.1)
            .map(|(&given, _)| given)
            .collect();
        let (answers, asked) = *self.called.entry(mode.clone()).or_insert_with(|| {
            let name = mode.0.to_string();
            let asked = (!given.is_empty())
                .then(|| self.program.declare(format!("calls of {name}"), given.len(), true));
            asked.iter().for_each(|&asked| self.program[asked].role = Role::Guard);
            self.waiting.push(mode);
            (self.program.declare(name, arguments.len(), true), asked)
        });
        asked
            .into_iter()
            .for_each(|asked| self.program.add_rules(asked, [body.rule(given.clone())]));
        body.literals.push(Literal::Match(Atom::of(answers, arguments.clone())));
        for (leaf, argument) in leaves.into_iter().zip(arguments) {
            body.computed.extend(
                argument.variable().map(|_| argument).filter(|_| !leaf.is_known(&body.bound())),
            );
            self.bind(body, leaf, argument);
        }
    }

    /// Gives rules to the modes that have been called, and to those that they call.
    pub(super) fn answer_calls(&mut self) -> Result<()> {
        while let Some(mode) = self.waiting.pop() {
            let ((answers, asked), procedures) = (self.called[&mode], &self.procedures[&mode.0]);
            let mut parameters = Vec::new();
            let [subject, object] = mode.1.each_ref().map(|shape| shape.item(0, &mut parameters));
            let mut stated = Body::new(&[], &procedures[0].origin);
            self.triple(&mut stated, [&subject, &N3Term::Term(mode.0.clone()), &object], false);
            self.program.add_rules(
                answers,
                [stated.rule(parameters.iter().map(|parameter| stated.values[&parameter.0]))],
            );

            for (procedure, instance) in procedures
                .iter()
                .filter_map(|procedure| Some((procedure, Instance::of(procedure, &mode)?)))
            {
                let mut body = Body::new(&procedure.rule.variable_names, &procedure.origin);
                let given: Vec<_> = instance
                    .known()
                    .into_iter()
                    .map(|name| (name, self.program.variable("_")))
                    .collect();
                body.literals.extend(asked.map(|asked| {
                    Literal::Match(Atom::of(asked, given.iter().map(|given| given.1)))
                }));
                body.computed = HashSet::from_iter(given.iter().map(|given| given.1));
                body.values.extend(given);
                self.premises(&mut body, &instance.premises)?;
                let head = Vec::from_iter(
                    instance.parameters.iter().map(|parameter| body.values[&parameter.0]),
                );
                body.literals
                    .push(self.cite(&procedure.origin, FactKind::Fact(mode.0.to_string().into())));
                self.program.add_rules(answers, [body.rule(head)]);
            }
        }
        Ok(())
    }
}
