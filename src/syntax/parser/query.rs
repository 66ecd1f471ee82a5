//! Query forms, solution modifiers, and `WITH RECURSIVE`.

use oxrdf::NamedNode;

use super::Parser;
use super::triples::Setting;
use crate::error::Result;
use crate::expression::Aggregator;
use crate::syntax::ast::{
    Aggregate, Construct, Dataset, Definition, Element, Expression, Form, Group, Grouping, Name,
    Names, Node, OrderKey, Query, RecursiveQuery, Reducing, Select, Triple,
};
use crate::syntax::lexer::Token;
use crate::terms::DEFAULT_GRAPH_IRI;

/// A `SELECT` clause, which can be checked only when the rest has been read.
#[derive(Default)]
struct Selection {
    distinct: bool,
    /// Empty for `*`, and in the other query forms.
    items: Vec<Item>,
    /// Where the `*` stands.
    star: Option<usize>,
    aggregates: Vec<Aggregate>,
}

struct Item {
    start: usize,
    expression: Option<Expression>,
    name: Name,
}

impl Parser<'_> {
    /// `Declarations ( Definition Prologue )* ( SelectQuery | ConstructQuery | DescribeQuery | AskQuery )`
    pub(super) fn recursive_query(&mut self) -> Result<RecursiveQuery> {
        let mut definitions = Vec::new();
        self.declarations(true)?;
        while self.eat("WITH")? {
            let definition = self.definition(&definitions)?;
            definitions.push(definition);
            self.blank_nodes.clear();
            self.prologue()?;
        }
        Ok(RecursiveQuery { definitions, query: self.query()? })
    }

    /// `Definition ::= 'WITH' 'RECURSIVE' name 'AS' '{' ConstructQuery '}' ( 'MAXRECURSION' INTEGER )?`
    fn definition(&mut self, earlier: &[Definition]) -> Result<Definition> {
        self.expect("RECURSIVE")?;
        let (start, graph) = (self.start, self.graph_name()?);
        if graph == DEFAULT_GRAPH_IRI {
            return Err(self.error(start, "the default graph cannot be defined"));
        }
        if earlier.iter().any(|other| other.graph == graph) {
            return Err(self.error(start, format!("the graph {graph} is already defined")));
        }
        self.expect("AS")?;
        self.expect("{")?;
        self.prologue()?;
        let origin = self.origin();
        self.expect("CONSTRUCT")?;
        let body = self.construct()?;
        self.expect("}")?;
        let mut max_recursion = None;
        if self.eat("MAXRECURSION")? {
            let (start, rounds) = (self.start, self.count()?);
            if rounds == 0 {
                return Err(self.error(start, "MAXRECURSION must be at least 1"));
            }
            max_recursion = Some(rounds);
        }
        Ok(Definition { graph, origin, body, max_recursion })
    }

    /// An `iri`, or an IRI without its brackets, which runs to the next space.
    fn graph_name(&mut self) -> Result<NamedNode> {
        let Token::Prefixed(prefix, _) = self.token else { return self.iri() };
        let bare =
            self.lexer.text[self.start..].split_ascii_whitespace().next().unwrap_or_default();
        if self.prefixes.contains_key(prefix) && !bare[prefix.len()..].starts_with("://")
            || prefix.is_empty()
        {
            return self.iri();
        }
        let iri = self.checked_iri(bare.to_owned())?;
        self.lexer.position = self.start + bare.len();
        self.advance()?;
        Ok(iri)
    }

    fn query(&mut self) -> Result<Query> {
        let mut selection = Selection::default();
        let mut form = if self.eat("CONSTRUCT")? {
            let Construct { template, dataset, select } = self.construct()?;
            return Ok(Query { form: Form::Construct(template), dataset, select });
        } else if self.at("SELECT") {
            selection = self.selection()?;
            Form::Select
        } else if self.eat("ASK")? {
            Form::Ask
        } else if self.eat("DESCRIBE")? {
            Form::Describe(self.described()?)
        } else if ["FUNCTION", "AGGREGATE", "PARAMETERS"].iter().any(|keyword| self.at(keyword)) {
            return Err(self.error(self.start, "declarations must come before WITH RECURSIVE"));
        } else {
            return Err(self.expected("SELECT, CONSTRUCT, ASK, DESCRIBE or WITH RECURSIVE"));
        };
        let dataset = self.dataset("FROM")?;
        let lacks_pattern = matches!(form, Form::Describe(_)) && !self.at("WHERE") && !self.at("{");
        let pattern = if lacks_pattern { Group::default() } else { self.where_clause()? };
        let select = self.modifiers(selection, pattern)?;
        if let Form::Describe(nodes) = &mut form
            && nodes.is_empty()
        {
            nodes.extend(select.projection.iter().copied().map(Node::Variable));
        }
        Ok(Query { form, dataset, select })
    }

    /// `VarOrIri+ | '*'`
    fn described(&mut self) -> Result<Vec<Node>> {
        let mut nodes = Vec::new();
        if !self.eat("*")? {
            while nodes.is_empty() || self.at_variable() || self.at_iri() {
                nodes.push(self.variable_or_iri()?);
                self.count_parts(1)?;
            }
        }
        Ok(nodes)
    }

    /// What follows `CONSTRUCT`, in the full or the short form.
    pub(super) fn construct(&mut self) -> Result<Construct> {
        if self.at("{") {
            let (template, dataset, pattern) =
                (self.template()?, self.dataset("FROM")?, self.where_clause()?);
            return Ok(Construct {
                template,
                dataset,
                select: self.modifiers(Selection::default(), pattern)?,
            });
        }
        let dataset = self.dataset("FROM")?;
        self.expect("WHERE")?;
        let (template, mut pattern) = (self.template()?, Group::default());
        for triple in &template {
            let matching =
                |node| if let Node::Fresh(name) = node { Node::Variable(name) } else { node };
            self.include(&mut pattern, Element::Triple(triple.clone().map(matching)))?;
        }
        Ok(Construct { template, dataset, select: self.modifiers(Selection::default(), pattern)? })
    }

    fn template(&mut self) -> Result<Vec<Triple>> {
        let mut block = self.block(Setting::Template);
        self.expect("{")?;
        self.triples(&mut block)?;
        self.expect("}")?;
        Ok(block.take_triples().collect())
    }

    /// `( keyword 'NAMED'? iri )*`
    pub(super) fn dataset(&mut self, keyword: &str) -> Result<Dataset> {
        let mut dataset = Dataset::default();
        while self.eat(keyword)? {
            let graphs = if self.eat("NAMED")? { &mut dataset.named } else { &mut dataset.default };
            graphs.push(self.iri()?);
            self.count_parts(1)?;
        }
        Ok(dataset)
    }

    fn where_clause(&mut self) -> Result<Group> {
        if !self.eat("WHERE")? && !self.at("{") {
            return Err(self.expected("WHERE or `{`"));
        }
        self.group()
    }

    /// `SubSelect ::= SelectClause WhereClause SolutionModifier ValuesClause`
    pub(super) fn subselect(&mut self) -> Result<Select> {
        let (selection, pattern) = (self.selection()?, self.where_clause()?);
        self.modifiers(selection, pattern)
    }

    /// `SelectClause ::= 'SELECT' ( 'DISTINCT' | 'REDUCED' )? ( ( Var | '(' Expression 'AS' Var ')' )+ | '*' )`
    fn selection(&mut self) -> Result<Selection> {
        self.expect("SELECT")?;
        let distinct = self.eat("DISTINCT")? || self.eat("REDUCED")?;
        let star = self.at("*").then_some(self.start);
        let mut items = Vec::new();
        self.aggregates = Some(Vec::new());
        if !self.eat("*")? {
            while self.at_variable() || self.at("(") {
                items.push(self.item()?);
                self.check_width(items.len())?;
            }
            if items.is_empty() {
                return Err(self.expected("a variable, `(` or `*`"));
            }
        }
        Ok(Selection {
            distinct,
            items,
            star,
            aggregates: self.aggregates.take().unwrap_or_default(),
        })
    }

    fn item(&mut self) -> Result<Item> {
        let start = self.start;
        if !self.eat("(")? {
            return Ok(Item { start, expression: None, name: self.variable()? });
        }
        let expression = Some(self.expression()?);
        self.expect("AS")?;
        let name = self.variable()?;
        self.expect(")")?;
        Ok(Item { start, expression, name })
    }

    /// `GroupClause? HavingClause? OrderClause? LimitOffsetClauses? ValuesClause`
    fn modifiers(&mut self, mut selection: Selection, pattern: Group) -> Result<Select> {
        let keys = self.group_keys(&pattern)?;
        let mut select = Select { pattern, distinct: selection.distinct, ..Select::default() };
        self.aggregates = Some(std::mem::take(&mut selection.aggregates));
        if self.eat("HAVING")? {
            select.having = self.one_or_more(Self::at_constraint, Self::constraint)?;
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
        self.project(selection, &mut select)?;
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
            self.check_width(items.len())?;
        }
        Ok(items)
    }

    fn optional_count(&mut self, keyword: &str) -> Result<Option<u64>> {
        if self.eat(keyword)? { self.count().map(Some) } else { Ok(None) }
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
                    let (start, name) = (parser.start, parser.variable()?);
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
    fn project(&self, selection: Selection, select: &mut Select) -> Result<()> {
        let mut in_scope: Names = match &select.grouping {
            Some(grouping) => grouping
                .keys
                .iter()
                .map(|key| key.1)
                .filter(|&name| self.spelling(name).is_some())
                .collect(),
            None => select.pattern.in_scope.clone(),
        };
        in_scope.extend(select.values.iter().flat_map(|values| &values.names));
        if let (Some(star), Some(_)) = (selection.star, &select.grouping) {
            return Err(self.error(
                star,
                "SELECT * cannot go with GROUP BY or aggregates; list the variables",
            ));
        }
        let mut projection =
            if selection.items.is_empty() { in_scope.clone() } else { Names::new() };
        for Item { start, expression, name } in selection.items {
            let mut ungrouped = None;
            expression.as_ref().unwrap_or(&Expression::Variable(name)).walk(
                &mut |part| match part {
                    Expression::Variable(used)
                        if !in_scope.contains(used) && !self.is_given(*used) =>
                    {
                        ungrouped = ungrouped.or(self.spelling(*used))
                    }
                    _ => {}
                },
            );
            if let (Some(spelling), Some(_)) = (ungrouped, &select.grouping) {
                return Err(self.error(
                    start,
                    format!("?{spelling} must be in GROUP BY, or inside an aggregate"),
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

/// In `HAVING` and `ORDER BY`, a variable that is not a key means its `SAMPLE` (section 18.2.4.1).
fn sample_ungrouped(select: &mut Select) {
    let Some(grouping) = &mut select.grouping else { return };
    let mut used = Names::new();
    for expression in select.having.iter().chain(select.order.iter().map(|key| &key.expression)) {
        expression.walk(&mut |part| {
            used.extend(if let Expression::Variable(name) = part { Some(*name) } else { None })
        });
    }
    let assigned: Names =
        grouping.keys.iter().chain(&select.extensions).map(|assignment| assignment.1).collect();
    for &result in
        used.intersection(&select.pattern.in_scope).filter(|name| !assigned.contains(*name))
    {
        let argument = Some(Expression::Variable(result));
        grouping.aggregates.push(Aggregate {
            result,
            aggregator: Reducing::BuiltIn(Aggregator::Sample),
            distinct: false,
            argument,
        });
    }
}
