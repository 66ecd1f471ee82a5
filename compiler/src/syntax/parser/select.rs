//! The grammar of the `SELECT` clause and the solution modifiers, with the checks on grouping and
//! scope.

use super::Parser;
use crate::error::Result;
use crate::expression::Aggregator;
use crate::syntax::ast::{
    Aggregate, AggregateFunction, Expression, Group, Grouping, Name, Names, OrderKey, Select,
};
use crate::syntax::lexer::Token;

/// A `SELECT` clause as it was read. It can be checked only after the pattern and `GROUP BY` that
/// follow it.
#[derive(Default)]
pub(super) struct SelectClause {
    distinct: bool,
    /// Empty for `*`, and in the other query forms.
    items: Vec<SelectItem>,
    /// The byte offset of the `*`, if there is one.
    star: Option<usize>,
    aggregates: Vec<Aggregate>,
}

/// `?name`, or `(expression AS ?name)`.
struct SelectItem {
    start: usize,
    expression: Option<Expression>,
    name: Name,
}

impl Parser<'_> {
    /// `SubSelect ::= SelectClause WhereClause SolutionModifier ValuesClause`
    pub(super) fn subselect(&mut self) -> Result<Select> {
        let clause = self.select_clause()?;
        let pattern = self.where_clause()?;
        self.modifiers(clause, pattern)
    }

    /// `SelectClause ::= 'SELECT' ( 'DISTINCT' | 'REDUCED' )? ( ( Var | '(' Expression 'AS' Var ')' )+ | '*' )`
    pub(super) fn select_clause(&mut self) -> Result<SelectClause> {
        self.expect("SELECT")?;
        let distinct = self.eat("DISTINCT")? || self.eat("REDUCED")?;
        let star = self.at("*").then_some(self.token_start);
        let mut items = Vec::new();
        self.aggregates = Some(Vec::new());
        if !self.eat("*")? {
            while self.at_variable() || self.at("(") {
                items.push(self.select_item()?);
                self.check_variable_count(items.len())?;
            }
            if items.is_empty() {
                return Err(self.expected("a variable, `(` or `*`"));
            }
        }
        Ok(SelectClause {
            distinct,
            items,
            star,
            aggregates: self.aggregates.take().unwrap_or_default(),
        })
    }

    fn select_item(&mut self) -> Result<SelectItem> {
        let start = self.token_start;
        if !self.eat("(")? {
            return Ok(SelectItem { start, expression: None, name: self.variable()? });
        }
        let expression = Some(self.expression()?);
        self.expect("AS")?;
        let name = self.variable()?;
        self.expect(")")?;
        Ok(SelectItem { start, expression, name })
    }

    /// `GroupClause? HavingClause? OrderClause? LimitOffsetClauses? ValuesClause`
    pub(super) fn modifiers(&mut self, mut clause: SelectClause, pattern: Group) -> Result<Select> {
        let keys = self.group_keys(&pattern)?;
        let mut select = Select { pattern, distinct: clause.distinct, ..Select::default() };
        self.aggregates = Some(std::mem::take(&mut clause.aggregates));
        if self.eat("HAVING")? {
            let having = self.one_or_more(Self::at_constraint, Self::constraint)?;
            select.having = having.into_iter().map(|test| self.condition(test)).collect();
        }
        if self.eat("ORDER")? {
            self.expect("BY")?;
            let at_key = |parser: &Self| {
                parser.at_constraint()
                    || parser.at_variable()
                    || parser.at("ASC")
                    || parser.at("DESC")
            };
            select.order = self.one_or_more(at_key, Self::order_key)?;
        }
        let aggregates = self.aggregates.take().unwrap_or_default();
        if !keys.is_empty() || !aggregates.is_empty() {
            select.grouping = Some(Grouping { keys, aggregates });
        }
        select.limit = self.optional_count("LIMIT")?;
        select.offset = self.optional_count("OFFSET")?.unwrap_or(0);
        if select.limit.is_none() {
            select.limit = self.optional_count("LIMIT")?;
        }
        if self.eat("VALUES")? {
            select.values = Some(self.data_block()?);
        }
        self.project(clause, &mut select)?;
        sample_ungrouped(&mut select);
        Ok(select)
    }

    fn one_or_more<T>(
        &mut self,
        at_item: impl Fn(&Self) -> bool,
        item: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while at_item(self) {
            items.push(item(self)?);
            self.check_variable_count(items.len())?;
        }
        Ok(items)
    }

    fn optional_count(&mut self, keyword: &str) -> Result<Option<u64>> {
        if self.eat(keyword)? { self.unsigned_integer().map(Some) } else { Ok(None) }
    }

    /// `'GROUP' 'BY' ( BuiltInCall | FunctionCall | '(' Expression ( 'AS' Var )? ')' | Var )+`
    fn group_keys(&mut self, pattern: &Group) -> Result<Vec<(Expression, Name)>> {
        if !self.eat("GROUP")? {
            return Ok(Vec::new());
        }
        self.expect("BY")?;
        let at_key = |parser: &Self| parser.at_constraint() || parser.at_variable();
        self.one_or_more(at_key, |parser| {
            let has_brackets = parser.eat("(")?;
            let expression = match parser.token {
                _ if has_brackets => parser.expression()?,
                Token::Variable(_) => Expression::Variable(parser.variable()?),
                _ => parser.constraint()?,
            };
            let name = match expression {
                _ if has_brackets && parser.eat("AS")? => {
                    let start = parser.token_start;
                    let name = parser.variable()?;
                    let is_same = matches!(expression, Expression::Variable(same) if same == name);
                    parser.check_unassigned(
                        name,
                        !is_same && pattern.in_scope.contains(&name),
                        start,
                    )?;
                    name
                }
                Expression::Variable(name) => name,
                _ => parser.hidden_name(),
            };
            if has_brackets {
                parser.expect(")")?;
            }
            Ok((expression, name))
        })
    }

    /// `OrderCondition ::= ( 'ASC' | 'DESC' ) BrackettedExpression | Constraint | Var`
    fn order_key(&mut self) -> Result<OrderKey> {
        let descending = self.at("DESC");
        if (self.eat("ASC")? || self.eat("DESC")?) && !self.at("(") {
            return Err(self.expected("`(`"));
        }
        let expression = if self.at_variable() {
            Expression::Variable(self.variable()?)
        } else {
            self.constraint()?
        };
        Ok(OrderKey { expression, descending })
    }

    /// Checks the `SELECT` clause against what is in scope, and fills in the projection.
    fn project(&self, clause: SelectClause, select: &mut Select) -> Result<()> {
        let mut in_scope: Names = match &select.grouping {
            Some(grouping) => grouping
                .keys
                .iter()
                .map(|&(_, name)| name)
                .filter(|&name| self.identifier(name).is_some())
                .collect(),
            None => select.pattern.in_scope.clone(),
        };
        in_scope.extend(select.values.iter().flat_map(|values| &values.names));
        if let (Some(star), Some(_)) = (clause.star, &select.grouping) {
            return Err(self.error(
                star,
                "SELECT * cannot go with GROUP BY or aggregates; list the variables",
            ));
        }
        let mut projection = if clause.items.is_empty() { in_scope.clone() } else { Names::new() };
        for SelectItem { start, expression, name } in clause.items {
            let mut ungrouped = None;
            expression.as_ref().unwrap_or(&Expression::Variable(name)).walk(
                &mut |part| match part {
                    Expression::Variable(used)
                        if !in_scope.contains(used) && !self.is_parameter_or_local(*used) =>
                    {
                        ungrouped = ungrouped.or(self.identifier(*used))
                    }
                    _ => {}
                },
            );
            if let (Some(identifier), Some(_)) = (ungrouped, &select.grouping) {
                return Err(self.error(
                    start,
                    format!("?{identifier} must be in GROUP BY, or inside an aggregate"),
                ));
            }
            if let Some(expression) = expression {
                self.check_unassigned(
                    name,
                    !in_scope.insert(name) || projection.contains(&name),
                    start,
                )?;
                select.extensions.push((expression, name));
            }
            projection.insert(name);
        }
        select.projection = projection.into_iter().collect();
        Ok(())
    }
}

/// Adds a `SAMPLE` aggregate for each variable of the pattern that `HAVING` or `ORDER BY` uses
/// although it is not a group key, as section 18.2.4.1 of SPARQL 1.1 prescribes.
fn sample_ungrouped(select: &mut Select) {
    let Some(grouping) = &mut select.grouping else { return };
    let mut used = Names::new();
    for expression in select.having.iter().chain(select.order.iter().map(|key| &key.expression)) {
        expression.walk(&mut |part| {
            if let Expression::Variable(name) = part {
                used.insert(*name);
            }
        });
    }
    let assigned: Names =
        grouping.keys.iter().chain(&select.extensions).map(|&(_, name)| name).collect();
    for &result in
        used.intersection(&select.pattern.in_scope).filter(|name| !assigned.contains(*name))
    {
        let argument = Some(Expression::Variable(result));
        grouping.aggregates.push(Aggregate {
            result,
            aggregator: AggregateFunction::BuiltIn(Aggregator::Sample),
            distinct: false,
            argument,
        });
    }
}
