//! Reading the parts of a shapes graph that are SPARQL: constraints, components, targets and functions.

use oxrdf::Term;

use super::graph::{OWL_IMPORTS, ShapesGraph, local_name, sh, string_of, text_of};
use super::model::{Constraint, Shape, ShapeQuery, SparqlConstraint, Test};
use super::paths::to_sparql;
use crate::error::Result;
use crate::limits;
use crate::syntax::FunctionFile;
use crate::syntax::functions::Library;
use crate::syntax::{SourceText, parse_query_with, prologue_length};
use crate::terms::{is_name_character, is_name_start};

/// A constraint component that the graph declares.
pub(super) struct Component<'g> {
    node: &'g Term,
    parameters: Vec<Parameter<'g>>,
}

struct Parameter<'g> {
    predicate: &'g Term,
    variable: String,
    is_optional: bool,
    order: f64,
}

/// The query that is the value of a node's property, with the prefixes that the node refers to.
pub(super) fn read_query(graph: &ShapesGraph, node: &Term, property: &str) -> Result<ShapeQuery> {
    let value = graph.required(node, property)?;
    let text =
        string_of(value).ok_or_else(|| graph.misfit(node, property, "a string", value))?.to_owned();
    let own = graph
        .closure(graph.values(node, "prefixes"), OWL_IMPORTS)
        .into_iter()
        .flat_map(|source| graph.declarations(source));
    Ok(ShapeQuery {
        text,
        name: format!("{}, sh:{property} of {}", graph.file_of(node), graph.describe(node)),
        prefixes: graph.prefixes.iter().cloned().chain(own).collect(),
        constants: Vec::new(),
    })
}

fn select_or_ask(graph: &ShapesGraph, node: &Term) -> &'static str {
    if graph.values(node, "ask").is_empty() { "select" } else { "ask" }
}

/// Prepares a query to validate the focus nodes of a shape.
fn for_shape(mut query: ShapeQuery, node: &Term, shape: &Shape) -> ShapeQuery {
    query.constants.push(("currentShape".to_owned(), node.clone()));
    if let Some(path) = &shape.path {
        let path = to_sparql(path, &Term::to_string);
        let mut pieces = query.text.split("$PATH");
        let first = pieces.next().unwrap_or_default();
        let others = pieces.flat_map(|after| {
            [if after.starts_with(is_name_character) { "$PATH" } else { &path }, after]
        });
        query.text = [first].into_iter().chain(others).collect();
    }
    query
}

/// The messages of the first of some nodes that has any.
fn first_messages(graph: &ShapesGraph, nodes: &[&Term]) -> Vec<Term> {
    let messages = nodes
        .iter()
        .map(|node| graph.values(node, "message"))
        .find(|messages| !messages.is_empty());
    messages.into_iter().flatten().cloned().collect()
}

pub(super) fn read_sparql_constraint(
    graph: &ShapesGraph,
    node: &Term,
    shape: &Shape,
    source: &Term,
) -> Result<Option<Constraint>> {
    if graph.flag(source, "deactivated")? {
        return Ok(None);
    }
    let query = for_shape(read_query(graph, source, "select")?, node, shape);
    let constraint = SparqlConstraint {
        query,
        source: Some(source.clone()),
        messages: first_messages(graph, &[source, node]),
    };
    Ok(Some(Constraint {
        component: Some(sh("SPARQLConstraintComponent")),
        test: Test::Sparql(constraint.into()),
    }))
}

/// A target that has a query of its own, or whose class has one with parameters.
pub(super) fn read_sparql_target(
    graph: &ShapesGraph,
    shape: &Term,
    target: &Term,
) -> Result<ShapeQuery> {
    let mut sources = [target].into_iter().chain(graph.classes(target));
    let source = sources.find(|source| !graph.values(source, "select").is_empty());
    let source =
        source.ok_or_else(|| graph.unsupported(shape, "target", " without a sh:select"))?;
    let mut query = read_query(graph, source, "select")?;
    for parameter in read_parameters(graph, source)? {
        match parameter.values(graph, target)[..] {
            [value] => query.constants.push((parameter.variable, value.clone())),
            [] if parameter.is_optional => {}
            _ => {
                return Err(graph.fault(
                    shape,
                    "target",
                    format!("needs one value for {}", parameter.predicate),
                ));
            }
        }
    }
    Ok(query)
}

impl<'g> Parameter<'g> {
    fn values(&self, graph: &'g ShapesGraph, node: &Term) -> Vec<&'g Term> {
        graph
            .properties(node)
            .iter()
            .filter(|(own, _)| own == self.predicate)
            .map(|(_, value)| value)
            .collect()
    }
}

/// The parameters of a node, in the order of a function's arguments.
fn read_parameters<'g>(graph: &'g ShapesGraph, node: &Term) -> Result<Vec<Parameter<'g>>> {
    let read = |parameter: &'g Term| {
        let predicate = graph.required(parameter, "path")?;
        let iri = if let Term::NamedNode(iri) = predicate { iri.as_str() } else { "" };
        let variable = iri[iri.trim_end_matches(is_name_character).len()..]
            .trim_start_matches(|next| !is_name_start(next));
        if variable.is_empty() || variable.contains('-') {
            return Err(graph.misfit(
                parameter,
                "path",
                "an IRI that ends in the name of a variable",
                predicate,
            ));
        }
        let order = graph
            .value(parameter, "order")?
            .and_then(text_of)
            .and_then(|order| order.parse().ok())
            .unwrap_or(0.0);
        Ok(Parameter {
            predicate,
            variable: variable.to_owned(),
            is_optional: graph.flag(parameter, "optional")?,
            order,
        })
    };
    let mut parameters =
        graph.values(node, "parameter").into_iter().map(read).collect::<Result<Vec<_>>>()?;
    parameters.sort_by(|left, right| {
        left.order.total_cmp(&right.order).then(left.variable.cmp(&right.variable))
    });
    Ok(parameters)
}

/// Those of SHACL itself are left out, since a graph may include its vocabulary.
pub(super) fn read_components(graph: &ShapesGraph) -> Result<Vec<Component<'_>>> {
    let declared = graph
        .subjects()
        .filter(|node| local_name(node).is_none() && graph.is_a(node, "ConstraintComponent"));
    declared.map(|node| Ok(Component { node, parameters: read_parameters(graph, node)? })).collect()
}

impl Component<'_> {
    /// One for each way to give the parameters values that the shape has.
    pub fn constraints(
        &self,
        graph: &ShapesGraph,
        node: &Term,
        shape: &Shape,
    ) -> Result<Vec<Constraint>> {
        let mut choices = vec![Vec::new()];
        for parameter in &self.parameters {
            let values = parameter.values(graph, node);
            if choices.len() * values.len() > limits::SHAPE_PARTS {
                return Err(graph.fault(
                    self.node,
                    "parameter",
                    format!("has over {} values in one shape", limits::SHAPE_PARTS),
                ));
            } else if !(values.is_empty() && parameter.is_optional) {
                let extended = |choice: &Vec<_>| {
                    Vec::from_iter(values.iter().map(|&value| {
                        [choice.clone(), vec![(parameter.variable.clone(), value.clone())]].concat()
                    }))
                };
                choices = choices.iter().flat_map(extended).collect();
            }
        }
        choices.retain(|choice| !choice.is_empty());
        let kinds =
            [if shape.path.is_some() { "propertyValidator" } else { "nodeValidator" }, "validator"];
        let validators =
            Vec::from_iter(kinds.into_iter().flat_map(|kind| graph.values(self.node, kind)));
        let is_sparql = |validator: &&&Term| {
            !graph.values(validator, select_or_ask(graph, validator)).is_empty()
        };
        let validator = match validators.iter().find(is_sparql) {
            // SHACL says to ignore a component that has no validator for this kind of shape.
            _ if choices.is_empty() || validators.is_empty() => return Ok(Vec::new()),
            Some(&validator) => validator,
            None => return Err(graph.unsupported(self.node, "validator", " without SPARQL")),
        };
        let constraint = |constants| {
            let query = ShapeQuery {
                constants,
                ..read_query(graph, validator, select_or_ask(graph, validator))?
            };
            let messages = first_messages(graph, &[node, validator, self.node]);
            let constraint =
                SparqlConstraint { query: for_shape(query, node, shape), source: None, messages };
            Ok(Constraint {
                component: Some(self.node.clone()),
                test: Test::Sparql(constraint.into()),
            })
        };
        choices.into_iter().map(constraint).collect()
    }
}

/// Each `sh:SPARQLFunction`, as a library of one declaration.
pub(super) fn read_functions(graph: &ShapesGraph) -> Result<Vec<FunctionFile>> {
    let read = |node: &Term| {
        let form = select_or_ask(graph, node);
        let ShapeQuery { text, name, prefixes, .. } = read_query(graph, node, form)?;
        let source = SourceText { text: &text, base: None, name: &name };
        // Once the text is known to be one whole query, it cannot reach out of the braces that it is put in.
        let header = parse_query_with(source, &Library::new(), &prefixes)?.header;
        let mut body = text[prologue_length(source)?..].to_owned();
        if form == "ask" {
            body = format!("EXISTS {}", &body[body.find('{').unwrap_or(0)..]);
        }
        let is_writable = |(prefix, _): &&(String, String)| {
            prefix.chars().all(is_name_character) && prefix.chars().take(1).all(char::is_alphabetic)
        };
        let prologue = String::from_iter(
            header
                .prefixes
                .iter()
                .filter(is_writable)
                .map(|(prefix, iri)| format!("PREFIX {prefix}: <{iri}> ")),
        );
        let parameters = Vec::from_iter(
            read_parameters(graph, node)?
                .iter()
                .map(|parameter| format!("?{}", parameter.variable)),
        );
        let text = format!("{prologue}\nFUNCTION {node}({}) {{ {body}\n}}", parameters.join(", "));
        FunctionFile::parse(SourceText { text: &text, ..source })
    };
    let has_body = |node: &Term| !graph.values(node, select_or_ask(graph, node)).is_empty();
    graph
        .subjects()
        .filter(|node| node.is_named_node() && has_body(node) && graph.is_a(node, "SPARQLFunction"))
        .map(read)
        .collect()
}
