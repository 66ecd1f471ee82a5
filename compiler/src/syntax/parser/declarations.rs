//! The grammar of `FUNCTION`, `AGGREGATE` and `PARAMETERS`. The [`linker`](super::linker) decides
//! when each declaration is parsed.

use std::sync::Arc;

use super::Parser;
use crate::error::Result;
use crate::expression::Markup;
use crate::syntax::ast::{Expression, Name, Select};
use crate::syntax::functions::{Declaration, FunctionBody};
use crate::syntax::{RuleOrigin, digest};

impl Parser<'_> {
    /// `Declarations ::= Prologue ( ( Function | Fold | 'PARAMETERS' Var+ ) Prologue )*`
    ///
    /// Every declaration is parsed before this returns, so an error is reported even in one that is
    /// never called.
    pub(super) fn declarations(&mut self, takes_parameters: bool) -> Result<()> {
        self.skip_declarations(takes_parameters)?;
        for declared in self.linker.parse_all()?.values() {
            self.header.unknown_call =
                self.header.unknown_call.take().or(declared.header.unknown_call.clone());
        }
        Ok(())
    }

    /// The first pass over `Declarations`: reads prologues and `PARAMETERS`, and registers each
    /// function and aggregate with the linker without parsing its body.
    pub(super) fn skip_declarations(&mut self, takes_parameters: bool) -> Result<()> {
        loop {
            self.prologue()?;
            if takes_parameters && self.eat("PARAMETERS")? {
                while self.header.parameters.is_empty() || self.at_variable() {
                    let name = self.new_parameter(&self.header.parameters.clone())?;
                    self.header.parameters.push(name);
                }
            } else if self.at("FUNCTION") || self.at("AGGREGATE") {
                self.skip_declaration()?;
            } else {
                self.parts = 0;
                return Ok(());
            }
        }
    }

    /// Parses one `FUNCTION` or `AGGREGATE`, with the parser that the linker saved for it.
    pub(super) fn declaration(&mut self, origin: Arc<RuleOrigin>) -> Result<Declaration> {
        let start = self.token_start;
        let is_aggregate = self.at("AGGREGATE");
        self.advance()?;
        let iri = self.iri()?;
        let (parameters, body) = if is_aggregate { self.fold(start)? } else { self.function()? };
        let (reads_data, draws, markup) = match &body {
            FunctionBody::Expression(body) => {
                (body.reads_data(), body.is_random(), self.markup(body))
            }
            FunctionBody::Select(select) => (true, false, self.subquery_markup(select)),
            FunctionBody::Fold { .. } => (false, false, Markup::NONE),
        };
        let mut header = std::mem::take(&mut self.header);
        header.text_bytes += self.previous_end - start;
        if let Some(refusal) = header.refusal {
            return Err(refusal);
        }
        Ok(Declaration {
            digest: digest((&parameters, &body)),
            depth: self.max_depth - self.depth,
            parts: self.parts + if reads_data { 4 } else { 0 },
            iri,
            origin,
            header,
            parameters,
            body,
            reads_data,
            is_random: draws,
            markup,
        })
    }

    /// `Function ::= 'FUNCTION' iri '(' ( Var ( ',' Var )* )? ')' '{' ( Expression | SubSelect ) '}'`
    fn function(&mut self) -> Result<(Vec<Name>, FunctionBody)> {
        let mut parameters = Vec::new();
        self.expect("(")?;
        while !self.at(")") && (parameters.is_empty() || self.eat(",")?) {
            parameters.push(self.new_parameter(&parameters)?);
        }
        self.expect(")")?;
        self.header.parameters.clone_from(&parameters);
        self.expect("{")?;
        let body = if self.at("SELECT") {
            FunctionBody::Select(Box::new(self.one_column_select()?))
        } else {
            FunctionBody::Expression(self.closed_expression(&parameters)?)
        };
        self.expect("}")?;
        Ok((parameters, body))
    }

    /// `Fold ::= 'AGGREGATE' iri '(' Var '=' Expression ',' Var ')' '{' Expression '}'
    /// ( 'MERGE' '(' Var ',' Var ')' '{' Expression '}' )?`
    fn fold(&mut self, start: usize) -> Result<(Vec<Name>, FunctionBody)> {
        let second_and_body = |parser: &mut Self, first: Name| {
            parser.expect(",")?;
            let names = vec![first, parser.new_parameter(&[first])?];
            parser.expect(")")?;
            parser.expect("{")?;
            let body = parser.closed_expression(&names)?;
            parser.expect("}").map(|()| (names, body))
        };
        self.expect("(")?;
        let so_far = self.variable()?;
        self.expect("=")?;
        let initial = self.closed_expression(&[])?;
        let (parameters, step) = second_and_body(self, so_far)?;
        let mut merge = None;
        if self.eat("MERGE")? {
            self.expect("(")?;
            let first = self.variable()?;
            merge = Some(second_and_body(self, first)?);
        }
        let is_impure = |part: &Expression| part.reads_data() || part.needs_solution();
        if is_impure(&initial) || is_impure(&step) || merge.iter().any(|(_, body)| is_impure(body))
        {
            let subject =
                "an AGGREGATE that reads the data, or makes blank nodes or random values, is";
            return Err(self.unsupported(start, subject));
        }
        Ok((parameters, FunctionBody::Fold { initial, step, merge }))
    }

    /// Reads a parameter, which must differ from the `earlier` ones.
    fn new_parameter(&mut self, earlier: &[Name]) -> Result<Name> {
        let start = self.token_start;
        let name = self.variable()?;
        self.check_unassigned(name, earlier.contains(&name), start)?;
        self.check_variable_count(earlier.len() + 1)?;
        Ok(name)
    }

    /// Reads an expression whose only free variables are `parameters`. The graph patterns inside it
    /// may have variables of their own.
    fn closed_expression(&mut self, parameters: &[Name]) -> Result<Expression> {
        let start = self.token_start;
        let body = self.expression()?;
        let mut stray = None;
        body.walk(&mut |part| match part {
            Expression::Variable(name)
                if !parameters.contains(name) && !self.locals.contains_key(name) =>
            {
                stray = stray.or(self.identifier(*name));
            }
            _ => {}
        });
        match stray {
            Some(identifier) => Err(self.error(start, format!("?{identifier} is not a parameter"))),
            None => Ok(body),
        }
    }

    /// Reads a subquery that must project exactly one variable.
    pub(super) fn one_column_select(&mut self) -> Result<Select> {
        let start = self.token_start;
        let aggregates = self.aggregates.take();
        self.count_parts(1)?;
        let select = self.nested(Self::subselect)?;
        self.aggregates = aggregates;
        match select.projection.len() {
            1 => Ok(select),
            columns => {
                Err(self.error(start, format!("this SELECT must have 1 column, not {columns}")))
            }
        }
    }

    /// Whether a variable gets its value from outside the `SELECT` that it is in: as a parameter,
    /// or from a `LET` or a lambda.
    pub(super) fn is_parameter_or_local(&self, name: Name) -> bool {
        self.header.parameters.contains(&name) || self.locals.contains_key(&name)
    }
}
