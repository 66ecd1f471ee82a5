//! Turns the N3 statements that [`notation3`](super::notation3) has read into [`Implication`]s, and
//! recognises the built-ins among their premises. N3 that is not a rule over plain triples, such as
//! a formula used as a term, is refused here by name.

use std::sync::Arc;

use oxrdf::vocab::rdf;
use oxrdf::{Literal, Term};

use super::Parser;
use super::notation3::{IMPLIED_BY, IMPLIES, N3Node, N3Statement};
use crate::error::{Error, Result};
use crate::expression::{BuiltIn, BuiltInInput, check_pattern};
use crate::syntax::RuleOrigin;
use crate::syntax::ast::{Header, Name};
use crate::syntax::notation3::{Implication, N3Predicate, N3Term, N3Triple, Premise};
use crate::syntax::rules::{ParsedRule, RuleFile, RuleForm};

impl Parser<'_> {
    /// Adds the rules and the facts of one statement of the document.
    pub(super) fn add_implications(
        &mut self,
        statements: Vec<N3Statement>,
        origin: &Arc<RuleOrigin>,
        file: &mut RuleFile,
    ) -> Result<()> {
        let (rules, facts): (Vec<_>, Vec<_>) =
            statements.into_iter().partition(|statement| direction(statement).is_some());
        let mut implications = Vec::new();
        for rule in &rules {
            let is_backward = direction(rule) == Some(RuleDirection::Backward);
            let [subject, _, object] = &rule.triple;
            let (body, head) = if is_backward { (object, subject) } else { (subject, object) };
            let conclusions = match head {
                N3Node::Term(term) if *term == Literal::from(false).into() => None,
                _ => Some(self.conclusions(self.formula(head, rule.offset)?)?),
            };
            implications.push((
                self.premises(self.formula(body, rule.offset)?)?,
                conclusions,
                is_backward,
            ));
        }
        if !facts.is_empty() {
            implications.push((Vec::new(), Some(self.conclusions(&facts)?), false));
        }
        if file.idle_rule.is_none() {
            file.idle_rule = implications.iter().find_map(|(premises, _, is_backward)| {
                self.find_idle_premise(premises, *is_backward || reads_data(premises))
            });
        }
        let Header { variable_names, text_bytes, .. } = self.end_rule()?;
        file.rules.extend(implications.into_iter().map(|(premises, conclusions, is_backward)| {
            let implication = Implication {
                premises,
                conclusions,
                is_backward,
                variable_names: variable_names.clone(),
            };
            ParsedRule {
                header: Header { text_bytes, ..Header::default() },
                origin: Arc::clone(origin),
                has_filter_directive: false,
                form: RuleForm::Implication(Arc::new(implication)),
            }
        }));
        Ok(())
    }

    /// The statements of a node that must be a formula. `true` is the empty formula.
    fn formula<'p>(&self, node: &'p N3Node, offset: usize) -> Result<&'p [N3Statement]> {
        match node {
            N3Node::Formula(statements, _) => Ok(statements),
            N3Node::Term(term) if *term == Literal::from(true).into() => Ok(&[]),
            _ => Err(self.unsupported(offset, "a formula that is not written out in braces is")),
        }
    }

    fn conclusions(&self, statements: &[N3Statement]) -> Result<Vec<[N3Term; 3]>> {
        let conclusion = |statement: &N3Statement| {
            if direction(statement).is_some() {
                return Err(self.unsupported(statement.offset, "rules that make rules are"));
            }
            if matches!(&statement.triple[1], N3Node::Term(Term::NamedNode(verb)) if verb.as_str().ends_with("/swap/log#outputString"))
            {
                return Err(self.unsupported(statement.offset, "log:outputString is"));
            }
            let [subject, predicate, object] =
                statement.triple.each_ref().map(|node| self.n3_term(node, N3Term::Fresh));
            Ok([subject?, predicate?, object?])
        };
        statements.iter().map(conclusion).collect()
    }

    /// Converts a node to a term. `blank` says what a blank node becomes: a variable in premises,
    /// and a fresh node in conclusions.
    fn n3_term(&self, node: &N3Node, blank: fn(Name) -> N3Term) -> Result<N3Term> {
        Ok(match node {
            N3Node::Term(term) => N3Term::Term(term.clone()),
            N3Node::Variable(name) => N3Term::Variable(*name),
            N3Node::Blank(name) => blank(*name),
            N3Node::List(nodes) => N3Term::List(
                nodes.iter().map(|node| self.n3_term(node, blank)).collect::<Result<_>>()?,
            ),
            N3Node::Formula(_, offset) => {
                return Err(self.unsupported(*offset, "formulas as terms are"));
            }
        })
    }

    fn premises(&self, statements: &[N3Statement]) -> Result<Vec<Premise>> {
        let mut premises = Vec::new();
        for statement @ &N3Statement { triple: [ref subject, ref verb, ref object], offset } in
            statements
        {
            let name = if let N3Node::Term(Term::NamedNode(iri)) = verb {
                BuiltIn::name_of(iri.as_str())
            } else {
                None
            };
            let operands = || {
                Ok::<_, Error>([
                    self.n3_term(subject, N3Term::Variable)?,
                    self.n3_term(object, N3Term::Variable)?,
                ])
            };
            let ([subject, object], verb) = match name.as_deref() {
                None => {
                    let [subject, object] = operands()?;
                    let verb = self.n3_term(verb, N3Term::Variable)?;
                    // On a list that is written out, `rdf:first` and `rdf:rest` are built-ins.
                    let of_list = [(rdf::FIRST, "list:first"), (rdf::REST, "list:rest")]
                        .into_iter()
                        .find(|(iri, _)| {
                            matches!(subject, N3Term::List(_))
                                && verb == N3Term::Term((*iri).into())
                        });
                    (
                        [subject, object],
                        of_list
                            .and_then(|(_, name)| BuiltIn::named(name))
                            .map_or(N3Predicate::Predicate(verb), N3Predicate::BuiltIn),
                    )
                }
                Some(name @ ("log:includes" | "log:notIncludes")) => {
                    self.check_scope(statement, statements, name)?;
                    let inner = self.premises(self.formula(object, offset)?)?;
                    premises.extend(if name == "log:includes" {
                        inner
                    } else {
                        vec![Premise::Absent(inner)]
                    });
                    continue;
                }
                Some("log:equalTo") => {
                    let [subject, object] = operands()?;
                    if Premise::unify(&subject, &object, offset, &mut premises) {
                        continue;
                    }
                    // Lists of different lengths are never equal, so the premise is `true = false`.
                    let truths =
                        [true, false].map(|truth| N3Term::Term(Literal::from(truth).into()));
                    (truths, N3Predicate::Same)
                }
                Some("list:member") => (operands()?, N3Predicate::Member),
                Some("list:in") => {
                    (operands().map(|[member, list]| [list, member])?, N3Predicate::Member)
                }
                Some("list:iterate") => (operands()?, N3Predicate::Iterate),
                // `(list index) list:memberAt member` is `list list:iterate (index member)`.
                Some("list:memberAt") => match operands()? {
                    [N3Term::List(pair), member] if pair.len() == 2 => (
                        [pair[0].clone(), N3Term::List(vec![pair[1].clone(), member])],
                        N3Predicate::Iterate,
                    ),
                    _ => {
                        return Err(self.unsupported(
                            offset,
                            "list:memberAt without a list of two before it is",
                        ));
                    }
                },
                Some(name @ ("log:semantics" | "log:semanticsOrError" | "log:content")) => {
                    return Err(
                        self.unsupported(offset, format!("{name} fetches a document, which is"))
                    );
                }
                Some(name) => {
                    let built_in = BuiltIn::named(name).ok_or_else(|| {
                        self.unsupported(offset, format!("the built-in {name} is"))
                    })?;
                    let operands = operands()?;
                    self.check_n3_regex(name, &operands, offset)?;
                    (operands, N3Predicate::BuiltIn(built_in))
                }
            };
            premises.push(Premise::Claim(N3Triple { subject, verb, object, offset }));
        }
        Ok(premises)
    }

    /// The error for the first premise that can never hold, because its built-in is not supported
    /// or cannot take arguments of the form that they are written in.
    ///
    /// A rule that has no input, such as `{ (1) math:floor ?x } => …`, only asks whether a built-in
    /// holds of constants. N3's test suite requires the answer no, and not an error.
    fn find_idle_premise(&self, premises: &[Premise], has_input: bool) -> Option<Error> {
        premises.iter().find_map(|premise| {
            let claim = match premise {
                Premise::Claim(claim) => claim,
                Premise::Absent(inner) => return self.find_idle_premise(inner, has_input),
            };
            let what = match &claim.verb {
                N3Predicate::Predicate(N3Term::Term(Term::NamedNode(iri)))
                    if BuiltIn::is_foreign(iri.as_str()) =>
                {
                    format!("the built-in {iri} is")
                }
                _ if !has_input => return None,
                N3Predicate::BuiltIn(built_in) => {
                    format!("{} {} is", built_in.name(), misfit(*built_in, claim)?)
                }
                N3Predicate::Member | N3Predicate::Iterate if is_literal(&claim.subject) => {
                    "list:member, list:in or list:iterate of a literal is".to_owned()
                }
                _ => return None,
            };
            Some(self.unsupported(claim.offset, what))
        })
    }

    /// Checks that the subject of `own`, a `log:includes` or `log:notIncludes` among the premises
    /// `all`, stands for the whole data, which is the only scope that is supported. Such a subject
    /// is an integer, a variable that no other premise binds, or a list of two of those.
    fn check_scope(&self, own: &N3Statement, all: &[N3Statement], name: &str) -> Result<()> {
        fn has(node: &N3Node, name: Name) -> bool {
            match node {
                N3Node::Variable(other) | N3Node::Blank(other) => *other == name,
                N3Node::List(nodes) => nodes.iter().any(|node| has(node, name)),
                N3Node::Term(_) | N3Node::Formula(..) => false,
            }
        }
        let is_free = |node: &N3Node| match node {
            N3Node::Variable(scope) | N3Node::Blank(scope) => all.iter().all(|other| {
                matches!(other.triple[2], N3Node::Formula(..))
                    || !other.triple.iter().any(|node| has(node, *scope))
            }),
            N3Node::Term(Term::Literal(level)) => level.datatype() == oxrdf::vocab::xsd::INTEGER,
            _ => false,
        };
        let is_whole_data = match &own.triple[0] {
            N3Node::List(nodes) => nodes.len() == 2 && nodes.iter().all(is_free),
            scope => is_free(scope),
        };
        if !is_whole_data {
            return Err(
                self.unsupported(own.offset, format!("{name} on anything but the whole data is"))
            );
        }
        Ok(())
    }

    /// Fails if a string built-in has a constant regular expression that cannot be compiled.
    fn check_n3_regex(&self, name: &str, operands: &[N3Term; 2], offset: usize) -> Result<()> {
        let pattern = match (name, operands) {
            ("string:matches" | "string:notMatches", [_, pattern]) => Some(pattern),
            ("string:replace" | "string:scrape", [N3Term::List(items), _]) => items.get(1),
            _ => None,
        };
        let Some(N3Term::Term(Term::Literal(pattern))) = pattern else { return Ok(()) };
        check_pattern(pattern.value(), "").map_err(|cause| {
            self.error(offset, format!("the regular expression cannot be used: {cause}"))
        })
    }
}

fn reads_data(premises: &[Premise]) -> bool {
    premises.iter().any(|premise| match premise {
        Premise::Claim(claim) => matches!(claim.verb, N3Predicate::Predicate(_)),
        Premise::Absent(inner) => reads_data(inner),
    })
}

fn is_literal(term: &N3Term) -> bool {
    matches!(term, N3Term::Term(Term::Literal(_)))
}

/// Says how the subject or the object of a claim is of a form that its built-in cannot take, if so.
fn misfit(built_in: BuiltIn, N3Triple { subject, object, .. }: &N3Triple) -> Option<String> {
    let is_list = |term: &N3Term| matches!(term, N3Term::List(_)) && !built_in.takes_lists();
    let takes_items = matches!(built_in.input(), BuiltInInput::Items | BuiltInInput::Lists);
    match subject {
        _ if is_list(object) => Some("with a list after it".to_owned()),
        N3Term::List(items) if takes_items => match built_in.item_count() {
            Some(count) if count != items.len() => {
                Some(format!("of anything but a list of {count}"))
            }
            _ => items.iter().any(is_list).then(|| "of a list that holds a list".to_owned()),
        },
        _ if takes_items => is_literal(subject).then(|| "of anything but a list".to_owned()),
        _ => is_list(subject).then(|| "of a list".to_owned()),
    }
}

#[derive(PartialEq)]
enum RuleDirection {
    /// `body => head`
    Forward,
    /// `head <= body`
    Backward,
}

/// The direction of the rule that a statement is, or `None` if it is no rule.
fn direction(statement: &N3Statement) -> Option<RuleDirection> {
    let N3Node::Term(Term::NamedNode(verb)) = &statement.triple[1] else { return None };
    match verb.as_str() {
        IMPLIES => Some(RuleDirection::Forward),
        IMPLIED_BY => Some(RuleDirection::Backward),
        _ => None,
    }
}
