//! SHACL's *pre-binding*: a query is evaluated for many values of some variables, which it sees at every depth. Those are
//! [parameters](super::parameters), and a query in which they could mean something else is refused, as SHACL requires.

use std::sync::Arc;

use oxrdf::Term;

use super::parameters::ParameterValue;
use super::table::Duplicates;
use super::{Lowering, PatternScope};
use crate::error::{Error, Result};
use crate::limits;
use crate::program::{Citation, FactKind, Program, RelationId, Rule};
use crate::syntax::ast::{
    Element, Expression, Group, Name, Names, QueryForm, RecursiveQuery, Select, SyntaxTree,
};
use crate::syntax::digest;
use crate::terms::{Dictionary, Id, Kinds};

pub struct Prebinding<'a> {
    /// The variables that take the values of each row that `values` derives.
    pub names: &'a [&'a str],
    pub values: Rule,
    pub constants: &'a [(String, Term)],
    /// One more named graph for the query to read, and the relation of its triples.
    pub graph: Option<(Id, RelationId)>,
}

/// Adds a set whose columns are the pre-bound values, and then a solution or a constructed triple. For a `CONSTRUCT`, also
/// returns the constants that those triples can have. After an error, the program is of no use.
pub fn lower_prebound(
    program: &mut Program,
    SyntaxTree { header, body }: &SyntaxTree<RecursiveQuery>,
    Prebinding { names, mut values, constants, graph }: Prebinding<'_>,
    dictionary: &Dictionary,
) -> Result<(RelationId, Vec<[Option<Id>; 3]>)> {
    header.check_maintainable("a shape")?;
    if let Some(refusal) = header.unknown_call.as_ref().or(header.refusal.as_ref()) {
        return Err(refusal.clone());
    }
    let (query, first) = (&body.query, program.relations.len());
    // A change to any library gives every function a new origin, so citing one has the plan replaced when it must be.
    let called = header.callees.first().map(|callee| Citation {
        origin: Arc::clone(&callee.origin),
        conclusion: FactKind::Fact("arguments".into()),
    });
    values.body.extend(called.map(|citation| program.cite(citation)));
    let source = program.define("pre-bound values", names.len(), true, [values]);
    let mut lowering = Lowering::new(std::mem::take(program), header, dictionary);
    let columns = names.iter().enumerate().map(|(column, &name)| {
        (name, ParameterValue::Column { source, column, kinds: Kinds::NAMED })
    });
    let fixed = constants
        .iter()
        .map(|(name, term)| (name.as_str(), ParameterValue::Fixed(dictionary.intern(term))));
    lowering.parameters = columns
        .chain(fixed)
        .filter_map(|(name, value)| Some((*header.variables.get(name)?, value)))
        .collect();
    lowering.graphs.temporary.extend(graph);
    let varying =
        Vec::from_iter(names.iter().filter_map(|&name| header.variables.get(name).copied()));
    let mut heads = Vec::new();
    let output = limits::with_deep_stack(header.text_bytes, || {
        let is_constraint = !names.is_empty() && !matches!(query.form, QueryForm::Construct(_));
        let check = PrebindingCheck {
            bound: &lowering.parameters.keys().copied().collect(),
            varying: &varying,
            is_strict: is_constraint,
        };
        check.select(&query.select).map_err(|what| {
            Error::unsupported(format!(
                "SHACL does not allow {what} in a query with pre-bound variables"
            ))
        })?;
        lowering.rule_digest = Some(digest((body, constants)));
        body.definitions.iter().for_each(|definition| lowering.recursive_definition(definition));
        lowering.use_dataset(&query.dataset, None);
        let mut fragment = lowering.subselect(&query.select, PatternScope::default());
        let projection =
            if matches!(query.form, QueryForm::Ask) { &[][..] } else { &query.select.projection };
        let QueryForm::Construct(template) = &query.form else {
            let table = lowering.define_table("solutions", fragment, projection, Duplicates::Kept);
            let rule = lowering.program.copy_rule(table.relation);
            return Ok(lowering.program.define("solutions", projection.len(), true, [rule]));
        };
        // A new blank node depends on the pre-bound values too.
        let solution = Vec::from_iter(Names::from_iter(projection.iter().chain(&varying).copied()));
        fragment = lowering.join_parameters(fragment, |names| names.extend(&varying));
        let rules = lowering.construct(fragment, template, &solution);
        heads.extend(rules.iter().map(|rule| [0, 1, 2].map(|place| rule.head[place].constant())));
        Ok::<_, Error>(lowering.program.define("CONSTRUCT", 3, true, rules))
    })?;
    lowering.program.parameterise(source, output);
    lowering.check_joins(first)?;
    *program = lowering.program;
    heads.sort_unstable();
    heads.dedup();
    lowering.first_error.map_or(Ok((output, heads)), Err)
}

/// Each method fails with the construct that is not allowed.
struct PrebindingCheck<'a> {
    bound: &'a Names,
    varying: &'a [Name],
    /// Whether all of SHACL's restrictions hold. Published rules and targets do not keep to them.
    is_strict: bool,
}

impl PrebindingCheck<'_> {
    fn select(&self, select: &Select) -> Result<(), &'static str> {
        if select.values.is_some() && self.is_strict {
            return Err("VALUES");
        }
        select
            .extensions
            .iter()
            .try_for_each(|(expression, name)| self.assignment(expression, *name))?;
        select.having.iter().try_for_each(|test| self.expression(test))?;
        self.group(&select.pattern)
    }

    fn assignment(&self, expression: &Expression, name: Name) -> Result<(), &'static str> {
        if self.bound.contains(&name) {
            Err("AS with such a variable")
        } else {
            self.expression(expression)
        }
    }

    fn expression(&self, expression: &Expression) -> Result<(), &'static str> {
        match expression {
            Expression::Exists(_, group) => self.group(group),
            _ => expression.operands().iter().try_for_each(|operand| self.expression(operand)),
        }
    }

    fn group(&self, group: &Group) -> Result<(), &'static str> {
        group.filters.iter().try_for_each(|filter| self.expression(filter))?;
        group.elements.iter().try_for_each(|element| match element {
            Element::Minus(_) if self.is_strict => Err("MINUS"),
            Element::Values(_) if self.is_strict => Err("VALUES"),
            Element::Select(select)
                if self.is_strict
                    && !self.varying.iter().all(|name| select.projection.contains(name)) =>
            {
                Err("a subquery that does not select them")
            }
            Element::Select(select) => self.select(select),
            Element::Union(groups) => groups.iter().try_for_each(|inner| self.group(inner)),
            Element::Optional(inner)
            | Element::Minus(inner)
            | Element::Lateral(inner)
            | Element::Graph(_, inner) => self.group(inner),
            Element::Bind(expression, name) => self.assignment(expression, *name),
            Element::Triple(_) | Element::Path(..) | Element::Values(_) | Element::Service(_) => {
                Ok(())
            }
        })
    }
}
