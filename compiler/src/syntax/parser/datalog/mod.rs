//! The grammar of Datalog, which is that of the Nemo rule engine. What is left out of it is refused by name.
//!
//! This module reads clauses. Their [`terms`] may be computed, and [`safety`] finds the order in which to do that.
//! [`directives`] has what starts with `@`.

mod directives;
mod safety;
mod terms;

use std::sync::Arc;

use hashbrown::HashMap;

use super::Parser;
use super::expression::COMPARISONS;
use crate::error::{Error, Result};
use crate::expression::Function;
use crate::syntax::RuleOrigin;
use crate::syntax::ast::{Expression, Name, TermPattern};
use crate::syntax::lexer::Token;
use crate::syntax::rules::{Clause, DatalogAtom, ParsedRule, RuleFile, RuleForm, TRIPLE};
use crate::syntax::tables::{FactTable, TermRows};

/// After this many clauses, the facts of a file go into tables.
const MOST_FACTS_AS_RULES: usize = 500;

/// Nemo's Boolean functions, which a body can have in place of atoms.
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
    /// The equations that have a computed side. A computed argument of an atom is one, with a hidden variable.
    computed: Vec<[Expression; 2]>,
    is_in_body: bool,
}

impl Parser<'_> {
    /// `( Directive | Clause )*`
    pub(super) fn datalog(
        &mut self,
        has_filters: bool,
        parameters: &[(String, String)],
    ) -> Result<RuleFile> {
        let (mut file, mut tables) = (RuleFile::default(), HashMap::new());
        // As in Nemo, names are not resolved against the file's own IRI, but only against an
        // `@base`.
        self.base = None;
        while self.token != Token::End {
            self.attributes()?;
            let origin = self.origin();
            if let Token::Language(directive) = self.token {
                self.directive(directive, origin, parameters, &mut file)?;
                self.end_rule()?;
            } else {
                let (mut clause, header) = (self.clause(has_filters)?, self.end_rule()?);
                if has_filters
                    || file.rules.len() < MOST_FACTS_AS_RULES
                    || !add_fact(&mut clause, &origin, &mut tables, &mut file.tables)
                {
                    file.rules.push(ParsedRule {
                        header,
                        origin,
                        has_filter_directive: false,
                        form: RuleForm::Clause(clause),
                    });
                }
            }
            self.expect(".")?;
        }
        let atoms = || {
            clauses(&file.rules).flat_map(|clause| {
                clause.head.iter().chain(&clause.positive).chain(&clause.negative)
            })
        };
        for import in &mut file.imports {
            import.arity = atoms()
                .find(|atom| atom.predicate == import.file.predicate)
                .map(|atom| atom.arguments.len());
        }
        file.idle_rule = self.find_misspelt_test(&file);
        Ok(file)
    }

    /// `( '#[' name '(' term ')' ']' )*`. These only label a rule in Nemo's own traces, and are passed over.
    fn attributes(&mut self) -> Result<()> {
        while self.eat("#")? {
            self.expect("[")?;
            if !self.eat("name")? && !self.eat("display")? {
                return Err(self.expected("`name` or `display`"));
            }
            self.nemo_expression(&mut ClauseDraft { is_in_body: true, ..ClauseDraft::default() })?;
            self.expect("]")?;
            self.end_rule()?;
        }
        Ok(())
    }

    /// The error for the first atom that Nemo would take for one of its tests, whose names it reads
    /// in any letter case, and that no rule of the file defines. Names that are ordinary words, such
    /// as `contains`, may be predicates of another file.
    fn find_misspelt_test(&self, file: &RuleFile) -> Option<Error> {
        let clauses = || clauses(&file.rules);
        clauses().flat_map(|clause| clause.positive.iter().chain(&clause.negative)).find_map(
            |atom| {
                let mut tests = NEMO_TESTS
                    .iter()
                    .filter(|test| !matches!(**test, "AND" | "CONTAINS" | "NOT" | "OR"));
                let test = tests.find(|test| test.eq_ignore_ascii_case(&atom.predicate))?;
                let is_defined = clauses()
                    .flat_map(|clause| &clause.head)
                    .any(|head| head.predicate == atom.predicate)
                    || file.imports.iter().any(|import| import.file.predicate == atom.predicate)
                    || file.tables.iter().any(|table| table.predicate == atom.predicate);
                (!is_defined).then(|| {
                    self.unsupported(
                        atom.offset,
                        format!("{} as a spelling of the function {test} is", atom.predicate),
                    )
                })
            },
        )
    }

    /// `( Atom ( ',' Atom )* | 'false' ) ( ':-' Premise ( ',' Premise )* )?`
    fn clause(&mut self, has_filters: bool) -> Result<Clause> {
        let mut draft = ClauseDraft::default();
        if self.token == Token::Word("false") {
            self.advance()?;
        } else {
            self.separated(",", |parser| {
                let atom = parser.atom(&mut draft)?;
                draft.clause.head.push(atom);
                Ok(())
            })?;
        }
        draft.is_in_body = true;
        if self.eat(":-")? {
            self.separated(",", |parser| parser.premise(&mut draft, has_filters))?;
        }
        // The check does not know that the built-in rules' `dataValue` binds a variable.
        if self.at(".") && !has_filters {
            self.check_safety(&mut draft)?;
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
        } else if self.at_call() && !self.at_function_in_comparison() {
            let start = self.token_start;
            if matches!(self.token, Token::Word(word) if NEMO_TESTS.contains(&word)) {
                let test = self.nemo_expression(draft)?;
                draft.needs_values(&test, start);
                draft.clause.conditions.push(test);
                return Ok(());
            }
            let atom = self.atom(draft)?;
            if self.at_operator() {
                return Err(self.unsupported(start, format!("the function {} is", atom.predicate)));
            }
            match data_value_condition(&atom).filter(|_| has_filters) {
                Some(condition) => draft.clause.conditions.push(condition),
                None => draft.clause.positive.push(atom),
            }
        } else {
            self.comparison_of_terms(draft)?;
        }
        Ok(())
    }

    fn comparison_of_terms(&mut self, draft: &mut ClauseDraft) -> Result<()> {
        self.count_parts(1)?;
        let mut operand = |parser: &mut Self| {
            let start = parser.token_start;
            parser.nemo_expression(draft).inspect(|operand| draft.needs_values(operand, start))
        };
        let left = operand(self)?;
        let Some((_, function)) = COMPARISONS.into_iter().find(|(symbol, _)| self.at(symbol))
        else {
            return Err(self.expected("a comparison"));
        };
        self.advance()?;
        let operands = [left, operand(self)?];
        match (function, operands.each_ref().map(terms::as_node)) {
            (Function::Equal, [Some(left), Some(right)]) => {
                draft.clause.equations.push([left, right])
            }
            (Function::Equal, _) => draft.computed.push(operands),
            (Function::NotEqual, nodes) => {
                let operands =
                    if nodes.contains(&None) { operands.map(terms::canonical) } else { operands };
                let same = Expression::Call(Function::SameTerm, operands.into());
                draft.clause.conditions.push(Expression::Call(Function::Not, vec![same]));
            }
            _ => draft.clause.conditions.push(Expression::Call(function, operands.into())),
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
}

fn clauses(rules: &[ParsedRule]) -> impl Iterator<Item = &Clause> {
    rules.iter().filter_map(|rule| {
        if let RuleForm::Clause(clause) = &rule.form { Some(clause) } else { None }
    })
}

/// Moves a clause into its predicate's table if it is a plain fact, and returns whether it was. `positions` says where
/// each table is.
fn add_fact(
    clause: &mut Clause,
    origin: &Arc<RuleOrigin>,
    positions: &mut HashMap<(Arc<str>, usize), usize>,
    tables: &mut Vec<FactTable>,
) -> bool {
    let Clause { head, positive, negative, equations, conditions, assignments, aggregate: None } =
        clause
    else {
        return false;
    };
    let has_body =
        positive.len() + negative.len() + equations.len() + conditions.len() + assignments.len()
            > 0;
    let [DatalogAtom { predicate, arguments, .. }] = &mut head[..] else { return false };
    if has_body
        || arguments.is_empty()
        || !arguments.iter().all(|argument| matches!(argument, TermPattern::Term(_)))
    {
        return false;
    }
    let position =
        *positions.entry((Arc::clone(predicate), arguments.len())).or_insert_with(|| {
            tables.push(FactTable {
                predicate: Arc::clone(predicate),
                origin: Arc::clone(origin),
                rows: TermRows::new(arguments.len()),
            });
            tables.len() - 1
        });
    let terms = arguments.drain(..).filter_map(|argument| {
        if let TermPattern::Term(term) = argument { Some(term) } else { None }
    });
    tables[position].rows.add(terms);
    true
}
