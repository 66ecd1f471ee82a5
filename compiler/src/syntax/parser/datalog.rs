//! The grammar of Datalog, which is the core of the syntax of the Nemo rule engine. Nemo's other
//! features are recognised so that they can be refused by name.

use std::sync::Arc;

use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode, Term};

use super::Parser;
use super::expression::COMPARISONS;
use crate::error::{Error, Result};
use crate::expression::Function;
use crate::syntax::ast::{Expression, Name, Names, TermPattern};
use crate::syntax::lexer::Token;
use crate::syntax::rules::{Clause, DatalogAtom, ParsedRule, RuleFile, RuleForm, TRIPLE};

/// Nemo's Boolean functions, which are written like atoms. If they were read as predicates they
/// would have no facts, and so would silently be false.
const NEMO_TESTS: [&str; 14] = [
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

/// Whether a bare name keeps its meaning under an `@base`.
fn is_built_in(name: &str) -> bool {
    name == TRIPLE
        || NEMO_TESTS
            .iter()
            .any(|test| *test == name || test.starts_with("is") && test.eq_ignore_ascii_case(name))
}

/// The condition that an atom of the built-in rules stands for, if it is about the values of literals.
fn data_value_condition(atom: &DatalogAtom) -> Option<Expression> {
    let variables = atom.arguments.iter().filter_map(TermPattern::variable);
    let call = |function| Expression::Call(function, variables.map(Expression::Variable).collect());
    Some(match &*atom.predicate {
        "dataValue" => call(Function::DataValue),
        "hasKnownValue" => call(Function::HasKnownValue),
        "inDatatype" => call(Function::InDatatype),
        "outsideDatatype" => Expression::Call(Function::Not, vec![call(Function::InDatatype)]),
        _ => return None,
    })
}

/// A clause that is being read.
#[derive(Default)]
struct ClauseDraft {
    clause: Clause,
    /// The variables of the head, of comparisons and of tests, each with its byte offset. The body
    /// must bind them all.
    must_be_bound: Vec<(Name, usize)>,
    /// The `!name` variables of the head so far.
    existentials: Vec<(String, Name)>,
    is_in_body: bool,
}

impl Parser<'_> {
    /// `( Directive | Clause )*`
    pub(super) fn datalog(&mut self, has_filters: bool) -> Result<RuleFile> {
        let mut file = RuleFile::default();
        // As in Nemo, names are not resolved against the file's own IRI, but only against an
        // `@base`.
        self.base = None;
        while self.token != Token::End {
            if let Token::Language(directive) = self.token {
                self.directive(directive, &mut file)?;
            } else {
                let origin = self.origin();
                let form = RuleForm::Clause(self.clause(has_filters)?);
                file.rules.push(ParsedRule {
                    header: self.end_rule()?,
                    origin,
                    has_filter_directive: false,
                    form,
                });
            }
            self.expect(".")?;
        }
        file.idle_rule = self.find_misspelt_test(&file);
        Ok(file)
    }

    /// The error for the first atom that Nemo would take for one of its tests, whose names it reads
    /// in any letter case, and that no rule of the file defines. Names that are ordinary words, such
    /// as `contains`, may be predicates of another file.
    fn find_misspelt_test(&self, file: &RuleFile) -> Option<Error> {
        let clauses = || {
            file.rules.iter().filter_map(|rule| {
                if let RuleForm::Clause(clause) = &rule.form { Some(clause) } else { None }
            })
        };
        clauses().flat_map(|clause| clause.positive.iter().chain(&clause.negative)).find_map(
            |atom| {
                let mut tests = NEMO_TESTS
                    .iter()
                    .filter(|test| !matches!(**test, "AND" | "CONTAINS" | "NOT" | "OR"));
                let test = tests.find(|test| test.eq_ignore_ascii_case(&atom.predicate))?;
                let is_defined = clauses()
                    .flat_map(|clause| &clause.head)
                    .any(|head| head.predicate == atom.predicate);
                (!is_defined).then(|| {
                    self.unsupported(
                        atom.offset,
                        format!("{} as a spelling of the function {test} is", atom.predicate),
                    )
                })
            },
        )
    }

    /// `'@prefix' PNAME_NS IRIREF | '@base' IRIREF | '@output' predicate ( ',' predicate )*`
    fn directive(&mut self, directive: &str, file: &mut RuleFile) -> Result<()> {
        if !matches!(directive, "prefix" | "base" | "output") {
            return Err(self.unsupported(self.token_start, format!("@{directive} is")));
        }
        self.advance()?;
        match directive {
            "prefix" => self.declare_prefix(),
            "base" => self.declare_base(),
            _ => {
                file.outputs.extend(self.separated(",", Self::predicate)?);
                file.bases.extend(self.base.as_ref().map(ToString::to_string));
                Ok(())
            }
        }
    }

    /// `( Atom ( ',' Atom )* | 'false' ) ( ':-' Premise ( ',' Premise )* )?`
    fn clause(&mut self, has_filters: bool) -> Result<Clause> {
        let mut draft = ClauseDraft::default();
        if self.token == Token::Word("false") {
            self.advance()?;
        } else {
            draft.clause.head = self.separated(",", |parser| parser.atom(&mut draft))?;
        }
        draft.is_in_body = true;
        if self.eat(":-")? {
            self.separated(",", |parser| parser.premise(&mut draft, has_filters))?;
        }
        // The check does not know that the built-in rules' `dataValue` binds a variable.
        if self.at(".") && !has_filters {
            self.check_safety(&draft)?;
        }
        Ok(draft.clause)
    }

    /// `'~'? Atom | term comparison term`
    fn premise(&mut self, draft: &mut ClauseDraft, has_filters: bool) -> Result<()> {
        if self.eat("~")? {
            let atom = self.atom(draft)?;
            if NEMO_TESTS.contains(&&*atom.predicate) {
                return Err(
                    self.unsupported(atom.offset, format!("negating {} is", atom.predicate))
                );
            }
            draft.clause.negative.push(atom);
        } else if has_filters && self.eat("FILTER")? {
            draft.clause.conditions.push(self.constraint()?);
        } else if self.at_call() {
            let atom = self.atom(draft)?;
            if COMPARISONS.iter().any(|(symbol, _)| self.at(symbol)) {
                return Err(self.unsupported(
                    atom.offset,
                    format!("functions such as {} are", atom.predicate),
                ));
            }
            match data_value_condition(&atom).filter(|_| has_filters) {
                Some(condition) => draft.clause.conditions.push(condition),
                None => self.add_positive_atom(atom, draft)?,
            }
        } else {
            self.comparison_of_terms(draft)?;
        }
        Ok(())
    }

    /// Adds an atom of the body that is not negated. `isIri(?x)` and `isNull(?x)` become
    /// conditions.
    fn add_positive_atom(&mut self, atom: DatalogAtom, draft: &mut ClauseDraft) -> Result<()> {
        let (function, name) = match (&*atom.predicate, &atom.arguments[..]) {
            ("isIri", &[TermPattern::Variable(name)]) => (Function::IsIri, name),
            ("isNull", &[TermPattern::Variable(name)]) => (Function::IsBlank, name),
            (test, _) if NEMO_TESTS.contains(&test) => {
                return Err(self.unsupported(atom.offset, format!("the function {test} is")));
            }
            _ => {
                draft.clause.positive.push(atom);
                return Ok(());
            }
        };
        draft.must_be_bound.push((name, atom.offset));
        draft.clause.conditions.push(Expression::Call(function, vec![Expression::Variable(name)]));
        Ok(())
    }

    fn comparison_of_terms(&mut self, draft: &mut ClauseDraft) -> Result<()> {
        self.count_parts(1)?;
        let first = self.token_start;
        let left = self.argument(draft)?;
        let Some((_, function)) = COMPARISONS.into_iter().find(|(symbol, _)| self.at(symbol))
        else {
            return Err(self.expected("a comparison"));
        };
        self.advance()?;
        let second = self.token_start;
        let right = self.argument(draft)?;
        let places = [(&left, first), (&right, second)];
        draft
            .must_be_bound
            .extend(places.iter().filter_map(|(node, at)| Some((node.variable()?, *at))));
        let operands = Vec::from([&left, &right].map(|node| match node {
            TermPattern::Triple(_) => unreachable!(),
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
            // As in Nemo, a bare name is short for the base and that name.
            Token::Word(name)
                if self.base.is_some() && !name.starts_with('_') && !is_built_in(name) =>
            {
                Ok(self.name_as_iri()?.to_string().into())
            }
            Token::Word(name) if !name.starts_with('_') => self.advance().map(|_| name.into()),
            Token::Symbol("#") => Err(self.unsupported(self.token_start, "attributes are")),
            _ if self.at_iri() => {
                let iri = self.name_as_iri()?;
                let is_bare =
                    iri.as_str().chars().all(|next| next.is_alphanumeric() || next == '_');
                Ok(if is_bare { iri.into_string() } else { iri.to_string() }.into())
            }
            _ => Err(self.expected("a predicate")),
        }
    }

    /// `predicate '(' ( term ( ',' term )* )? ')'`
    fn atom(&mut self, draft: &mut ClauseDraft) -> Result<DatalogAtom> {
        self.count_parts(1)?;
        let offset = self.token_start;
        let predicate = self.predicate()?;
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.at(")") {
            if !arguments.is_empty() && !self.eat(",")? {
                return Err(self.expected("`,` or `)`"));
            }
            let start = self.token_start;
            let argument = self.argument(draft)?;
            if !draft.is_in_body
                && let Some(name) = argument.variable()
            {
                draft.must_be_bound.push((name, start));
            }
            arguments.push(argument);
            self.check_variable_count(arguments.len().max(self.header.variable_names.len()))?;
        }
        self.advance()?;
        if &*predicate == TRIPLE && arguments.len() != 3 {
            return Err(self
                .error(offset, format!("`{TRIPLE}` takes 3 arguments, not {}", arguments.len())));
        }
        Ok(DatalogAtom { predicate, arguments, offset })
    }

    /// `Var | '!' name | '_' | constant`
    fn argument(&mut self, draft: &mut ClauseDraft) -> Result<TermPattern> {
        let start = self.token_start;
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
            // Nemo reads `01` and `+1` as 1.
            Token::Number(text, datatype)
                if datatype == xsd::INTEGER && text.parse::<i128>().is_ok() =>
            {
                self.advance()?;
                TermPattern::Term(Literal::from(text.parse::<i128>().unwrap_or_default()).into())
            }
            _ => TermPattern::Term(self.constant()?),
        };
        let is_signed =
            matches!(self.token, Token::Number(text, _) if text.starts_with(['+', '-']));
        if is_signed || ["+", "-", "*", "/"].iter().any(|symbol| self.at(symbol)) {
            return Err(self.unsupported(self.token_start, "arithmetic in Datalog is"));
        }
        Ok(node)
    }

    /// Reads a bare name, which is appended to the base, or an IRI. Without a base, a bare name or a
    /// relative IRI stays as it is written.
    fn name_as_iri(&mut self) -> Result<NamedNode> {
        let text = match &self.token {
            Token::Word(word) => {
                [self.base.as_ref().map_or("", |base| base.as_str()), word].concat()
            }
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

    fn existential(&mut self, draft: &mut ClauseDraft) -> Result<Name> {
        if draft.is_in_body {
            return Err(
                self.error(self.token_start, "an existential variable can stand only in a head")
            );
        }
        self.advance()?;
        let Token::Word(word) = self.token else { return Err(self.expected("a variable's name")) };
        self.advance()?;
        if let Some(&(_, name)) = draft.existentials.iter().find(|(known, _)| known == word) {
            return Ok(name);
        }
        let name = self.hidden_name();
        self.header.variable_names[name.0] = Some(word.to_owned());
        draft.existentials.push((word.to_owned(), name));
        Ok(name)
    }

    /// Checks that the rule is safe (range restricted): each variable that needs a value is in a
    /// positive atom, or is linked by equations to such a variable or to a constant.
    fn check_safety(&self, ClauseDraft { clause, must_be_bound, .. }: &ClauseDraft) -> Result<()> {
        let variables = |atom: &DatalogAtom| {
            atom.arguments.iter().filter_map(TermPattern::variable).collect::<Names>()
        };
        let mut bound: Names = clause.positive.iter().flat_map(variables).collect();
        let mut waiting: Vec<_> = clause.equations.iter().collect();
        while let Some(at) = waiting.iter().position(|sides| {
            sides.iter().any(|side| side.variable().is_none_or(|name| bound.contains(&name)))
        }) {
            bound.extend(waiting.swap_remove(at).iter().filter_map(TermPattern::variable));
        }
        let unsafe_at = |name: Name, offset: usize| -> Error {
            let identifier =
                self.identifier(name).map_or("_".to_owned(), |identifier| format!("?{identifier}"));
            self.error(
                offset,
                format!("{identifier} must also stand in a positive atom of the body"),
            )
        };
        if let Some(&(name, offset)) = must_be_bound.iter().find(|(name, _)| !bound.contains(name))
        {
            return Err(unsafe_at(name, offset));
        }
        // An unbound variable may be in one negated atom, where it means "for no value". Two
        // negated atoms cannot share one.
        let mut local = Names::new();
        for atom in &clause.negative {
            let mut own = variables(atom).into_iter().filter(|name| !bound.contains(name));
            if let Some(name) = own.find(|&name| !local.insert(name)) {
                return Err(unsafe_at(name, atom.offset));
            }
        }
        Ok(())
    }
}
