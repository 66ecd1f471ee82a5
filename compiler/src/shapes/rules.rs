//! `sh:rule`. The rules join the fixpoint of all other rules, so `sh:order` has no part in what they derive.
//!
//! The triple rules that give the focus node a constant are rows of a table. Any other becomes a `CONSTRUCT`.

use indexmap::{IndexMap, IndexSet};
use oxrdf::Term;

use super::ShapeSet;
use super::graph::{ShapesGraph, local_name};
use super::model::{RuleConclusion, ShapeQuery};
use super::paths::{read_path, to_sparql};
use super::queries::read_query;
use super::validator::{Validator, has, lacks, number};
use crate::error::{Error, Result};
use crate::limits;
use crate::program::{Argument, Literal, Program, RelationId, Rule};
use crate::syntax::ast::QueryForm;
use crate::syntax::functions::Library;
use crate::terms::{DEFAULT_GRAPH, Dictionary, Kinds, position_to_id};

pub(super) fn read_conclusion(graph: &ShapesGraph, rule: &Term) -> Result<RuleConclusion> {
    if !graph.values(rule, "construct").is_empty() {
        return read_query(graph, rule, "construct").map(RuleConclusion::Construct);
    }
    let [subject, predicate, object] = [
        graph.required(rule, "subject")?,
        graph.required(rule, "predicate")?,
        graph.required(rule, "object")?,
    ];
    let is_constant = |term: &Term| !term.is_blank_node() && local_name(term) != Some("this");
    if local_name(subject) == Some("this")
        && is_constant(predicate)
        && predicate.is_named_node()
        && is_constant(object)
    {
        return Ok(RuleConclusion::Constant([predicate.clone(), object.clone()]));
    }
    let (mut writer, mut pattern) = (ExpressionWriter { graph, rule, parts: 0 }, String::new());
    let template = [subject, predicate, object]
        .into_iter()
        .map(|node| writer.write(node, &mut pattern))
        .collect::<Result<Vec<_>>>()?;
    Ok(RuleConclusion::Construct(ShapeQuery {
        text: format!("CONSTRUCT {{ {} }} WHERE {{ {pattern}}}", template.join(" ")),
        name: format!("{}, the triple rule that is {}", graph.file_of(rule), graph.describe(rule)),
        prefixes: Vec::new(),
        constants: Vec::new(),
    }))
}

/// Writes the node expressions of a triple rule as SPARQL.
struct ExpressionWriter<'g> {
    graph: &'g ShapesGraph,
    rule: &'g Term,
    parts: usize,
}

impl ExpressionWriter<'_> {
    /// Returns a term or a variable that takes each value of the expression, given what is added to the pattern.
    fn write(&mut self, node: &Term, pattern: &mut String) -> Result<String> {
        let graph = self.graph;
        if !node.is_blank_node() {
            return Ok(if local_name(node) == Some("this") {
                "$this".to_owned()
            } else {
                node.to_string()
            });
        }
        self.parts += 1;
        if self.parts > limits::SHAPE_PARTS {
            return Err(graph.fault(
                self.rule,
                "rule",
                format!("refers to itself, or is over the limit of {} parts", limits::SHAPE_PARTS),
            ));
        }
        let variable = format!("?v{}", self.parts);
        if let Some(path) = read_path(graph, node)? {
            let start = graph
                .value(node, "nodes")?
                .map_or(Ok("$this".to_owned()), |nodes| self.write(nodes, pattern))?;
            *pattern += &format!("{start} {} {variable} . ", to_sparql(&path, &Term::to_string));
            return Ok(variable);
        }
        let mut calls = graph
            .properties(node)
            .iter()
            .filter_map(|(function, arguments)| Some((function, graph.list(arguments)?)));
        let call = calls.find(|(function, _)| {
            matches!(local_name(function), None | Some("union" | "intersection"))
        });
        let Some((function, operands)) = call else {
            let property = graph
                .properties(node)
                .iter()
                .filter_map(|(property, _)| local_name(property))
                .find(|&name| name != "nodes");
            return Err(graph.unsupported(
                node,
                property.unwrap_or("rule"),
                " as a node expression",
            ));
        };
        if let Some(operator) = local_name(function) {
            let group = |operand| {
                let mut inner = String::new();
                self.write(operand, &mut inner)
                    .map(|value| format!("{{ {inner}BIND({value} AS {variable}) }}"))
            };
            let groups = operands.into_iter().map(group).collect::<Result<Vec<_>>>()?;
            *pattern += &format!(
                "{{ {} }} ",
                groups.join(if operator == "union" { " UNION " } else { " " })
            );
        } else {
            let arguments = operands
                .into_iter()
                .map(|operand| self.write(operand, pattern))
                .collect::<Result<Vec<_>>>()?;
            *pattern += &format!("BIND({function}({}) AS {variable}) ", arguments.join(", "));
        }
        *pattern += &format!("FILTER(BOUND({variable})) ");
        // A later pattern must not give a value to a call that had none.
        *pattern = format!("{{ {pattern}}} ");
        Ok(variable)
    }
}

/// Adds what the rules of a set of shapes derive to a relation of triples.
pub(crate) fn add_shape_rules(
    program: &mut Program,
    set: &ShapeSet,
    conclusions: RelationId,
    library: &Library,
    dictionary: &Dictionary,
) -> Result<()> {
    let all = set.rules.as_ref().map_err(Clone::clone)?;
    let rules =
        Vec::from_iter(all.iter().filter(|rule| !set.shapes[rule.shape].targets.is_empty()));
    let targeted =
        Vec::from_iter(IndexSet::<usize>::from_iter(rules.iter().map(|rule| rule.shape)));
    let conditions = Vec::from_iter(rules.iter().flat_map(|rule| rule.conditions.iter().copied()));
    let mut validator =
        Validator::new(program, (dictionary, library), set, [&targeted, &conditions], true)?;
    let [shape, condition, focus, object] =
        validator.variables(["shape", "condition", "focus", "o"]);
    let pairs = rules.iter().flat_map(|rule| {
        rule.conditions.iter().map(|&condition| [rule.shape, condition].map(position_to_id))
    });
    let pairs = validator.table("sh:condition", pairs);
    validator.rule(
        validator.focus,
        [condition, focus],
        [has(validator.target, [shape, focus]), has(pairs, [shape, condition])],
    );
    let fails = validator.define_violations()?;

    let (mut constants, is_subject) =
        (IndexMap::<_, Vec<_>>::new(), Literal::OfKind(focus, Kinds::RESOURCE));
    for rule in rules {
        let conforms =
            rule.conditions.iter().map(|&condition| lacks(fails, [number(condition), focus]));
        let mut body =
            Vec::from_iter(conforms.chain([has(validator.target, [number(rule.shape), focus])]));
        match &rule.conclusion {
            RuleConclusion::Constant(terms) => {
                let [predicate, object] = terms.each_ref().map(|term| dictionary.intern(term));
                if rule.conditions.is_empty() {
                    constants
                        .entry(predicate)
                        .or_default()
                        .push([position_to_id(rule.shape), object]);
                } else {
                    body.push(is_subject.clone());
                    validator.conclude(
                        (conclusions, DEFAULT_GRAPH),
                        [focus, Argument::Constant(predicate), Argument::Constant(object)],
                        body,
                    );
                }
            }
            RuleConclusion::Construct(query) => {
                let tree = validator.parse(query)?;
                if !matches!(tree.body.query.form, QueryForm::Construct(_)) {
                    return Err(Error::syntax("the query must be a CONSTRUCT").in_file(&query.name));
                }
                let (triples, heads) =
                    validator.lower(query, &tree, &["this"], Rule { head: vec![focus], body })?;
                // A head that keeps its constants tells the readers of other predicates that they do not depend on it.
                for constants in heads {
                    let variables = validator.program.triple_variables();
                    let head = [0, 1, 2]
                        .map(|place| constants[place].map_or(variables[place], Argument::Constant));
                    validator.conclude(
                        (conclusions, DEFAULT_GRAPH),
                        head,
                        [has(triples, [focus, head[0], head[1], head[2]])],
                    );
                }
            }
        }
    }
    for (predicate, rows) in constants {
        let table = validator.table("sh:TripleRule", rows);
        let body = [
            has(validator.target, [shape, focus]),
            has(table, [shape, object]),
            is_subject.clone(),
        ];
        validator.conclude(
            (conclusions, DEFAULT_GRAPH),
            [focus, Argument::Constant(predicate), object],
            body,
        );
    }
    Ok(())
}
