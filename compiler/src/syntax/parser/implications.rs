//! From N3's triples and formulas to rules. What is no rule over triples is refused here.

use std::sync::Arc;

use oxrdf::vocab::rdf;
use oxrdf::{Literal, Term};

use super::Parser;
use super::notation3::{IMPLIED_BY, IMPLIES, Part, Statement};
use crate::error::Result;
use crate::expression::{BuiltIn, check_pattern};
use crate::syntax::RuleOrigin;
use crate::syntax::ast::{Header, Name};
use crate::syntax::notation3::{Implication, N3Predicate, N3Term, N3Triple, Premise};
use crate::syntax::rules::{ParsedRule, RuleFile, RuleForm};

impl Parser<'_> {
    /// Adds the rules and the facts of one statement of the document.
    pub(super) fn add_implications(
        &mut self,
        statements: Vec<Statement>,
        origin: &Arc<RuleOrigin>,
        file: &mut RuleFile,
    ) -> Result<()> {
        let (rules, facts): (Vec<_>, Vec<_>) =
            statements.into_iter().partition(|statement| direction(statement).is_some());
        let mut parts = Vec::new();
        for rule in &rules {
            let is_backward = direction(rule) == Some(true);
            let [body, head] =
                if is_backward { [2, 0] } else { [0, 2] }.map(|place| &rule.triple[place]);
            let conclusions = match head {
                Part::Term(term) if *term == Literal::from(false).into() => None,
                _ => Some(self.conclusions(self.formula(head, rule.offset)?)?),
            };
            parts.push((
                self.premises(self.formula(body, rule.offset)?)?,
                conclusions,
                is_backward,
            ));
        }
        if !facts.is_empty() {
            parts.push((Vec::new(), Some(self.conclusions(&facts)?), false));
        }
        let Header { variable_names, text_bytes, .. } = self.end_rule()?;
        file.rules.extend(parts.into_iter().map(|(premises, conclusions, is_backward)| {
            let implication = Implication {
                premises,
                conclusions,
                is_backward,
                variable_names: variable_names.clone(),
            };
            ParsedRule {
                header: Header { text_bytes, ..Header::default() },
                origin: Arc::clone(origin),
                is_marked: false,
                form: RuleForm::Implication(Arc::new(implication)),
            }
        }));
        Ok(())
    }

    fn formula<'p>(&self, part: &'p Part, offset: usize) -> Result<&'p [Statement]> {
        match part {
            Part::Formula(statements, _) => Ok(statements),
            Part::Term(term) if *term == Literal::from(true).into() => Ok(&[]),
            _ => Err(self.unsupported(offset, "a formula that is not written out in braces is")),
        }
    }

    fn conclusions(&self, statements: &[Statement]) -> Result<Vec<[N3Term; 3]>> {
        let conclusion = |statement: &Statement| {
            if direction(statement).is_some() {
                return Err(self.unsupported(statement.offset, "rules that make rules are"));
            }
            if matches!(&statement.triple[1], Part::Term(Term::NamedNode(verb)) if verb.as_str().ends_with("/swap/log#outputString"))
            {
                return Err(self.unsupported(statement.offset, "log:outputString is"));
            }
            let [subject, predicate, object] =
                statement.triple.each_ref().map(|part| self.n3_item(part, N3Term::Fresh));
            Ok([subject?, predicate?, object?])
        };
        statements.iter().map(conclusion).collect()
    }

    fn n3_item(&self, part: &Part, blank: fn(Name) -> N3Term) -> Result<N3Term> {
        Ok(match part {
            Part::Term(term) => N3Term::Term(term.clone()),
            Part::Variable(name) => N3Term::Variable(*name),
            Part::Blank(name) => blank(*name),
            Part::List(parts) => N3Term::List(
                parts.iter().map(|part| self.n3_item(part, blank)).collect::<Result<_>>()?,
            ),
            Part::Formula(_, offset) => {
                return Err(self.unsupported(*offset, "formulas as terms are"));
            }
        })
    }

    fn premises(&self, statements: &[Statement]) -> Result<Vec<Premise>> {
        let mut premises = Vec::new();
        for statement @ &Statement { triple: [ref subject, ref verb, ref object], offset } in
            statements
        {
            let name = if let Part::Term(Term::NamedNode(iri)) = verb {
                BuiltIn::name_of(iri.as_str())
            } else {
                None
            };
            let ends = || {
                Ok::<_, crate::error::Error>([
                    self.n3_item(subject, N3Term::Variable)?,
                    self.n3_item(object, N3Term::Variable)?,
                ])
            };
            let ([subject, object], verb) = match name.as_deref() {
                None => {
                    let [subject, object] = ends()?;
                    let verb = self.n3_item(verb, N3Term::Variable)?;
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
                    let ([subject, object], truths) = (
                        ends()?,
                        [true, false].map(|truth| N3Term::Term(Literal::from(truth).into())),
                    );
                    if Premise::equate(&subject, &object, offset, &mut premises) {
                        continue;
                    }
                    (truths, N3Predicate::Same)
                }
                Some("list:member") => (ends()?, N3Predicate::Member),
                Some("list:in") => {
                    (ends().map(|[member, list]| [list, member])?, N3Predicate::Member)
                }
                Some("list:iterate") => (ends()?, N3Predicate::Iterate),
                Some("list:memberAt") => match ends()? {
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
                    let ends = ends()?;
                    self.check_n3_regex(name, &ends, offset)?;
                    (ends, N3Predicate::BuiltIn(built_in))
                }
            };
            premises.push(Premise::Claim(N3Triple { subject, verb, object, offset }));
        }
        Ok(premises)
    }

    /// The whole data is meant by a number, or by a variable that nothing gives a value to.
    fn check_scope(&self, own: &Statement, all: &[Statement], name: &str) -> Result<()> {
        fn has(part: &Part, name: Name) -> bool {
            match part {
                Part::Variable(other) | Part::Blank(other) => *other == name,
                Part::List(parts) => parts.iter().any(|part| has(part, name)),
                Part::Term(_) | Part::Formula(..) => false,
            }
        }
        let is_free = |part: &Part| match part {
            Part::Variable(scope) | Part::Blank(scope) => all.iter().all(|other| {
                matches!(other.triple[2], Part::Formula(..))
                    || !other.triple.iter().any(|part| has(part, *scope))
            }),
            Part::Term(Term::Literal(level)) => level.datatype() == oxrdf::vocab::xsd::INTEGER,
            _ => false,
        };
        let is_whole = match &own.triple[0] {
            Part::List(parts) => parts.len() == 2 && parts.iter().all(is_free),
            scope => is_free(scope),
        };
        is_whole.then_some(()).ok_or_else(|| {
            self.unsupported(own.offset, format!("{name} on anything but the whole data is"))
        })
    }

    fn check_n3_regex(&self, name: &str, ends: &[N3Term; 2], offset: usize) -> Result<()> {
        let pattern = match (name, ends) {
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

/// Whether it is a backward rule, if it is a rule.
fn direction(statement: &Statement) -> Option<bool> {
    let Part::Term(Term::NamedNode(verb)) = &statement.triple[1] else { return None };
    [IMPLIES, IMPLIED_BY].iter().position(|known| verb == known).map(|at| at == 1)
}
