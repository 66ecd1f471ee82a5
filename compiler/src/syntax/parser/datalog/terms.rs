//! The terms of Datalog: constants, variables, arithmetic, calls of functions, format strings and aggregates.

use std::ops::RangeInclusive;

use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode, Term};

use super::ClauseDraft;
use crate::error::Result;
use crate::expression::{Aggregator, Function, NemoFunction, normalised};
use crate::syntax::ast::{Expression, Name, Names, TermPattern};
use crate::syntax::lexer::Token;
use crate::syntax::parser::Parser;
use crate::syntax::parser::expression::COMPARISONS;
use crate::syntax::rules::ClauseAggregate;

/// The function of a name in any letter case, with the numbers of arguments that it takes.
fn function_named(word: &str) -> Option<(Function, RangeInclusive<usize>)> {
    Some(match &*word.to_ascii_uppercase() {
        "ISIRI" => (Function::IsIri, 1..=1),
        "ISNULL" => (Function::IsBlank, 1..=1),
        "EQUALITY" => (Function::SameTerm, 2..=2),
        "NUMLESS" => (Function::Less, 2..=2),
        "NUMLESSEQ" => (Function::LessOrEqual, 2..=2),
        "NUMGREATER" => (Function::Greater, 2..=2),
        "NUMGREATEREQ" => (Function::GreaterOrEqual, 2..=2),
        "TRIPLE" => (Function::Triple, 3..=3),
        "ISTRIPLE" => (Function::IsTriple, 1..=1),
        "SUBJECT" => (Function::Subject, 1..=1),
        "PREDICATE" => (Function::Predicate, 1..=1),
        "OBJECT" => (Function::Object, 1..=1),
        _ => {
            return NemoFunction::named(word)
                .map(|(function, counts)| (Function::Nemo(function), counts));
        }
    })
}

/// The node for an expression that is only a constant or a variable.
pub(super) fn as_node(expression: &Expression) -> Option<TermPattern> {
    match expression {
        Expression::Constant(term) => Some(TermPattern::Term(term.clone())),
        Expression::Variable(name) => Some(TermPattern::Variable(*name)),
        _ => None,
    }
}

/// An expression whose value, if that is a number, has the form that a function would give it.
pub(super) fn canonical(expression: Expression) -> Expression {
    match expression {
        Expression::Call(Function::Nemo(_), _) => expression,
        _ => call(NemoFunction::Canonical, vec![expression]),
    }
}

/// A call of one of Nemo's functions, to which a constant such as `1.5` is a double.
fn call(function: NemoFunction, mut arguments: Vec<Expression>) -> Expression {
    for argument in &mut arguments {
        if let Expression::Constant(Term::Literal(number)) = argument
            && number.datatype() == xsd::DECIMAL
        {
            *number = normalised(Literal::new_typed_literal(number.value(), xsd::DOUBLE));
        }
    }
    Expression::Call(Function::Nemo(function), arguments)
}

impl ClauseDraft {
    /// Notes that the body must bind all the variables of an expression, which starts at `offset`.
    pub(super) fn needs_values(&mut self, expression: &Expression, offset: usize) {
        let mut names = Names::new();
        expression.mentions(&mut names);
        self.must_be_bound.extend(names.into_iter().map(|name| (name, offset)));
    }
}

impl Parser<'_> {
    /// An argument of an atom. A hidden variable stands for one that is computed.
    pub(super) fn argument(&mut self, draft: &mut ClauseDraft) -> Result<TermPattern> {
        if self.at("!") {
            return self.existential(draft).map(TermPattern::Fresh);
        }
        let start = self.token_start;
        Ok(match self.nemo_expression(draft)? {
            Expression::Constant(term) => TermPattern::Term(term),
            Expression::Variable(name) => TermPattern::Variable(name),
            computed => TermPattern::Variable(self.name_of(computed, start, draft)),
        })
    }

    fn name_of(&mut self, computed: Expression, start: usize, draft: &mut ClauseDraft) -> Name {
        let name = self.hidden_name();
        draft.needs_values(&computed, start);
        draft.computed.push([Expression::Variable(name), computed]);
        name
    }

    pub(super) fn at_operator(&self) -> bool {
        is_operator(&self.token)
    }

    /// Whether a call of a function comes next, with an operator after it. Without one it is an atom, or a test.
    pub(super) fn at_function_in_comparison(&self) -> bool {
        if !matches!(self.token, Token::Word(word) if function_named(word).is_some()) {
            return false;
        }
        let (mut lexer, mut depth) = (self.lexer.clone(), 0);
        loop {
            match lexer.next().map(|(token, _)| token) {
                Ok(Token::Symbol("(")) => depth += 1,
                Ok(Token::Symbol(")")) if depth == 1 => {
                    return lexer.next().is_ok_and(|(after, _)| is_operator(&after));
                }
                Ok(Token::Symbol(")")) => depth -= 1,
                Ok(Token::End) | Err(_) => return false,
                Ok(_) => {}
            }
        }
    }

    /// `Product ( ( '+' | '-' ) Product )*`
    pub(super) fn nemo_expression(&mut self, draft: &mut ClauseDraft) -> Result<Expression> {
        self.nested(|parser| {
            let mut sum = parser.nemo_product(draft)?;
            while let Some(sign) = parser.eat_sign()? {
                parser.deepen()?;
                let function =
                    if sign == "+" { NemoFunction::Sum } else { NemoFunction::Subtraction };
                sum = call(function, vec![sum, parser.nemo_product(draft)?]);
            }
            Ok(sum)
        })
    }

    /// `Primary ( ( '*' | '/' ) Primary )*`
    fn nemo_product(&mut self, draft: &mut ClauseDraft) -> Result<Expression> {
        let mut product = self.nemo_primary(draft)?;
        while self.at("*") || self.at("/") {
            let function =
                if self.at("*") { NemoFunction::Product } else { NemoFunction::Division };
            self.advance()?;
            self.deepen()?;
            product = call(function, vec![product, self.nemo_primary(draft)?]);
        }
        Ok(product)
    }

    fn nemo_primary(&mut self, draft: &mut ClauseDraft) -> Result<Expression> {
        let start = self.token_start;
        let refuse = |parser: &Self, subject: &str| Err(parser.unsupported(start, subject));
        Ok(Expression::Constant(match self.token {
            Token::Word(word) if self.at_call() => return self.nemo_call(word, draft),
            _ if self.at_call() => return refuse(self, "function terms are"),
            Token::Symbol("#") => return self.nemo_aggregate(draft),
            Token::Symbol("(") => {
                self.advance()?;
                let inner = self.nemo_expression(draft)?;
                return if self.at(",") {
                    refuse(self, "tuples are")
                } else {
                    self.expect(")").map(|()| inner)
                };
            }
            Token::Symbol("{") => return refuse(self, "maps are"),
            Token::Blank(_) => return refuse(self, "blank nodes in Datalog are"),
            Token::Word("f") if self.lexer.text[self.lexer.position..].starts_with('"') => {
                return self.format_string(draft);
            }
            Token::Variable(name) if self.lexer.text[start..].starts_with('$') => {
                let value = self.constants.get(name).cloned();
                let value = value.ok_or_else(|| {
                    self.error(
                        start,
                        format!(
                            "${name} has no value; give it one with @parameter, before its use"
                        ),
                    )
                })?;
                self.advance().map(|_| value)?
            }
            Token::Variable(_) => return Ok(Expression::Variable(self.variable()?)),
            Token::Word("_") => {
                return self.advance().map(|_| Expression::Variable(self.hidden_name()));
            }
            Token::Word(word) if !matches!(word, "true" | "false") => self.name_as_iri()?.into(),
            Token::Iri(_) => self.name_as_iri()?.into(),
            Token::Number(text, xsd::INTEGER)
                if text.contains(['x', 'o', 'b']) || text.parse::<i128>().is_ok() =>
            {
                // Nemo reads `01`, `+1` and `0x1` as 1.
                let radix = [("0x", 16), ("0o", 8), ("0b", 2)]
                    .into_iter()
                    .find_map(|(mark, radix)| Some((text.strip_prefix(mark)?, radix)));
                let (digits, radix) = radix.unwrap_or((text, 10));
                let number =
                    i128::from_str_radix(digits, radix).map_err(|_| self.expected("a number"))?;
                self.advance().map(|_| Literal::from(number).into())?
            }
            Token::Number(text, xsd::DECIMAL) if self.has_nemo_numbers => {
                self.advance()?;
                normalised(Literal::new_typed_literal(text, xsd::DOUBLE)).into()
            }
            _ => match self.constant()? {
                Term::Literal(literal) if self.has_nemo_numbers => normalised(literal).into(),
                term => term,
            },
        }))
    }

    fn nemo_call(&mut self, word: &str, draft: &mut ClauseDraft) -> Result<Expression> {
        let start = self.token_start;
        let is_negated = word.eq_ignore_ascii_case("UNEQUALITY");
        let Some((function, counts)) = function_named(if is_negated { "EQUALITY" } else { word })
        else {
            return Err(
                self.unsupported(start, format!("{word} is no function, and function terms are"))
            );
        };
        self.advance()?;
        self.expect("(")?;
        let arguments = if self.at(")") {
            Vec::new()
        } else {
            self.separated(",", |parser| parser.nemo_expression(draft))?
        };
        self.expect(")")?;
        if !counts.contains(&arguments.len()) {
            return Err(
                self.error(start, format!("{word} cannot take {} arguments", arguments.len()))
            );
        }
        Ok(match function {
            Function::Nemo(function) => call(function, arguments),
            _ if is_negated => {
                Expression::Call(Function::Not, vec![Expression::Call(function, arguments)])
            }
            _ => Expression::Call(function, arguments),
        })
    }

    /// `f"text {term} text"`, in which `{{` and `}}` stand for braces. The lexer has read only the `f`.
    fn format_string(&mut self, draft: &mut ClauseDraft) -> Result<Expression> {
        let (start, text) = (self.token_start, self.lexer.text);
        let quotes =
            if text[self.lexer.position..].starts_with("\"\"\"") { "\"\"\"" } else { "\"" };
        let (mut rest, mut parts, mut plain) =
            (&text[self.lexer.position + quotes.len()..], Vec::new(), String::new());
        while !rest.starts_with(quotes) {
            let next = rest
                .chars()
                .next()
                .ok_or_else(|| self.error(start, "this string is never closed"))?;
            let is_doubled = rest.starts_with("{{") || rest.starts_with("}}");
            rest = &rest[next.len_utf8() + usize::from(is_doubled)..];
            if next != '{' || is_doubled {
                plain.push(next);
                continue;
            }
            self.lexer.position = text.len() - rest.len();
            self.advance()?;
            let hole = call(NemoFunction::Str, vec![self.nemo_expression(draft)?]);
            parts.extend([
                Expression::Constant(Literal::from(std::mem::take(&mut plain)).into()),
                hole,
            ]);
            if !self.at("}") {
                return Err(self.expected("`}`"));
            }
            rest = &text[self.lexer.position..];
        }
        self.lexer.position = text.len() - rest.len() + quotes.len();
        self.advance()?;
        parts.push(Expression::Constant(Literal::from(plain).into()));
        Ok(call(NemoFunction::Concat, parts))
    }

    /// `'#' ( 'count' | 'sum' | 'min' | 'max' ) '(' term ( ',' Var )* ')'`. Returns the variable of its result.
    fn nemo_aggregate(&mut self, draft: &mut ClauseDraft) -> Result<Expression> {
        let start = self.token_start;
        self.advance()?;
        let known = ["count", "sum", "min", "max"].into_iter().find(|name| self.at(name));
        let aggregator = known
            .and_then(Aggregator::named)
            .ok_or_else(|| self.expected("count, sum, min or max"))?;
        if draft.is_in_body {
            return Err(self.error(start, "an aggregate can stand only in a head"));
        }
        self.advance()?;
        self.expect("(")?;
        let value = self.nemo_expression(draft)?;
        if draft.clause.aggregate.is_some() {
            return Err(self.unsupported(start, "several aggregates in one rule are"));
        }
        let value = match if aggregator == Aggregator::Sum { canonical(value) } else { value } {
            Expression::Variable(name) => name,
            computed => self.name_of(computed, start, draft),
        };
        let mut distinct = Vec::new();
        while self.eat(",")? {
            distinct.push(self.variable()?);
        }
        self.expect(")")?;
        draft.must_be_bound.extend(distinct.iter().chain([&value]).map(|&name| (name, start)));
        let (atom, result) = (draft.clause.head.len(), self.hidden_name());
        draft.clause.aggregate = Some(Box::new(ClauseAggregate {
            atom,
            aggregator,
            keys: Vec::new(),
            value,
            distinct,
            result,
            assignments: Vec::new(),
        }));
        Ok(Expression::Variable(result))
    }

    /// Reads a bare name, which is appended to the base, or an IRI. Without a base, a bare name or a
    /// relative IRI stays as it is written.
    pub(super) fn name_as_iri(&mut self) -> Result<NamedNode> {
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
}

fn is_operator(token: &Token<'_>) -> bool {
    match token {
        Token::Symbol(symbol) => {
            ["+", "-", "*", "/"].contains(symbol)
                || COMPARISONS.iter().any(|known| known.0 == *symbol)
        }
        Token::Number(text, _) => text.starts_with(['+', '-']),
        _ => false,
    }
}
