//! The grammar of the expressions that have local variables (`LET`, and the list functions that
//! take a lambda), and of `LIST { SELECT … }`.

use super::Parser;
use crate::error::Result;
use crate::expression::{Function, Markup};
use crate::syntax::ast::{Expression, Name, Names};
use crate::syntax::lexer::Token;

impl<'a> Parser<'a> {
    /// Reads a `LET`, `MAP`, `FILTER`, `FOLD` or `SORT`, if one starts at the current token.
    pub(super) fn scoped_form(&mut self) -> Result<Option<Expression>> {
        let forms =
            [Function::Let, Function::Map, Function::Filter, Function::Fold, Function::Sort];
        let Some(function) =
            forms.into_iter().find(|form| form.scoping_keyword().is_some_and(|word| self.at(word)))
        else {
            return Ok(None);
        };
        self.advance()?;
        self.expect("(")?;
        let form = if function == Function::Let {
            self.let_bindings()?
        } else {
            self.with_lambda(function)?
        };
        Ok(Some(form))
    }

    /// `Var '=' Expression ( ',' Var '=' Expression )* ')' '{' Expression '}'`
    ///
    /// Several bindings become nested `LET`s, so each sees those before it.
    fn let_bindings(&mut self) -> Result<Expression> {
        let identifier = self.local_identifier()?;
        self.expect("=")?;
        let value = self.expression()?;
        let (names, rest) = self.with_locals(&[identifier], self.markup(&value), |parser| {
            if parser.eat(",")? {
                return parser.nested(Self::let_bindings);
            }
            parser.expect(")")?;
            parser.expect("{")?;
            let body = parser.expression()?;
            parser.expect("}").map(|()| body)
        })?;
        Ok(Expression::Scoped(Function::Let, names, vec![value, rest]))
    }

    /// `list ',' Var '->' Expression ')'`, or for `FOLD`,
    /// `list ',' initial ',' '(' Var ',' Var ')' '->' Expression ')'`. `SORT` may have no lambda.
    fn with_lambda(&mut self, function: Function) -> Result<Expression> {
        let mut operands = vec![self.expression()?];
        if function == Function::Sort && self.eat(")")? {
            let item = self.hidden_name();
            self.locals.insert(item, Markup::NONE);
            operands.push(Expression::Variable(item));
            return Ok(Expression::Scoped(function, vec![item], operands));
        }
        self.expect(",")?;
        let mut markup = self.markup(&operands[0]);
        if function == Function::Fold {
            markup = Markup::NONE;
            operands.push(self.expression()?);
            self.expect(",")?;
        }
        let start = self.token_start;
        let has_brackets = self.eat("(")?;
        let identifiers = self.separated(",", Self::local_identifier)?;
        if has_brackets {
            self.expect(")")?;
        }
        if identifiers.len() != operands.len() || identifiers.get(1) == identifiers.first() {
            let form = if function == Function::Fold { "(?result, ?item)" } else { "?item" };
            return Err(
                self.error(start, format!("{function} takes a lambda of the form `{form} -> …`"))
            );
        }
        if !(self.eat("-")? && self.eat(">")?) {
            return Err(self.expected("`->`"));
        }
        let (names, body) = self.with_locals(&identifiers, markup, Self::expression)?;
        if body.reads_data() {
            let error = self.unsupported(start, "a lambda that reads the data is");
            return Err(error.with_advice(
                "read it in the SELECT of `LIST { … }`, or in a LET around the call",
            ));
        }
        self.expect(")")?;
        operands.push(body);
        Ok(Expression::Scoped(function, names, operands))
    }

    /// `'{' SubSelect '}'`
    pub(super) fn list_subquery(&mut self) -> Result<Expression> {
        self.expect("{")?;
        let (start, first_use) = (self.token_start, self.variable_uses.len());
        let select = self.one_column_select()?;
        // If a pattern can give a local its value, a template must not take that for the markup
        // that the LET gave it.
        let mut in_templates = Names::new();
        for (expression, _) in &select.extensions {
            expression.walk(&mut |part| {
                if matches!(part, Expression::Call(Function::Trusted(_), _)) {
                    part.mentions(&mut in_templates);
                }
            });
        }
        let is_markup =
            |name: &Name| self.locals.get(name).is_some_and(|markup| *markup != Markup::NONE);
        if select.pattern.in_scope.iter().any(|name| in_templates.contains(name) && is_markup(name))
        {
            let what = "a variable of a LET that holds markup, and is both in a pattern and in a template, is";
            return Err(self.unsupported(start, what));
        }
        self.expect("}")?;
        let mentioned = self.variable_uses[first_use..].iter().copied().collect();
        Ok(Expression::Collect(self.hidden_name(), Box::new(select), mentioned))
    }

    fn local_identifier(&mut self) -> Result<&'a str> {
        let Token::Variable(identifier) = self.token else {
            return Err(self.expected("a variable"));
        };
        self.advance().map(|_| identifier)
    }

    /// Parses `body` with new local variables, which shadow any others with the same identifiers.
    /// `markup` is that of the locals' values. Returns their names and the body.
    fn with_locals(
        &mut self,
        identifiers: &[&'a str],
        markup: Markup,
        body: impl FnOnce(&mut Self) -> Result<Expression>,
    ) -> Result<(Vec<Name>, Expression)> {
        let start = self.token_start;
        let mut names = Vec::new();
        let mut shadowed = Vec::new();
        for &identifier in identifiers {
            let name = self.hidden_name();
            self.header.variable_names[name.0] = Some(identifier.to_owned());
            self.locals.insert(name, markup);
            shadowed.push((identifier, self.variables.insert(identifier, name)));
            names.push(name);
        }
        let earlier = self.aggregates.as_ref().map_or(0, Vec::len);
        let body = body(self)?;
        for (identifier, outer) in shadowed {
            self.variables.remove(identifier);
            self.variables.extend(outer.map(|name| (identifier, name)));
        }
        // Aggregates are computed before the expression around them, when no local has a value yet.
        let mut aggregated = Names::new();
        let arguments =
            self.aggregates.iter().flatten().skip(earlier).flat_map(|new| &new.argument);
        arguments.for_each(|argument| argument.mentions(&mut aggregated));
        if names.iter().any(|name| aggregated.contains(name)) {
            return Err(self.error(
                start,
                "an aggregate cannot use a variable of a LET or a lambda around it",
            ));
        }
        Ok((names, body))
    }
}
