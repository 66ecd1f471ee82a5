//! The grammar of group graph patterns, `{ … }`, and the tracking of which variables are in scope.

use oxrdf::Term;

use super::Parser;
use super::triples::BlockKind;
use crate::error::Result;
use crate::limits;
use crate::syntax::ast::{Element, Group, Header, Name, Service, TermPattern, Values};
use crate::syntax::lexer::{Dialect, Lexer, Token};

impl Parser<'_> {
    /// `GroupGraphPattern ::= '{' ( SubSelect | GroupGraphPatternSub ) '}'`
    pub(super) fn group(&mut self) -> Result<Group> {
        self.count_parts(1)?;
        self.expect("{")?;
        let outer_aggregates = self.aggregates.take();
        let group = self.nested(|parser| {
            let mut group = Group::default();
            if parser.at("SELECT") {
                let select = parser.subselect()?;
                parser.add_element(&mut group, Element::Select(Box::new(select)))?;
            } else {
                parser.elements(&mut group)?;
            }
            Ok(group)
        })?;
        self.aggregates = outer_aggregates;
        self.expect("}")?;
        Ok(group)
    }

    /// `GroupGraphPatternSub ::= TriplesBlock? ( GraphPatternNotTriples '.'? TriplesBlock? )*`
    fn elements(&mut self, group: &mut Group) -> Result<()> {
        let mut block = self.block(BlockKind::Pattern);
        loop {
            self.triples(&mut block)?;
            for element in block.elements.drain(..) {
                self.add_element(group, element)?;
            }
            if self.at("}") {
                return Ok(());
            }
            self.count_parts(usize::from(!self.at("{")))?;
            // A filter does not end a basic graph pattern, so blank node labels carry across it.
            // Any other element starts a new block.
            if self.eat("FILTER")? {
                let earlier = self.header.clock_values.len();
                let filter = self.constraint()?;
                let Header { clock_values, clock_comparison, .. } = &mut self.header;
                // A pattern inside the condition may have other calls of `NOW`, which are then left over.
                if filter.clock_comparisons() == clock_values.len() - earlier {
                    *clock_comparison =
                        clock_comparison.take().or(clock_values.drain(earlier..).next());
                }
                group.filters.push(self.condition(filter));
            } else {
                let element = self.element(group)?;
                self.add_element(group, element)?;
                block = self.block(BlockKind::Pattern);
            }
            self.eat(".")?;
        }
    }

    /// `GraphPatternNotTriples`, but for `Filter`.
    fn element(&mut self, group: &Group) -> Result<Element> {
        if self.at("{") {
            Ok(Element::Union(self.separated("UNION", Self::group)?))
        } else if self.eat("OPTIONAL")? {
            Ok(Element::Optional(self.group()?))
        } else if self.eat("MINUS")? {
            Ok(Element::Minus(self.group()?))
        } else if self.eat("GRAPH")? {
            Ok(Element::Graph(self.variable_or_iri()?, self.group()?))
        } else if self.eat("VALUES")? {
            Ok(Element::Values(self.data_block()?))
        } else if self.eat("BIND")? {
            self.expect("(")?;
            let expression = self.expression()?;
            self.expect("AS")?;
            let start = self.token_start;
            let name = self.variable()?;
            self.check_unassigned(name, group.in_scope.contains(&name), start)?;
            self.expect(")")?;
            Ok(Element::Bind(expression, name))
        } else if self.at("SERVICE") {
            Ok(Element::Service(Box::new(self.service()?)))
        } else if self.eat("LATERAL")? {
            Ok(Element::Lateral(self.group()?))
        } else if self.at_triples() {
            Err(self.expected("`.` or `}`"))
        } else {
            Err(self.expected("a pattern or `}`"))
        }
    }

    /// `ServiceGraphPattern ::= 'SERVICE' 'SILENT'? VarOrIri GroupGraphPattern`
    fn service(&mut self) -> Result<Service> {
        let place = self.place(self.token_start);
        self.advance()?;
        let is_silent = self.eat("SILENT")?;
        let endpoint = self.variable_or_iri()?;
        self.header.volatile_call.get_or_insert(("SERVICE", place.clone()));
        self.header.calls_service = true;
        // The endpoint evaluates the pattern, and may support functions and regular expressions
        // that sparflow does not. So errors about those inside the pattern are discarded.
        let outer_errors = (self.header.refusal.take(), self.header.unknown_call.take());
        let start = self.token_start;
        let first_use = self.variable_uses.len();
        let names = self.group()?.in_scope.into_iter().collect();
        (self.header.refusal, self.header.unknown_call) = outer_errors;
        let mentioned = self.variable_uses[first_use..].iter().copied().collect();

        let pattern = &self.lexer.text[start..self.previous_end];
        // A `file:` base would reveal a local path to the endpoint, so it is sent only if the
        // pattern needs it.
        let mut prologue = match &self.base {
            Some(base) if base.scheme() != "file" || has_relative_iri(pattern) => {
                format!("BASE <{base}>\n")
            }
            _ => String::new(),
        };
        let used = self.prefixes.iter().filter(|(name, _)| pattern.contains(&format!("{name}:")));
        prologue.extend(used.map(|(name, iri)| format!("PREFIX {name}: <{iri}>\n")));
        Ok(Service {
            endpoint,
            is_silent,
            pattern: pattern.to_owned(),
            prologue,
            names,
            mentioned,
            place,
        })
    }

    /// Fails if a variable that is about to be assigned is already in scope. `start` is its offset.
    pub(super) fn check_unassigned(
        &self,
        name: Name,
        is_in_scope: bool,
        start: usize,
    ) -> Result<()> {
        if is_in_scope {
            let identifier = self.identifier(name).unwrap_or_default();
            return Err(self.error(
                start,
                format!("?{identifier} is already in use, so it cannot be assigned"),
            ));
        }
        Ok(())
    }

    /// Adds an element to a group, with the variables that it brings into scope (SPARQL 1.1,
    /// section 18.2.1).
    pub(super) fn add_element(&self, group: &mut Group, element: Element) -> Result<()> {
        let written =
            |node: &TermPattern| node.variable().filter(|&name| self.identifier(name).is_some());
        let in_scope = &mut group.in_scope;
        match &element {
            Element::Triple(triple) => {
                in_scope.extend(triple.iter().flat_map(TermPattern::leaves).filter_map(written))
            }
            Element::Path(start, _, end) => in_scope
                .extend([start, end].into_iter().flat_map(TermPattern::leaves).filter_map(written)),
            Element::Union(branches) => {
                in_scope.extend(branches.iter().flat_map(|branch| &branch.in_scope))
            }
            Element::Optional(inner) | Element::Lateral(inner) => in_scope.extend(&inner.in_scope),
            Element::Minus(_) => {}
            Element::Graph(graph, inner) => {
                in_scope.extend(written(graph).iter().chain(&inner.in_scope))
            }
            Element::Bind(_, name) => in_scope.extend([name]),
            Element::Values(values) => in_scope.extend(&values.names),
            Element::Select(select) => in_scope.extend(&select.projection),
            Element::Service(service) => {
                in_scope.extend(written(&service.endpoint).iter().chain(&service.names))
            }
        }
        self.check_variable_count(in_scope.len())?;
        group.elements.push(element);
        Ok(())
    }

    pub(super) fn check_variable_count(&self, variables: usize) -> Result<()> {
        if variables > limits::VARIABLES {
            return Err(self.over_limit(limits::VARIABLES, "variables in scope"));
        }
        Ok(())
    }

    /// `DataBlock ::= Var '{' DataBlockValue* '}' | '(' Var* ')' '{' ( '(' DataBlockValue* ')' )* '}'`
    pub(super) fn data_block(&mut self) -> Result<Values> {
        let has_brackets = self.eat("(")?;
        let mut names = if has_brackets { Vec::new() } else { vec![self.variable()?] };
        while has_brackets && !self.eat(")")? {
            let start = self.token_start;
            let name = self.variable()?;
            self.check_unassigned(name, names.contains(&name), start)?;
            names.push(name);
            self.check_variable_count(names.len())?;
        }
        self.expect("{")?;
        let mut rows = Vec::new();
        while !self.eat("}")? {
            rows.push(if has_brackets {
                self.data_row(names.len())?
            } else {
                vec![self.data_value()?]
            });
        }
        Ok(Values { names, rows })
    }

    fn data_row(&mut self, width: usize) -> Result<Vec<Option<Term>>> {
        let start = self.token_start;
        self.expect("(")?;
        let mut row = Vec::with_capacity(width);
        while !self.eat(")")? {
            row.push(self.data_value()?);
        }
        if row.len() != width {
            let message = format!(
                "this row has {} values for {width} variables; UNDEF leaves one unbound",
                row.len()
            );
            return Err(self.error(start, message));
        }
        Ok(row)
    }

    fn data_value(&mut self) -> Result<Option<Term>> {
        if self.eat("UNDEF")? { Ok(None) } else { self.constant_or_triple_term().map(Some) }
    }
}

fn has_relative_iri(text: &str) -> bool {
    let mut lexer = Lexer { dialect: Dialect::Sparql, text, position: 0 };
    std::iter::from_fn(|| lexer.next().ok().filter(|(token, _)| *token != Token::End))
        .any(|(token, _)| matches!(token, Token::Iri(iri) if oxiri::Iri::parse(&*iri).is_err()))
}
