//! Datalog, in the core of Nemo's syntax.

use std::sync::Arc;

use oxrdf::{NamedNode, Term};

use super::Parser;
use super::expression::COMPARISONS;
use crate::error::{Error, Result};
use crate::expression::Function;
use crate::syntax::ast::{Expression, Name, Names, TermPattern};
use crate::syntax::lexer::Token;
use crate::syntax::rules::{Clause, DatalogAtom, ParsedRule, RuleFile, RuleForm, TRIPLE};

/// Nemo's functions that can stand where an atom can. As predicates they would silently be false.
const TESTS: [&str; 14] = [
    "AND",
    "CONTAINS",
    "NOT",
    "OR",
    "REGEX",
    "STRENDS",
    "STRSTARTS",
    "isDouble",
    "isFloat",
    "isInteger",
    "isIri",
    "isNull",
    "isNumeric",
    "isString",
];

/// A clause that is being read.
#[derive(Default)]
struct Draft {
    clause: Clause,
    /// The variables that must get a value from a positive atom, each with where it stands.
    needed: Vec<(Name, usize)>,
    existentials: Vec<(String, Name)>,
    is_in_body: bool,
}

impl Parser<'_> {
    /// `( Directive | Clause )*`
    pub(super) fn datalog(&mut self, has_filters: bool) -> Result<RuleFile> {
        let mut file = RuleFile::default();
        // As in Nemo, a name is relative to nothing until `@base` says otherwise.
        self.base = None;
        while self.token != Token::End {
            if let Token::Language(directive) = self.token {
                self.directive(directive, &mut file)?;
            } else {
                let (origin, form) = (self.origin(), RuleForm::Clause(self.clause(has_filters)?));
                file.rules.push(ParsedRule {
                    header: self.end_rule()?,
                    origin,
                    is_marked: false,
                    form,
                });
            }
            self.expect(".")?;
        }
        Ok(file)
    }

    /// `'@prefix' PNAME_NS IRIREF | '@base' IRIREF | '@output' predicate ( ',' predicate )*`
    fn directive(&mut self, directive: &str, file: &mut RuleFile) -> Result<()> {
        if !matches!(directive, "prefix" | "base" | "output") {
            return Err(self.unsupported(self.start, format!("@{directive} is")));
        }
        self.advance()?;
        match directive {
            "prefix" => self.declare_prefix(),
            "base" => self.declare_base(),
            _ => self.separated(",", Self::predicate).map(|names| file.outputs.extend(names)),
        }
    }

    /// `( Fact ( ',' Fact )* | 'false' ) ( ':-' Premise ( ',' Premise )* )?`
    fn clause(&mut self, has_filters: bool) -> Result<Clause> {
        let mut draft = Draft::default();
        if self.token == Token::Word("false") {
            self.advance()?;
        } else {
            draft.clause.head = self.separated(",", |parser| parser.fact(&mut draft))?;
        }
        draft.is_in_body = true;
        if self.eat(":-")? {
            self.separated(",", |parser| parser.premise(&mut draft, has_filters))?;
        }
        if self.at(".") {
            self.check_safety(&draft)?;
        }
        Ok(draft.clause)
    }

    /// `'~'? Fact | term comparison term`
    fn premise(&mut self, draft: &mut Draft, has_filters: bool) -> Result<()> {
        if self.eat("~")? {
            let fact = self.fact(draft)?;
            if TESTS.contains(&&*fact.predicate) {
                return Err(
                    self.unsupported(fact.offset, format!("negating {} is", fact.predicate))
                );
            }
            draft.clause.negative.push(fact);
        } else if has_filters && self.eat("FILTER")? {
            draft.clause.conditions.push(self.constraint()?);
        } else if self.at_call() {
            let fact = self.fact(draft)?;
            if COMPARISONS.iter().any(|(symbol, _)| self.at(symbol)) {
                return Err(self.unsupported(
                    fact.offset,
                    format!("functions such as {} are", fact.predicate),
                ));
            }
            self.add_atom(fact, draft)?;
        } else {
            self.comparison_of_terms(draft)?;
        }
        Ok(())
    }

    fn add_atom(&mut self, fact: DatalogAtom, draft: &mut Draft) -> Result<()> {
        let (function, name) = match (&*fact.predicate, &fact.arguments[..]) {
            ("isIri", &[TermPattern::Variable(name)]) => (Function::IsIri, name),
            ("isNull", &[TermPattern::Variable(name)]) => (Function::IsBlank, name),
            (test, _) if TESTS.contains(&test) => {
                return Err(self.unsupported(fact.offset, format!("the function {test} is")));
            }
            _ => {
                draft.clause.positive.push(fact);
                return Ok(());
            }
        };
        draft.needed.push((name, fact.offset));
        draft.clause.conditions.push(Expression::Call(function, vec![Expression::Variable(name)]));
        Ok(())
    }

    fn comparison_of_terms(&mut self, draft: &mut Draft) -> Result<()> {
        self.count_parts(1)?;
        let (first, left) = (self.start, self.argument(draft)?);
        let Some((_, function)) = COMPARISONS.into_iter().find(|(symbol, _)| self.at(symbol))
        else {
            return Err(self.expected("a comparison"));
        };
        self.advance()?;
        let (second, right) = (self.start, self.argument(draft)?);
        let places = [(&left, first), (&right, second)];
        draft.needed.extend(places.iter().filter_map(|(node, at)| Some((node.variable()?, *at))));
        let operands = Vec::from([&left, &right].map(|node| match node {
            TermPattern::Term(term) => Expression::Constant(term.clone()),
            TermPattern::Variable(name) | TermPattern::Fresh(name) => Expression::Variable(*name),
        }));
        match function {
            Function::Equal => draft.clause.equations.push([left, right]),
            Function::NotEqual => {
                let same = Expression::Call(Function::SameTerm, operands);
                draft.clause.conditions.push(Expression::Call(Function::Not, vec![same]));
            }
            _ => draft.clause.conditions.push(Expression::Call(function, operands)),
        }
        Ok(())
    }

    /// Whether a name and a bracket come next.
    fn at_call(&self) -> bool {
        (self.at_iri() || matches!(self.token, Token::Word(_)))
            && self.lexer.text[self.lexer.position..].trim_start().starts_with('(')
    }

    fn predicate(&mut self) -> Result<Arc<str>> {
        match self.token {
            Token::Word(name) if !name.starts_with('_') => self.advance().map(|_| name.into()),
            Token::Symbol("#") => Err(self.unsupported(self.start, "attributes are")),
            _ if self.at_iri() => Ok(self.name_as_iri()?.to_string().into()),
            _ => Err(self.expected("a predicate")),
        }
    }

    /// `predicate '(' ( term ( ',' term )* )? ')'`
    fn fact(&mut self, draft: &mut Draft) -> Result<DatalogAtom> {
        self.count_parts(1)?;
        let (offset, predicate) = (self.start, self.predicate()?);
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.at(")") {
            if !arguments.is_empty() && !self.eat(",")? {
                return Err(self.expected("`,` or `)`"));
            }
            let (start, argument) = (self.start, self.argument(draft)?);
            draft.needed.extend(
                argument.variable().filter(|_| !draft.is_in_body).map(|name| (name, start)),
            );
            arguments.push(argument);
            self.check_width(arguments.len().max(self.header.variable_names.len()))?;
        }
        self.advance()?;
        if &*predicate == TRIPLE && arguments.len() != 3 {
            return Err(self
                .error(offset, format!("`{TRIPLE}` takes 3 arguments, not {}", arguments.len())));
        }
        Ok(DatalogAtom { predicate, arguments, offset })
    }

    /// `Var | '!' name | '_' | constant`
    fn argument(&mut self, draft: &mut Draft) -> Result<TermPattern> {
        let start = self.start;
        let refuse = |parser: &Self, subject: &str| Err(parser.unsupported(start, subject));
        let node = match self.token {
            _ if self.at_call() => return refuse(self, "functions and function terms are"),
            Token::Symbol("#") => return refuse(self, "aggregates in Datalog are"),
            Token::Symbol("(") => return refuse(self, "tuples and arithmetic are"),
            Token::Symbol("{") => return refuse(self, "maps are"),
            Token::Blank(_) => return refuse(self, "blank nodes in Datalog are"),
            Token::Word("f") if self.lexer.text[self.lexer.position..].starts_with('"') => {
                return refuse(self, "format strings are");
            }
            Token::Variable(_) if self.lexer.text[start..].starts_with('$') => {
                return refuse(self, "parameters are");
            }
            Token::Variable(_) => TermPattern::Variable(self.variable()?),
            Token::Symbol("!") => TermPattern::Fresh(self.existential(draft)?),
            Token::Word("_") => {
                self.advance().map(|_| TermPattern::Variable(self.hidden_name()))?
            }
            Token::Word(word) if !matches!(word, "true" | "false") => {
                TermPattern::Term(self.name_as_iri()?.into())
            }
            Token::Iri(_) => TermPattern::Term(Term::from(self.name_as_iri()?)),
            _ => TermPattern::Term(self.constant()?),
        };
        let is_signed =
            matches!(self.token, Token::Number(text, _) if text.starts_with(['+', '-']));
        if is_signed || ["+", "-", "*", "/"].iter().any(|symbol| self.at(symbol)) {
            return Err(self.unsupported(self.start, "arithmetic in Datalog is"));
        }
        Ok(node)
    }

    /// Without a base, a bare name or a relative IRI stays as it is written.
    fn name_as_iri(&mut self) -> Result<NamedNode> {
        let text = match &self.token {
            Token::Word(word) => (*word).to_owned(),
            Token::Iri(text) => text.to_string(),
            _ => return self.iri(),
        };
        let iri = if self.base.is_none() && oxiri::IriRef::parse(text.as_str()).is_ok() {
            NamedNode::new_unchecked(text)
        } else {
            self.resolve(&text)?
        };
        self.advance().map(|_| iri)
    }

    fn existential(&mut self, draft: &mut Draft) -> Result<Name> {
        if draft.is_in_body {
            return Err(self.error(self.start, "an existential variable can stand only in a head"));
        }
        self.advance()?;
        let Token::Word(word) = self.token else { return Err(self.expected("a variable's name")) };
        self.advance()?;
        if let Some(known) = draft.existentials.iter().find(|known| known.0 == word) {
            return Ok(known.1);
        }
        let name = self.hidden_name();
        self.header.variable_names[name.0] = Some(word.to_owned());
        draft.existentials.push((word.to_owned(), name));
        Ok(name)
    }

    fn check_safety(&self, Draft { clause, needed, .. }: &Draft) -> Result<()> {
        let variables = |fact: &DatalogAtom| {
            fact.arguments.iter().filter_map(TermPattern::variable).collect::<Names>()
        };
        let mut bound: Names = clause.positive.iter().flat_map(variables).collect();
        let mut waiting: Vec<_> = clause.equations.iter().collect();
        while let Some(at) = waiting.iter().position(|sides| {
            sides.iter().any(|side| side.variable().is_none_or(|name| bound.contains(&name)))
        }) {
            bound.extend(waiting.swap_remove(at).iter().filter_map(TermPattern::variable));
        }
        let unsafe_at = |name: Name, offset: usize| -> Error {
            let spelling =
                self.spelling(name).map_or("_".to_owned(), |spelling| format!("?{spelling}"));
            self.error(offset, format!("{spelling} must also stand in a positive atom of the body"))
        };
        if let Some(&(name, offset)) = needed.iter().find(|needed| !bound.contains(&needed.0)) {
            return Err(unsafe_at(name, offset));
        }
        // A variable that only one negated atom has means "for no value".
        let mut local = Names::new();
        for fact in &clause.negative {
            let mut own = variables(fact).into_iter().filter(|name| !bound.contains(name));
            if let Some(name) = own.find(|&name| !local.insert(name)) {
                return Err(unsafe_at(name, fact.offset));
            }
        }
        Ok(())
    }
}
