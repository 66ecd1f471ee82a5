//! The grammar of whole queries: the four query forms, and the `WITH RECURSIVE` definitions before
//! them.

use oxrdf::NamedNode;

use super::Parser;
use super::select::SelectClause;
use super::triples::BlockKind;
use crate::error::Result;
use crate::syntax::ast::{
    Construct, Dataset, Element, GraphDefinition, Group, MainQuery, QueryForm, RecursiveQuery,
    TermPattern, TriplePattern,
};
use crate::syntax::lexer::Token;
use crate::terms::DEFAULT_GRAPH_IRI;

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
    fn definition(&mut self, earlier: &[GraphDefinition]) -> Result<GraphDefinition> {
        self.expect("RECURSIVE")?;
        let start = self.token_start;
        let graph = self.graph_name()?;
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
            let start = self.token_start;
            let rounds = self.unsigned_integer()?;
            if rounds == 0 {
                return Err(self.error(start, "MAXRECURSION must be at least 1"));
            }
            max_recursion = Some(rounds);
        }
        Ok(GraphDefinition { graph, origin, body, max_recursion })
    }

    /// The name of a defined graph: an `iri`, or an absolute IRI without its angle brackets, which
    /// runs to the next space. The lexer takes the start of such an IRI for a prefixed name, so it
    /// is read again from the text.
    fn graph_name(&mut self) -> Result<NamedNode> {
        let Token::Prefixed(prefix, _) = self.token else { return self.iri() };
        let bare =
            self.lexer.text[self.token_start..].split_ascii_whitespace().next().unwrap_or_default();
        if self.prefixes.contains_key(prefix) && !bare[prefix.len()..].starts_with("://")
            || prefix.is_empty()
        {
            return self.iri();
        }
        let iri = self.checked_iri(bare.to_owned())?;
        self.lexer.position = self.token_start + bare.len();
        self.advance()?;
        Ok(iri)
    }

    fn query(&mut self) -> Result<MainQuery> {
        let mut selection = SelectClause::default();
        let mut form = if self.eat("CONSTRUCT")? {
            let Construct { template, dataset, select } = self.construct()?;
            return Ok(MainQuery { form: QueryForm::Construct(template), dataset, select });
        } else if self.at("SELECT") {
            selection = self.select_clause()?;
            QueryForm::Select
        } else if self.eat("ASK")? {
            QueryForm::Ask
        } else if self.eat("DESCRIBE")? {
            QueryForm::Describe(self.describe_targets()?)
        } else if ["FUNCTION", "AGGREGATE", "PARAMETERS"].iter().any(|keyword| self.at(keyword)) {
            return Err(
                self.error(self.token_start, "declarations must come before WITH RECURSIVE")
            );
        } else {
            return Err(self.expected("SELECT, CONSTRUCT, ASK, DESCRIBE or WITH RECURSIVE"));
        };
        let dataset = self.dataset("FROM")?;
        let lacks_pattern =
            matches!(form, QueryForm::Describe(_)) && !self.at("WHERE") && !self.at("{");
        let pattern = if lacks_pattern { Group::default() } else { self.where_clause()? };
        let select = self.modifiers(selection, pattern)?;
        if let QueryForm::Describe(nodes) = &mut form
            && nodes.is_empty()
        {
            nodes.extend(select.projection.iter().copied().map(TermPattern::Variable));
        }
        Ok(MainQuery { form, dataset, select })
    }

    /// `VarOrIri+ | '*'`
    fn describe_targets(&mut self) -> Result<Vec<TermPattern>> {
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
            let template = self.template()?;
            let dataset = self.dataset("FROM")?;
            let pattern = self.where_clause()?;
            return Ok(Construct {
                template,
                dataset,
                select: self.modifiers(SelectClause::default(), pattern)?,
            });
        }
        let dataset = self.dataset("FROM")?;
        self.expect("WHERE")?;
        let template = self.template()?;
        let mut pattern = Group::default();
        for triple in &template {
            self.add_element(&mut pattern, Element::Triple(triple.clone().map(as_pattern)))?;
        }
        Ok(Construct {
            template,
            dataset,
            select: self.modifiers(SelectClause::default(), pattern)?,
        })
    }

    fn template(&mut self) -> Result<Vec<TriplePattern>> {
        let mut block = self.block(BlockKind::Template);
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

    pub(super) fn where_clause(&mut self) -> Result<Group> {
        if !self.eat("WHERE")? && !self.at("{") {
            return Err(self.expected("WHERE or `{`"));
        }
        self.group()
    }
}

/// In the short form of `CONSTRUCT` the template is also the pattern, where a blank node is a variable.
fn as_pattern(node: TermPattern) -> TermPattern {
    match node {
        TermPattern::Fresh(name) => TermPattern::Variable(name),
        TermPattern::Triple(parts) => TermPattern::Triple(Box::new(parts.map(as_pattern))),
        other => other,
    }
}
