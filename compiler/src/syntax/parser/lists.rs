//! `LET`, lists from subqueries, and the calls that take a lambda.

use super::Parser;
use crate::error::Result;
use crate::expression::{Function, Markup};
use crate::syntax::ast::{Expression, Name, Names};
use crate::syntax::lexer::Token;

impl<'a> Parser<'a> {
    /// One of the forms that give names to values, if one starts here.
    pub(super) fn list_form(&mut self) -> Result<Option<Expression>> {
        let forms =
            [Function::Let, Function::Map, Function::Filter, Function::Fold, Function::Sort];
        let Some(function) =
            forms.into_iter().find(|form| form.scoping_keyword().is_some_and(|word| self.at(word)))
        else {
            return Ok(None);
        };
        self.advance()?;
        self.expect("(")?;
        if function == Function::Let { self.bindings() } else { self.with_lambda(function) }
            .map(Some)
    }

    /// `Var '=' Expression ( ',' Var '=' Expression )* ')' '{' Expression '}'`
    fn bindings(&mut self) -> Result<Expression> {
        let spelling = self.local_spelling()?;
        self.expect("=")?;
        let value = self.expression()?;
        let (names, rest) = self.scoped(&[spelling], self.markup(&value), |parser| {
            if parser.eat(",")? {
                return parser.nested(Self::bindings);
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
        let (start, has_brackets) = (self.start, self.eat("(")?);
        let variable_names = self.separated(",", Self::local_spelling)?;
        if has_brackets {
            self.expect(")")?;
        }
        if variable_names.len() != operands.len() || variable_names.get(1) == variable_names.first()
        {
            let form = if function == Function::Fold { "(?result, ?item)" } else { "?item" };
            return Err(
                self.error(start, format!("{function} takes a lambda of the form `{form} -> …`"))
            );
        }
        if !(self.eat("-")? && self.eat(">")?) {
            return Err(self.expected("`->`"));
        }
        let (names, body) = self.scoped(&variable_names, markup, Self::expression)?;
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
    pub(super) fn selected_list(&mut self) -> Result<Expression> {
        self.expect("{")?;
        let (first_seen, select) = (self.seen.len(), self.one_column()?);
        self.expect("}")?;
        let mentioned = self.seen[first_seen..].iter().copied().collect();
        Ok(Expression::Collect(self.hidden_name(), Box::new(select), mentioned))
    }

    fn local_spelling(&mut self) -> Result<&'a str> {
        let Token::Variable(spelling) = self.token else { return Err(self.expected("a variable")) };
        self.advance().map(|_| spelling)
    }

    /// Parses with new variables, which hide any others of their spelling.
    fn scoped(
        &mut self,
        variable_names: &[&'a str],
        markup: Markup,
        body: impl FnOnce(&mut Self) -> Result<Expression>,
    ) -> Result<(Vec<Name>, Expression)> {
        let (start, mut names, mut hidden) = (self.start, Vec::new(), Vec::new());
        for &spelling in variable_names {
            let name = self.hidden_name();
            self.header.variable_names[name.0] = Some(spelling.to_owned());
            self.locals.insert(name, markup);
            hidden.push((spelling, self.variables.insert(spelling, name)));
            names.push(name);
        }
        let earlier = self.aggregates.as_ref().map_or(0, Vec::len);
        let body = body(self)?;
        for (spelling, outer) in hidden {
            self.variables.remove(spelling);
            self.variables.extend(outer.map(|name| (spelling, name)));
        }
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
