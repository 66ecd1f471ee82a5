//! The grammar of expressions and aggregates, with one method for each level of precedence. `LET`
//! and lambdas are in [`lists`](super::lists), and `FORMAT` and `HTML` in
//! [`template`](super::template).

use oxrdf::{NamedNode, Term};

use super::Parser;
use crate::error::{Error, Result};
use crate::expression::{Aggregator, Datatype, Function, check_pattern};
use crate::syntax::ast::{Aggregate, AggregateFunction, Expression};
use crate::syntax::lexer::Token;

pub(super) const COMPARISONS: [(&str, Function); 6] = [
    ("=", Function::Equal),
    ("!=", Function::NotEqual),
    ("<", Function::Less),
    ("<=", Function::LessOrEqual),
    (">", Function::Greater),
    (">=", Function::GreaterOrEqual),
];

impl<'a> Parser<'a> {
    pub(super) fn at_constraint(&self) -> bool {
        let at_call = matches!(self.token, Token::Word(word)
            if Function::named(word).is_some() || Aggregator::named(word).is_some());
        let at_call = at_call
            || ["LET", "MAP", "FOLD", "SORT", "FORMAT", "HTML"].iter().any(|word| self.at(word));
        at_call || self.at("(") || self.at_iri() || self.at("EXISTS") || self.at("NOT")
    }

    /// `Constraint ::= BrackettedExpression | BuiltInCall | FunctionCall`
    pub(super) fn constraint(&mut self) -> Result<Expression> {
        if self.at_iri() {
            let start = self.token_start;
            let iri = self.iri()?;
            self.extension_call(&iri, start)
        } else if self.at_variable() || self.at_constant() {
            Err(self.expected("`(` or a function call"))
        } else {
            self.primary()
        }
    }

    /// `Expression ::= ConditionalAndExpression ( '||' ConditionalAndExpression )*`
    pub(super) fn expression(&mut self) -> Result<Expression> {
        let conjunction =
            |parser: &mut Self| parser.connected("&&", Function::And, Self::comparison);
        self.nested(|parser| parser.connected("||", Function::Or, conjunction))
    }

    /// One operand, or a call of `connective` on several.
    fn connected(
        &mut self,
        symbol: &str,
        connective: Function,
        operand: impl FnMut(&mut Self) -> Result<Expression>,
    ) -> Result<Expression> {
        Ok(match <[Expression; 1]>::try_from(self.separated(symbol, operand)?) {
            Ok([only]) => only,
            Err(all) => Expression::Call(
                connective,
                all.into_iter().map(|part| self.condition(part)).collect(),
            ),
        })
    }

    /// An expression whose truth is asked for. Fewer values have one in SPARQL 1.2, but only a text that declares that
    /// version is held to it.
    pub(super) fn condition(&self, expression: Expression) -> Expression {
        if self.is_sparql_12 { strict_truth(expression) } else { expression }
    }

    /// `RelationalExpression`
    fn comparison(&mut self) -> Result<Expression> {
        let left = self.sum()?;
        // In `?a<<x:b>` the lexer has taken the operator and the start of an IRI for one symbol.
        if self.at("<<") || self.at("<<(") {
            (self.token, self.lexer.position) = (Token::Symbol("<"), self.token_start + 1);
        }
        if let Some((_, function)) = COMPARISONS.into_iter().find(|(symbol, _)| self.at(symbol)) {
            self.advance()?;
            return Ok(Expression::Call(function, vec![left, self.sum()?]));
        }
        let is_negated = self.eat("NOT")?;
        if !is_negated && !self.at("IN") {
            return Ok(left);
        }
        self.expect("IN")?;
        let arguments = std::iter::once(left).chain(self.arguments()?).collect();
        Ok(negate_if(is_negated, Expression::Call(Function::In, arguments)))
    }

    /// `AdditiveExpression`
    fn sum(&mut self) -> Result<Expression> {
        let depth = self.depth;
        let mut sum = self.product()?;
        while let Some(sign) = self.eat_sign()? {
            self.deepen()?;
            let function = if sign == "+" { Function::Add } else { Function::Subtract };
            sum = Expression::Call(function, vec![sum, self.product()?]);
        }
        self.depth = depth;
        Ok(sum)
    }

    /// Consumes the `+` or `-` of a sum.
    pub(super) fn eat_sign(&mut self) -> Result<Option<&'a str>> {
        match self.token {
            Token::Symbol(sign @ ("+" | "-")) => self.advance().map(|_| Some(sign)),
            // In `?x -1` the lexer has taken the operator for a sign.
            Token::Number(text, datatype) if text.starts_with(['+', '-']) => {
                self.token = Token::Number(&text[1..], datatype);
                Ok(Some(&text[..1]))
            }
            _ => Ok(None),
        }
    }

    /// `MultiplicativeExpression`
    fn product(&mut self) -> Result<Expression> {
        let depth = self.depth;
        let mut product = self.unary()?;
        while self.at("*") || self.at("/") {
            let function = if self.at("*") { Function::Multiply } else { Function::Divide };
            self.advance()?;
            self.deepen()?;
            product = Expression::Call(function, vec![product, self.unary()?]);
        }
        self.depth = depth;
        Ok(product)
    }

    /// `UnaryExpression ::= '!' UnaryExpression | ( '+' | '-' )? PrimaryExpression`
    fn unary(&mut self) -> Result<Expression> {
        let function = match self.token {
            Token::Symbol("!") => Function::Not,
            Token::Symbol("+") => Function::Plus,
            Token::Symbol("-") => Function::Negate,
            _ => return self.primary(),
        };
        self.advance()?;
        let operand = match function {
            // SPARQL 1.1 has no `!!`, so that has the meaning of 1.2 whatever the text declares.
            Function::Not if self.eat("!")? => {
                negate_if(true, strict_truth(self.nested(Self::unary)?))
            }
            Function::Not => self.unary().map(|operand| self.condition(operand))?,
            _ => self.primary()?,
        };
        Ok(Expression::Call(function, vec![operand]))
    }

    /// `PrimaryExpression`
    fn primary(&mut self) -> Result<Expression> {
        let start = self.token_start;
        if self.eat("(")? {
            let inner = self.expression()?;
            self.expect(")")?;
            Ok(inner)
        } else if self.at_variable() {
            Ok(Expression::Variable(self.variable()?))
        } else if self.at_iri() {
            let iri = self.iri()?;
            if self.at("(") {
                self.extension_call(&iri, start)
            } else {
                Ok(Expression::Constant(iri.into()))
            }
        } else if self.at_constant() {
            Ok(Expression::Constant(self.constant()?))
        } else if self.at("<<(") {
            self.triple_term_expression()
        } else if self.at("EXISTS") || self.at("NOT") {
            let is_negated = self.eat("NOT")?;
            self.expect("EXISTS")?;
            Ok(negate_if(
                is_negated,
                Expression::Exists(self.hidden_name(), Box::new(self.group()?)),
            ))
        } else if self.at("FORMAT") || self.at("HTML") {
            self.template_call()
        } else if let Some(expression) = self.scoped_form()? {
            Ok(expression)
        } else if let Token::Word(word) = self.token {
            match Aggregator::named(word) {
                Some(aggregator) => {
                    self.advance()?;
                    self.aggregate(AggregateFunction::BuiltIn(aggregator), start)
                }
                None => self.built_in_call(word),
            }
        } else {
            Err(self.expected("an expression"))
        }
    }

    /// `ExpressionList ::= '(' ( Expression ( ',' Expression )* )? ')'`
    pub(super) fn arguments(&mut self) -> Result<Vec<Expression>> {
        self.expect("(")?;
        let arguments =
            if self.at(")") { Vec::new() } else { self.separated(",", Self::expression)? };
        self.expect(")")?;
        Ok(arguments)
    }

    fn built_in_call(&mut self, word: &str) -> Result<Expression> {
        let start = self.token_start;
        let Some((name, function, counts)) = Function::named(word) else {
            return Err(self.expected("an expression"));
        };
        self.advance()?;
        if function == Function::List && self.at("{") {
            return self.list_subquery();
        }
        let mut arguments = self.arguments()?;
        if !counts.contains(&arguments.len()) {
            let wanted = match counts.clone().into_inner() {
                (1, 1) => "1 argument".to_owned(),
                (least, most) if least == most => format!("{least} arguments"),
                (least, most) => format!("{least} or {most} arguments"),
            };
            return Err(
                self.error(start, format!("{name} takes {wanted}, not {}", arguments.len()))
            );
        }
        match function {
            Function::Bound if !matches!(arguments[..], [Expression::Variable(_)]) => {
                return Err(self.error(start, "BOUND takes a variable"));
            }
            Function::Regex | Function::Replace => {
                self.check_regex(&arguments[1], arguments.get(*counts.start()), start);
            }
            // Users count positions from 1, as in `SUBSTR`, while `ListItem` counts from 0.
            Function::ListItem => {
                let position = arguments.split_off(1);
                arguments.push(Expression::Call(Function::Previous, position));
            }
            Function::If => {
                let test = arguments.remove(0);
                arguments.insert(0, self.condition(test));
            }
            Function::BNode => self.header.calls_bnode = true,
            // `IRI` resolves against the base, which becomes a second argument.
            Function::Iri => {
                let base = self.base.iter().map(|base| NamedNode::new_unchecked(base.as_str()));
                arguments.extend(base.map(|base| Expression::Constant(base.into())));
            }
            Function::Now => {
                let place = self.place(start);
                self.header.clock_values.push(place);
            }
            Function::Rand | Function::Uuid | Function::StrUuid
                if self.header.volatile_call.is_none() =>
            {
                self.header.volatile_call = Some((name, self.place(start)));
            }
            _ => {}
        }
        Ok(Expression::Call(function, arguments))
    }

    /// Records a refusal if the pattern and flags are constants that cannot be compiled. At run
    /// time such a pattern would silently match nothing.
    fn check_regex(&mut self, pattern: &Expression, flags: Option<&Expression>, start: usize) {
        fn text(expression: &Expression) -> Option<&str> {
            if let Expression::Constant(Term::Literal(text)) = expression {
                Some(text.value())
            } else {
                None
            }
        }
        if self.header.refusal.is_none()
            && let (Some(pattern), Some(flags)) = (text(pattern), flags.map_or(Some(""), text))
            && let Err(cause) = check_pattern(pattern, flags)
        {
            let message = format!("this regular expression cannot be used: {cause}");
            self.header.refusal = Some(Error::unsupported(message).at(self.place(start)));
        }
    }

    /// `FunctionCall ::= iri ArgList`: a cast, or a call of a declared function or aggregate.
    ///
    /// A call of an unknown function is valid SPARQL, and a library may have the function. So it is
    /// only recorded in the header, and refused when the query is run.
    fn extension_call(&mut self, iri: &NamedNode, start: usize) -> Result<Expression> {
        if let Some(datatype) = Datatype::of(iri.as_ref()) {
            return match self.arguments()? {
                one if one.len() == 1 => Ok(Expression::Call(Function::Cast(datatype), one)),
                _ => Err(self.error(start, "a cast takes 1 argument")),
            };
        }
        match self.callee(iri, start)? {
            Some(callee) if callee.is_aggregate() => {
                self.aggregate(AggregateFunction::Declared(callee), start)
            }
            Some(callee) => {
                let arguments = self.arguments()?;
                let wanted = callee.parameters.len();
                if arguments.len() != wanted {
                    let noun = if wanted == 1 { "argument" } else { "arguments" };
                    let given = arguments.len();
                    return Err(
                        self.error(start, format!("{iri} takes {wanted} {noun}, not {given}"))
                    );
                }
                Ok(Expression::Invoke(self.hidden_name(), callee, arguments))
            }
            None => {
                if self.header.unknown_call.is_none() {
                    let error = self.unsupported(start, format!("the function {iri} is"));
                    let error =
                        error.with_advice("FUNCTION declares one").in_file(self.source_name);
                    self.header.unknown_call = Some(error);
                }
                self.expect("(")?;
                self.eat("DISTINCT")?;
                if !self.at(")") {
                    self.separated(",", Self::expression)?;
                }
                self.expect(")")?;
                // This is a placeholder: an empty `COALESCE` has no value.
                Ok(Expression::Call(Function::Coalesce, Vec::new()))
            }
        }
    }

    /// `Aggregate`, after its name. The aggregate is added to those of the enclosing `SELECT`, and
    /// a hidden variable for its result takes its place in the expression.
    fn aggregate(&mut self, mut aggregator: AggregateFunction, start: usize) -> Result<Expression> {
        let Some(mut aggregates) = self.aggregates.take() else {
            let message =
                "an aggregate can stand only in SELECT, HAVING or ORDER BY, and not in another";
            return Err(self.error(start, message));
        };
        self.count_parts(1)?;
        self.expect("(")?;
        let distinct = self.eat("DISTINCT")?;
        let counts_rows =
            matches!(aggregator, AggregateFunction::BuiltIn(Aggregator::Count)) && self.eat("*")?;
        let argument = if counts_rows { None } else { Some(self.expression()?) };
        if let AggregateFunction::BuiltIn(Aggregator::GroupConcat(separator)) = &mut aggregator
            && self.eat(";")?
        {
            self.expect("SEPARATOR")?;
            self.expect("=")?;
            let Token::String(text) = &self.token else { return Err(self.expected("a string")) };
            *separator = text.to_string();
            self.advance()?;
        }
        if self.at(",") {
            return Err(self.error(start, "an aggregate takes 1 argument"));
        }
        self.expect(")")?;
        let result = self.hidden_name();
        aggregates.push(Aggregate { result, aggregator, distinct, argument });
        self.check_variable_count(aggregates.len())?;
        self.aggregates = Some(aggregates);
        Ok(Expression::Variable(result))
    }
}

/// The effective boolean value of an expression, as SPARQL 1.2 defines it.
fn strict_truth(expression: Expression) -> Expression {
    match expression {
        Expression::Call(function, _) if function.is_test() => expression,
        Expression::Exists(..) => expression,
        _ => Expression::Call(Function::Truth, vec![expression]),
    }
}

fn negate_if(is_negated: bool, expression: Expression) -> Expression {
    if is_negated { Expression::Call(Function::Not, vec![expression]) } else { expression }
}
