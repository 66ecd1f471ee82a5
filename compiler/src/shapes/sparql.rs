//! Lowering the queries of constraints and targets. Each is evaluated once, for all the values of `$this`.

use std::sync::Arc;

use oxrdf::{Literal as RdfLiteral, Term};

use super::SHAPES_NAME;
use super::model::{ShapeQuery, SparqlConstraint, Test};
use super::validator::{NOTHING, Validator, has, lacks, number};
use crate::error::{Error, Result};
use crate::expression::{Formula, Function};
use crate::lower::{Prebinding, lower_prebound};
use crate::program::{Argument, Atom, Literal, RelationId, Rule};
use crate::syntax::ast::{QueryForm, RecursiveQuery, SyntaxTree};
use crate::syntax::{SourceText, parse_query_with};
use crate::terms::{Id, Kinds};

/// The variables of a query's solutions by their names, with the pre-bound ones first.
type NamedColumns = Vec<(String, Argument)>;

impl Validator<'_> {
    pub fn parse(&self, query: &ShapeQuery) -> Result<SyntaxTree<RecursiveQuery>> {
        let source = SourceText { text: &query.text, base: None, name: &query.name };
        parse_query_with(source, self.library, &query.prefixes)
    }

    /// Lowers a query for all the rows of a rule, which are the values of the variables `names`. The relation has those
    /// columns first. For a `CONSTRUCT`, the constants of each triple of its template are returned too.
    pub fn lower(
        &mut self,
        query: &ShapeQuery,
        tree: &SyntaxTree<RecursiveQuery>,
        names: &[&str],
        values: Rule,
    ) -> Result<(RelationId, Vec<[Option<Id>; 3]>)> {
        let mut constants = query.constants.clone();
        let graph = tree.header.variables.contains_key("shapesGraph").then(|| {
            constants.push(("shapesGraph".to_owned(), SHAPES_NAME.into()));
            let triples = Vec::from_iter(
                self.set.graph.triples().map(|triple| triple.map(|term| self.id(term))),
            );
            (self.id(SHAPES_NAME), self.table("the shapes graph", triples))
        });
        let prebinding = Prebinding { names, values, constants: &constants, graph };
        lower_prebound(self.program, tree, prebinding, self.dictionary)
            .map_err(|error| error.in_file(&query.name))
    }

    /// The atom for the solutions of a `SELECT` or an `ASK`.
    fn solutions(
        &mut self,
        query: &ShapeQuery,
        tree: &SyntaxTree<RecursiveQuery>,
        names: &[&str],
        values: Rule,
    ) -> Result<(Atom, NamedColumns)> {
        let projection = match tree.body.query.form {
            QueryForm::Select => &tree.body.query.select.projection[..],
            QueryForm::Ask if names.len() > 1 => &[],
            _ => {
                return Err(Error::syntax("the query has the wrong form for this property")
                    .in_file(&query.name));
            }
        };
        let (relation, _) = self.lower(query, tree, names, values)?;
        let projected = projection
            .iter()
            .map(|name| tree.header.variable_names[name.0].as_deref().unwrap_or("_"));
        let columns = Vec::from_iter(
            names
                .iter()
                .copied()
                .chain(projected)
                .map(|name| (name.to_owned(), self.program.variable(name))),
        );
        Ok((Atom::of(relation, columns.iter().map(|column| column.1)), columns))
    }

    pub fn add_sparql_target(&mut self, shape: usize, query: &ShapeQuery) -> Result<()> {
        let (atom, columns) = self.solutions(
            query,
            &self.parse(query)?,
            &[],
            Rule { head: Vec::new(), body: Vec::new() },
        )?;
        let node = column(&columns, "this")
            .ok_or_else(|| Error::syntax("a target must select ?this").in_file(&query.name))?;
        self.rule(
            self.target,
            [number(shape), node],
            [Literal::Match(atom), Literal::OfKind(node, Kinds::BOUND)],
        );
        Ok(())
    }

    pub fn add_sparql_constraints(&mut self, found: RelationId) -> Result<()> {
        for (at, (shape, constraint)) in self.constraints.clone().into_iter().enumerate() {
            if let Test::Sparql(constraint) = &constraint.test {
                self.add_sparql_constraint(found, at, shape, constraint)?;
            }
        }
        Ok(())
    }

    fn add_sparql_constraint(
        &mut self,
        found: RelationId,
        at: usize,
        shape: usize,
        constraint: &SparqlConstraint,
    ) -> Result<()> {
        let (query, tree) = (&constraint.query, self.parse(&constraint.query)?);
        let [focus, value, path, detail, text] =
            self.variables(["focus", "value", "path", "detail", "message"]);
        let (mut body, mut columns) = if matches!(tree.body.query.form, QueryForm::Ask)
            && constraint.source.is_none()
        {
            let values = has(self.value, [number(shape), focus, value]);
            let pairs = Rule { head: vec![focus, value], body: vec![values.clone()] };
            let passing = self.solutions(query, &tree, &["this", "value"], pairs)?.0.relation();
            let body =
                [values].into_iter().chain(passing.map(|passing| lacks(passing, [focus, value])));
            (Vec::from_iter(body), vec![("this".to_owned(), focus), ("value".to_owned(), value)])
        } else {
            let nodes =
                Rule { head: vec![focus], body: vec![has(self.focus, [number(shape), focus])] };
            let (atom, columns) = self.solutions(query, &tree, &["this"], nodes)?;
            (vec![Literal::Match(atom)], columns)
        };
        columns.extend(
            query
                .constants
                .iter()
                .map(|(name, term)| (name.clone(), Argument::Constant(self.id(term)))),
        );
        let arguments = Vec::from_iter(columns.iter().map(|column| column.1).chain([NOTHING]));
        let input = |name: &str| {
            Formula::Argument(
                columns.iter().position(|column| column.0 == name).unwrap_or(columns.len()),
            )
        };
        let assign =
            |target, formula| Literal::Assign(target, Arc::new(formula), arguments.clone());
        let (focus, value) = (columns[0].1, self.program.variable("value"));
        let fallback = input(if self.set.shapes[shape].path.is_none() { "this" } else { "" });
        body.push(assign(
            detail,
            Formula::Call(Function::Witness, (0..columns.len()).map(Formula::Argument).collect()),
        ));
        let parts = [
            assign(value, Formula::call(Function::Coalesce, [input("value"), fallback])),
            assign(
                path,
                Formula::call(
                    Function::If,
                    [Formula::call(Function::IsIri, [input("path")]), input("path"), input("")],
                ),
            ),
        ];
        self.rule(
            found,
            [number(at), focus, value, path, detail],
            body.iter().cloned().chain(parts),
        );

        let templates = constraint.messages.iter().map(|message| filled(message, &input));
        let own = column(&columns, "message").map(|_| input("message"));
        let rules = templates
            .map(|template| Formula::call(Function::Coalesce, [input("message"), template]))
            .chain(own);
        for formula in rules {
            let parts = [assign(text, formula), Literal::OfKind(text, Kinds::BOUND)];
            self.rule(
                self.message,
                [number(at), focus, detail, text],
                body.iter().cloned().chain(parts),
            );
        }
        Ok(())
    }
}

fn column(columns: &NamedColumns, name: &str) -> Option<Argument> {
    columns.iter().find(|column| column.0 == name).map(|column| column.1)
}

/// A message in which each `{?name}` or `{$name}` is replaced by the text of that variable, if it has one.
fn filled(message: &Term, input: &dyn Fn(&str) -> Formula) -> Formula {
    let Term::Literal(literal) = message else { return Formula::Constant(message.clone()) };
    let text = |text: &str| Formula::Constant(RdfLiteral::from(text).into());
    let mut parts = Vec::new();
    for piece in literal.value().split_inclusive('}') {
        let hole = piece.rfind('{').map(|at| piece.split_at(at));
        let name = hole.and_then(|(_, hole)| hole[1..].strip_prefix(['?', '$'])?.strip_suffix('}'));
        match hole.zip(name) {
            Some(((before, hole), name)) => parts.extend([
                text(before),
                Formula::call(
                    Function::Coalesce,
                    [Formula::call(Function::Str, [input(name)]), text(hole)],
                ),
            ]),
            None => parts.push(text(piece)),
        }
    }
    let joined = Formula::Call(Function::Concat, parts);
    match literal.language() {
        Some(tag) => Formula::call(Function::StrLang, [joined, text(tag)]),
        None => joined,
    }
}
