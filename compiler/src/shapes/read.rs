//! Reading the shapes of a graph, and checking SHACL's syntax rules.

use hashbrown::HashMap;
use oxrdf::vocab::{rdfs, xsd};
use oxrdf::{Literal, NamedNodeRef, Term};

use super::graph::{ShapesGraph, has_datatype, is_iri, local_name, sh, string_of, text_of};
use super::model::{Constraint, Shape, ShapeRule, Target, Test, ValueTest};
use super::paths::read_path;
use super::queries::{Component, read_components, read_sparql_constraint, read_sparql_target};
use super::rules::read_conclusion;
use crate::error::Result;
use crate::expression::Function::{Greater, GreaterOrEqual, Less, LessOrEqual};
use crate::expression::check_pattern;

const OWL_CLASS: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/2002/07/owl#Class");
const TARGETS: [&str; 5] =
    ["targetNode", "targetClass", "targetSubjectsOf", "targetObjectsOf", "target"];
const NODE_KINDS: [&str; 6] =
    ["IRI", "BlankNode", "Literal", "BlankNodeOrIRI", "BlankNodeOrLiteral", "IRIOrLiteral"];
const ONLY_WITH_A_PATH: [&str; 5] =
    ["minCount", "maxCount", "uniqueLang", "lessThan", "lessThanOrEquals"];
const SINGLE_VALUED: [&str; 15] = [
    "datatype",
    "nodeKind",
    "minCount",
    "maxCount",
    "minExclusive",
    "minInclusive",
    "maxExclusive",
    "maxInclusive",
    "minLength",
    "maxLength",
    "languageIn",
    "in",
    "qualifiedValueShape",
    "qualifiedMinCount",
    "qualifiedMaxCount",
];

struct ShapeReader<'g> {
    graph: &'g ShapesGraph,
    components: Vec<Component<'g>>,
    /// For each property shape, the shapes that have it.
    parents: HashMap<&'g Term, Vec<&'g Term>>,
    shapes: Vec<Shape>,
    positions: HashMap<&'g Term, usize>,
    /// The shapes that have a position, and have not been read yet.
    waiting: Vec<&'g Term>,
}

/// The shapes, and their rules or the first error in those.
pub(super) fn read_shapes(graph: &ShapesGraph) -> Result<(Vec<Shape>, Result<Vec<ShapeRule>>)> {
    let mut parents = HashMap::<_, Vec<_>>::new();
    for [parent, _, shape] in
        graph.triples().filter(|triple| local_name(triple[1]) == Some("property"))
    {
        parents.entry(shape).or_default().push(parent);
    }
    let components = read_components(graph)?;
    let mut reader = ShapeReader {
        graph,
        components,
        parents,
        shapes: Vec::new(),
        positions: HashMap::new(),
        waiting: Vec::new(),
    };
    let is_declared = |node: &&Term| {
        ["NodeShape", "PropertyShape"].iter().any(|class| graph.is_a(node, class))
            || TARGETS
                .iter()
                .chain(&["property"])
                .any(|property| !graph.values(node, property).is_empty())
    };
    let declared = Vec::from_iter(
        graph.subjects().filter(is_declared).map(|node| (node, reader.position(node))),
    );
    let rules = declared.into_iter().flat_map(|(node, shape)| {
        graph.values(node, "rule").into_iter().map(move |rule| (shape, rule))
    });
    let rules = rules.filter_map(|(shape, rule)| reader.rule(shape, rule).transpose()).collect();
    while let Some(node) = reader.waiting.pop() {
        let (position, shape) = (reader.positions[node], reader.shape(node)?);
        reader.shapes[position] = shape;
    }
    Ok((reader.shapes, rules))
}

impl<'g> ShapeReader<'g> {
    fn position(&mut self, node: &'g Term) -> usize {
        *self.positions.entry(node).or_insert_with(|| {
            self.waiting.push(node);
            self.shapes.push(Shape::default());
            self.shapes.len() - 1
        })
    }

    /// The position of the shape that is a value of a node's property.
    fn reference(&mut self, node: &Term, property: &str, shape: &'g Term) -> Result<usize> {
        if shape.is_literal() {
            Err(self.graph.misfit(node, property, "a shape", shape))
        } else {
            Ok(self.position(shape))
        }
    }

    fn helper(&mut self, test: Test) -> usize {
        self.shapes.push(Shape {
            constraints: vec![Constraint { component: None, test }],
            ..Shape::default()
        });
        self.shapes.len() - 1
    }

    fn rule(&mut self, shape: usize, rule: &'g Term) -> Result<Option<ShapeRule>> {
        if self.graph.flag(rule, "deactivated")? {
            return Ok(None);
        }
        let conditions = self.graph.values(rule, "condition").into_iter();
        let conditions = conditions
            .map(|condition| self.reference(rule, "condition", condition))
            .collect::<Result<_>>()?;
        Ok(Some(ShapeRule { shape, conditions, conclusion: read_conclusion(self.graph, rule)? }))
    }

    fn shape(&mut self, node: &'g Term) -> Result<Shape> {
        let graph = self.graph;
        let path = read_path(graph, node)?;
        if graph.is_a(node, if path.is_some() { "NodeShape" } else { "PropertyShape" }) {
            return Err(graph.fault(
                node,
                "path",
                "must be there in a property shape, and not in a node shape",
            ));
        }
        let severity = graph
            .value(node, "severity")?
            .map(|severity| self.iri(node, "severity", severity))
            .transpose()?;
        let messages = graph.values(node, "message");
        if let Some(other) = messages.iter().find(|message| !message.is_literal()) {
            return Err(graph.misfit(node, "message", "a string", other));
        }
        let messages = messages.into_iter().cloned().collect();
        let mut shape =
            Shape { node: Some(node.clone()), path, severity, messages, ..Shape::default() };
        if graph.flag(node, "deactivated")? {
            return Ok(shape);
        }
        SINGLE_VALUED.iter().try_for_each(|property| graph.value(node, property).map(drop))?;
        let is_class = graph
            .classes(node)
            .into_iter()
            .any(|class| is_iri(class, rdfs::CLASS) || is_iri(class, OWL_CLASS));
        shape.targets.extend(is_class.then(|| Target::Class(node.clone())));
        for (property, value) in graph.properties(node) {
            let Some(property) = local_name(property) else { continue };
            if shape.path.is_none() && ONLY_WITH_A_PATH.contains(&property) {
                return Err(graph.fault(node, property, "needs a sh:path"));
            }
            if TARGETS.contains(&property) {
                shape.targets.push(self.target(node, property, value)?);
            } else if property == "sparql" {
                shape.constraints.extend(read_sparql_constraint(graph, node, &shape, value)?);
            } else if let Some(test) = self.test(node, property, value)? {
                let component = format!(
                    "{}{}ConstraintComponent",
                    property[..1].to_uppercase(),
                    &property[1..]
                );
                shape.constraints.push(Constraint {
                    component: (property != "property").then(|| sh(&component)),
                    test,
                });
            }
        }
        for component in &self.components {
            shape.constraints.extend(component.constraints(graph, node, &shape)?);
        }
        Ok(shape)
    }

    fn iri(&self, node: &Term, property: &str, value: &Term) -> Result<Term> {
        if value.is_named_node() {
            Ok(value.clone())
        } else {
            Err(self.graph.misfit(node, property, "an IRI", value))
        }
    }

    fn target(&self, node: &Term, property: &str, value: &Term) -> Result<Target> {
        Ok(match property {
            "targetNode" => Target::Node(value.clone()),
            "targetClass" => Target::Class(self.iri(node, property, value)?),
            "targetSubjectsOf" => Target::SubjectsOf(self.iri(node, property, value)?),
            "targetObjectsOf" => Target::ObjectsOf(self.iri(node, property, value)?),
            _ => Target::Select(read_sparql_target(self.graph, node, value)?),
        })
    }

    /// The test that one value of a property asks for, if it asks for any.
    fn test(&mut self, node: &'g Term, property: &str, value: &'g Term) -> Result<Option<Test>> {
        let graph = self.graph;
        let misfit = |expected| graph.misfit(node, property, expected, value);
        let list = || graph.list(value).ok_or_else(|| misfit("a list"));
        let number = || {
            let digits = text_of(value).filter(|_| has_datatype(value, xsd::INTEGER));
            digits
                .and_then(|digits| digits.parse::<u64>().ok())
                .ok_or_else(|| misfit("an integer that is not negative"))
        };
        let range = |order| {
            value
                .is_literal()
                .then(|| Test::Value(ValueTest::Range(order), vec![value.clone()]))
                .ok_or_else(|| misfit("a literal"))
        };
        let length =
            |order| number().map(|_| Test::Value(ValueTest::Length(order), vec![value.clone()]));
        Ok(Some(match property {
            "class" => Test::Class(self.iri(node, property, value)?),
            "datatype" => Test::Value(ValueTest::Datatype, vec![self.iri(node, property, value)?]),
            "nodeKind" if local_name(value).is_some_and(|kind| NODE_KINDS.contains(&kind)) => {
                Test::Value(ValueTest::NodeKind, vec![value.clone()])
            }
            "nodeKind" => return Err(misfit("one of the six kinds of node")),
            "minExclusive" => range(Greater)?,
            "minInclusive" => range(GreaterOrEqual)?,
            "maxExclusive" => range(Less)?,
            "maxInclusive" => range(LessOrEqual)?,
            "minLength" => length(GreaterOrEqual)?,
            "maxLength" => length(LessOrEqual)?,
            "pattern" => {
                let flags = graph.value(node, "flags")?.map(|flags| {
                    string_of(flags).ok_or_else(|| graph.misfit(node, "flags", "a string", flags))
                });
                let flags = flags.transpose()?.unwrap_or_default();
                check_pattern(string_of(value).ok_or_else(|| misfit("a string"))?, flags).map_err(
                    |cause| graph.fault(node, property, format!("cannot be used: {cause}")),
                )?;
                Test::Value(ValueTest::Pattern, vec![value.clone(), Literal::from(flags).into()])
            }
            "languageIn" if list()?.into_iter().all(|tag| string_of(tag).is_some()) => {
                Test::LanguageIn(list()?.into_iter().cloned().collect())
            }
            "languageIn" => return Err(misfit("a list of strings")),
            "in" => Test::In(list()?.into_iter().cloned().collect()),
            "hasValue" => Test::HasValue(value.clone()),
            "uniqueLang" if graph.flag(node, property)? => Test::UniqueLang,
            "equals" => Test::Equals(self.iri(node, property, value)?),
            "disjoint" => Test::Disjoint(self.iri(node, property, value)?),
            "lessThan" => Test::Ordered(Less, self.iri(node, property, value)?),
            "lessThanOrEquals" => Test::Ordered(LessOrEqual, self.iri(node, property, value)?),
            "closed" if graph.flag(node, property)? => Test::Closed(self.allowed_predicates(node)?),
            "minCount" | "maxCount" | "qualifiedMinCount" | "qualifiedMaxCount" => {
                let is_minimum = matches!(property, "minCount" | "qualifiedMinCount");
                let threshold = number()?.saturating_add(u64::from(!is_minimum));
                let is_qualified = property.starts_with("qualified");
                let qualifier = if is_qualified { self.qualifier(node)? } else { None };
                if threshold == 0 || is_qualified && qualifier.is_none() {
                    return Ok(None);
                }
                Test::Count { qualifier, threshold, is_minimum }
            }
            "property" if graph.values(value, "path").is_empty() => {
                return Err(misfit("a shape that has a sh:path"));
            }
            "property" => Test::Property(self.position(value)),
            "node" => Test::All(vec![self.reference(node, property, value)?]),
            "not" => Test::Not(self.reference(node, property, value)?),
            "and" | "or" | "xone" => {
                let members = list()?
                    .into_iter()
                    .map(|member| self.reference(node, property, member))
                    .collect::<Result<Vec<_>>>()?;
                Test::All(match property {
                    "and" => members,
                    "or" => vec![self.any_of(&members)],
                    _ => vec![self.one_and_any_of(&members)[0]],
                })
            }
            "expression" | "js" => return Err(graph.unsupported(node, property, "")),
            _ => return Ok(None),
        }))
    }

    fn allowed_predicates(&self, node: &Term) -> Result<Vec<Term>> {
        let (graph, property) = (self.graph, "ignoredProperties");
        let items = |list| {
            let items =
                graph.list(list).filter(|items| items.iter().all(|item| item.is_named_node()));
            items.ok_or_else(|| graph.misfit(node, property, "a list of IRIs", list))
        };
        let ignored = graph.value(node, property)?.map(items).transpose()?.unwrap_or_default();
        let paths = graph
            .values(node, "property")
            .into_iter()
            .flat_map(|shape| graph.values(shape, "path"));
        Ok(paths.chain(ignored).filter(|path| path.is_named_node()).cloned().collect())
    }

    /// The shape to which a value must conform for a qualified count, which may exclude the shapes of its siblings.
    fn qualifier(&mut self, node: &'g Term) -> Result<Option<usize>> {
        let (graph, property) = (self.graph, "qualifiedValueShape");
        let Some(own) = graph.value(node, property)? else { return Ok(None) };
        let mut required = vec![self.reference(node, property, own)?];
        if !graph.flag(node, "qualifiedValueShapesDisjoint")? {
            return Ok(Some(required[0]));
        }
        let parents = self.parents.get(node).cloned().unwrap_or_default();
        let siblings = parents.into_iter().flat_map(|parent| graph.values(parent, "property"));
        for sibling in siblings
            .flat_map(|shape| graph.values(shape, property))
            .filter(|&sibling| sibling != own)
        {
            let sibling = self.reference(node, property, sibling)?;
            required.push(self.helper(Test::Not(sibling)));
        }
        Ok(Some(self.helper(Test::All(required))))
    }

    /// A balanced tree of choices, so that a long list takes few rounds.
    fn any_of(&mut self, members: &[usize]) -> usize {
        let test = match *members {
            [] => Test::In(Vec::new()),
            [only] => return only,
            _ => Test::Either(
                <[_; 2]>::from(members.split_at(members.len() / 2)).map(|half| self.any_of(half)),
            ),
        };
        self.helper(test)
    }

    /// The shapes that hold if exactly one member does, and if any does.
    fn one_and_any_of(&mut self, members: &[usize]) -> [usize; 2] {
        if members.len() < 2 {
            return [self.any_of(members); 2];
        }
        let [left, right] = <[_; 2]>::from(members.split_at(members.len() / 2))
            .map(|half| self.one_and_any_of(half));
        let only = [(left, right), (right, left)].map(|([one, _], [_, any])| {
            let none = self.helper(Test::Not(any));
            self.helper(Test::All(vec![one, none]))
        });
        [self.helper(Test::Either(only)), self.helper(Test::Either([left[1], right[1]]))]
    }
}
