//! Turns the N3 statements that [`notation3`](super::notation3) has read into [`Implication`]s, and
//! recognises the built-ins among their premises. N3 that is not a rule over plain triples, such as
//! a formula used as a term, is refused here by name.

use std::sync::Arc;

use oxrdf::vocab::rdf;
use oxrdf::{Literal, Term};

use super::Parser;
use super::notation3::{IMPLIED_BY, IMPLIES, N3Node, N3Statement, QUERY};
use super::scoped_premises::is_scoped;
use crate::error::{Error, Result};
use crate::expression::{BuiltIn, BuiltInInput, check_pattern};
use crate::syntax::RuleOrigin;
use crate::syntax::ast::{Header, Name, Names};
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
            let is_query = direction(rule) == Some(RuleDirection::Query);
            let [subject, _, object] = &rule.triple;
            let (body, head) = if is_backward { (object, subject) } else { (subject, object) };
            let conclusions = match head {
                N3Node::Term(term) if *term == Literal::from(false).into() && !is_query => None,
                _ => Some(self.conclusions(self.formula(head, rule.offset)?)?),
            };
            // A call may give values to the variables of a backward rule's conclusions.
            let mut given = Names::new();
            let arguments = conclusions.iter().flatten().flatten().filter(|_| is_backward);
            arguments.for_each(|term| term.mentions(&mut given));
            let premises = self.premises(self.formula(body, rule.offset)?, &given)?;
            implications.push((premises, conclusions, is_backward, is_query));
        }
        if !facts.is_empty() {
            implications.push((Vec::new(), Some(self.conclusions(&facts)?), false, false));
        }
        if file.idle_rule.is_none() {
            file.idle_rule = implications.iter().find_map(|(premises, _, is_backward, _)| {
                self.find_idle_premise(premises, *is_backward || reads_data(premises))
            });
        }
        let Header { variable_names, text_bytes, .. } = self.end_rule()?;
        file.rules.extend(implications.into_iter().map(
            |(premises, conclusions, is_backward, is_query)| {
                let implication = Implication {
                    premises,
                    conclusions,
                    is_backward,
                    is_query,
                    variable_names: variable_names.clone(),
                };
                ParsedRule {
                    header: Header { text_bytes, ..Header::default() },
                    origin: Arc::clone(origin),
                    has_filter_directive: false,
                    form: RuleForm::Implication(Arc::new(implication)),
                }
            },
        ));
        Ok(())
    }

    /// The statements of a node that must be a formula. `true` is the empty formula.
    pub(super) fn formula<'p>(&self, node: &'p N3Node, offset: usize) -> Result<&'p [N3Statement]> {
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
            let [subject, predicate, object] =
                statement.triple.each_ref().map(|node| self.n3_term(node, N3Term::Fresh));
            Ok([subject?, predicate?, object?])
        };
        statements.iter().map(conclusion).collect()
    }

    /// Converts a node to a term. `blank` says what a blank node becomes: a variable in premises,
    /// and a fresh node in conclusions.
    pub(super) fn n3_term(&self, node: &N3Node, blank: fn(Name) -> N3Term) -> Result<N3Term> {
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

    /// `given` has the variables that may have values before these premises.
    pub(super) fn premises(
        &self,
        statements: &[N3Statement],
        given: &Names,
    ) -> Result<Vec<Premise>> {
        let mut premises = Vec::new();
        for statement @ &N3Statement { triple: [ref subject, ref verb, ref object], offset } in
            statements
        {
            let name = statement.built_in_name();
            let operands = || {
                Ok::<_, Error>([
                    self.n3_term(subject, N3Term::Variable)?,
                    self.n3_term(object, N3Term::Variable)?,
                ])
            };
            let ([subject, object], verb) = match name.as_deref() {
                None | Some("log:outputString") => {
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
                Some(name) if is_scoped(name) => {
                    let mut given = given.clone();
                    let earlier = premises.iter().filter_map(Premise::claim);
                    earlier.for_each(|claim| claim.mentions(&mut given));
                    premises.extend(self.scoped_premises(name, statement, statements, &given)?);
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
                N3Predicate::Collect(collection) => {
                    return self.find_idle_premise(&collection.premises, has_input);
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
        Premise::Claim(N3Triple { verb: N3Predicate::Collect(inner), .. }) => {
            reads_data(&inner.premises)
        }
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
    /// `body log:query head`
    Query,
}

/// The direction of the rule that a statement is, or `None` if it is no rule.
fn direction(statement: &N3Statement) -> Option<RuleDirection> {
    let N3Node::Term(Term::NamedNode(verb)) = &statement.triple[1] else { return None };
    match verb.as_str() {
        IMPLIES => Some(RuleDirection::Forward),
        IMPLIED_BY => Some(RuleDirection::Backward),
        QUERY => Some(RuleDirection::Query),
        _ => None,
    }
}
