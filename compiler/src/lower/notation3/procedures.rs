//! N3's backward rules that need arguments, lowered by adornment and magic sets.
//!
//! # Idea
//!
//! A rule such as `{ ?n :double ?d } <= { (?n 2) math:product ?d }` describes an infinite relation,
//! so it cannot be evaluated bottom-up. It can be once `?n` is given. Each call therefore has an
//! [`Adornment`], which says which arguments are known. For each adornment there is a *magic*
//! relation of the known arguments of all its calls, and a relation of the answers. A call adds a
//! rule to the first, from the premises before it, and joins with the second. The procedure's rules
//! start from the magic relation, and may make further calls, recursive ones too.
//!
//! # Invariant
//!
//! Every rule that is produced is safe: each variable is bound by an atom, or computed from bound
//! ones. The answers hold the stated triples of the predicate, and all that its procedures derive
//! for the arguments in the magic relation.
//!
//! # Example
//!
//! ```text
//! { ?x :size ?s . ?s :double ?d } => { ?x :width ?d }
//!
//! magic(s)       :-  size(x, s).
//! answers(n, d)  :-  magic(n), d = n * 2.
//! answers(n, d)  :-  double(n, d).                   the stated triples
//! width(x, d)    :-  size(x, s), answers(s, d).
//! ```
//!
//! # Why this is not left to the rewrites
//!
//! The magic sets of `rewrite::demand` are the same technique, with another purpose. That pass is
//! an optimisation. It takes a program that is already safe, and may leave any relation as it is.
//! Here the transformation is what makes the rules safe, so without it there would be no program to
//! rewrite. The adornment also decides which literals a rule lowers to: whether a built-in runs
//! forwards, runs backwards or is a test, and how the lists in a head are matched with those of the
//! call. And a call with too few known arguments is an error that needs its place in the text.
//!
//! The result is ordinary rules, so the rewrites apply to it afterwards. Each rule or SPARQL call
//! gets its own copy of these relations, so that sharing a magic relation ties no two callers into
//! one cycle.

use std::sync::Arc;

use hashbrown::HashSet;
use oxrdf::Term;

use super::adornment::{AdornedRule, Adornment, AdornmentAnalysis};
use super::{N3Body, N3Lowering};
use crate::error::{Error, Result};
use crate::program::{Argument, Atom, FactKind, Literal, RelationId, Role};
use crate::syntax::ast::{Name, Names};
use crate::syntax::notation3::{Implication, N3Predicate, N3Term, N3Triple, Procedure, Procedures};
use crate::syntax::rules::{ParsedRule, RuleForm};

/// The relations for the calls of one predicate with one adornment.
#[derive(Clone, Copy)]
pub(super) struct AdornedRelations {
    /// A column for each leaf of the adornment.
    answers: RelationId,
    /// A column for each known leaf, or `None` if none is known.
    magic: Option<RelationId>,
}

/// A triple pattern of SPARQL whose predicate has procedures.
pub struct ProcedureCall {
    pub predicate: Term,
    /// The subject and the object, where they are known.
    pub arguments: [Option<Argument>; 2],
}

/// Finds the backward rules that need arguments, or whose conclusions have lists with variables. A
/// rule may need arguments only because it calls another that does, so the search repeats until it
/// finds no more.
pub fn find_procedures<'r>(rules: impl Iterator<Item = &'r ParsedRule>) -> Result<Procedures> {
    let backward = rules.filter_map(|parsed| match &parsed.form {
        RuleForm::Implication(rule) if rule.is_backward => {
            Some((rule, rule.conclusions.as_ref()?, &parsed.origin))
        }
        _ => None,
    });
    let mut others = Vec::from_iter(backward);
    let mut procedures = Procedures::new();
    loop {
        let mut adornments = AdornmentAnalysis::new(&procedures);
        let needs_call =
            |(rule, conclusions, _): &mut (&Arc<Implication>, &Vec<[N3Term; 3]>, _)| {
                let (mut bound, mut needed) = (Names::new(), Names::new());
                let mut items = conclusions.iter().flatten();
                items.clone().for_each(|item| item.mentions(&mut needed));
                items.any(|item| matches!(item, N3Term::List(_)) && !item.is_known(&bound))
                    || adornments.order(&rule.premises, &mut bound).is_err()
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
                    item.for_each_leaf(&mut |leaf| is_plain &= !matches!(leaf, N3Term::Fresh(_)))
                });
                let (N3Term::Term(predicate), true) = (predicate, is_plain) else {
                    let message = "a backward rule that computes with its arguments cannot conclude a blank node, or a predicate that is not given";
                    return Err(origin.locate(Error::unsupported(message)));
                };
                procedures.entry(predicate.clone()).or_default().push(Procedure {
                    rule: Arc::clone(rule),
                    origin: Arc::clone(origin),
                    parameters: [subject.clone(), object.clone()],
                });
            }
        }
    }
}

impl N3Lowering<'_> {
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

    /// Adds a call to the body of a SPARQL pattern, and returns the call's subject and object.
    /// Returns `None`, and adds nothing, if too few arguments are known.
    pub fn call_from_pattern(
        &mut self,
        literals: &mut Vec<Literal>,
        call: &ProcedureCall,
    ) -> Result<Option<[Argument; 2]>> {
        let names = [Name(0), Name(1)];
        let origin = &self.procedures[&call.predicate][0].origin;
        let [subject, object] = names.map(N3Term::Variable);
        let claim = N3Triple {
            subject,
            verb: N3Predicate::Predicate(N3Term::Term(call.predicate.clone())),
            object,
            offset: 0,
        };
        let mut body = N3Body::new(&[], origin);
        body.values.extend(
            names
                .into_iter()
                .zip(call.arguments)
                .filter_map(|(name, argument)| Some((name, argument?))),
        );
        let Some(adornment) = self.adornments.adornment(&claim, &body.bound()) else {
            return Ok(None);
        };
        body.literals = std::mem::take(literals);
        self.call(&mut body, adornment, [&claim.subject, &claim.object]);
        *literals = body.literals;
        self.define_called().map(|()| Some(names.map(|name| body.values[&name])))
    }

    /// Adds a call with this subject and object to a body. The body so far feeds the magic
    /// relation, and is then joined with the answers.
    pub(super) fn call(&mut self, body: &mut N3Body<'_>, adornment: Adornment, ends: [&N3Term; 2]) {
        let (mut leaves, mut parameters) = (Vec::new(), Vec::new());
        ends.iter().for_each(|end| end.for_each_leaf(&mut |leaf| leaves.push(leaf)));
        for shape in &adornment.shapes {
            shape.item(0, &mut parameters);
        }
        let arguments: Vec<_> = leaves.iter().map(|leaf| self.argument_for(body, leaf)).collect();
        let given: Vec<_> = arguments
            .iter()
            .zip(&parameters)
            .filter(|(_, parameter)| parameter.is_known)
            .map(|(&given, _)| given)
            .collect();
        let AdornedRelations { answers, magic } =
            *self.called.entry(adornment.clone()).or_insert_with(|| {
                let name = adornment.predicate.to_string();
                let magic = (!given.is_empty())
                    .then(|| self.program.declare(format!("calls of {name}"), given.len(), true));
                if let Some(magic) = magic {
                    self.program[magic].role = Role::Guard;
                }
                self.waiting.push(adornment);
                AdornedRelations {
                    answers: self.program.declare(name, arguments.len(), true),
                    magic,
                }
            });
        if let Some(magic) = magic {
            self.program.add_rules(magic, [body.rule(given)]);
        }
        body.literals.push(Literal::Match(Atom::of(answers, arguments.clone())));
        for (leaf, argument) in leaves.into_iter().zip(arguments) {
            if argument.variable().is_some() && !leaf.is_known(&body.bound()) {
                body.computed.insert(argument);
            }
            self.bind(body, leaf, argument);
        }
    }

    /// Defines the answers of each adornment that has been called, and of those that they call in
    /// turn.
    pub(super) fn define_called(&mut self) -> Result<()> {
        while let Some(adornment) = self.waiting.pop() {
            let AdornedRelations { answers, magic } = self.called[&adornment];
            let procedures = &self.procedures[&adornment.predicate];
            let mut parameters = Vec::new();
            let [subject, object] =
                adornment.shapes.each_ref().map(|shape| shape.item(0, &mut parameters));
            let mut stated = N3Body::new(&[], &procedures[0].origin);
            self.triple(
                &mut stated,
                [&subject, &N3Term::Term(adornment.predicate.clone()), &object],
                false,
            );
            self.program.add_rules(
                answers,
                [stated.rule(parameters.iter().map(|parameter| stated.values[&parameter.name]))],
            );

            for procedure in procedures {
                let Some(adorned) = AdornedRule::of(procedure, &adornment) else { continue };
                let mut body = N3Body::new(&procedure.rule.variable_names, &procedure.origin);
                let given: Vec<_> = adorned
                    .known()
                    .into_iter()
                    .map(|name| (name, self.program.variable("_")))
                    .collect();
                let arguments = given.iter().map(|&(_, argument)| argument);
                if let Some(magic) = magic {
                    body.literals.push(Literal::Match(Atom::of(magic, arguments.clone())));
                }
                body.computed = HashSet::from_iter(arguments);
                body.values.extend(given);
                self.premises(&mut body, &adorned.premises)?;
                let head = Vec::from_iter(
                    adorned.parameters.iter().map(|parameter| body.values[&parameter.name]),
                );
                body.literals.push(self.cite(
                    &procedure.origin,
                    FactKind::Fact(adornment.predicate.to_string().into()),
                ));
                self.program.add_rules(answers, [body.rule(head)]);
            }
        }
        Ok(())
    }
}
