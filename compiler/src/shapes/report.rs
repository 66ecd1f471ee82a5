//! The validation report, as a relation of triples.
//!
//! A result's node is a Skolem term of its violation, and of the shape and node through which `sh:property` led there. So it
//! stays the same for as long as the result stands. Each result has its own copy of a path's blank nodes.

use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, Literal as RdfLiteral, Term};

use super::model::Test;
use super::paths::PathTriples;
use super::validator::{NOTHING, Validator, assign, has, lacks};
use super::{REPORT_GRAPH, SHAPES_NAME, ShapeSet, sh};
use crate::error::Result;
use crate::expression::{Formula, Function};
use crate::program::{Argument, Literal, Program, RelationId, Rule};
use crate::syntax::functions::Library;
use crate::terms::{Dictionary, Kinds, position_to_id};

/// Adds the relation of the triples of the report on some sets of shapes.
pub(crate) fn add_report<'s>(
    program: &mut Program,
    sets: impl Iterator<Item = &'s ShapeSet>,
    library: &Library,
    dictionary: &Dictionary,
) -> Result<RelationId> {
    let (report, results) =
        (program.declare("the validation report", 3, true), program.declare("results", 1, false));
    for set in sets {
        let is_targeted = |&at: &usize| {
            !(set.shapes[at].targets.is_empty() || set.shapes[at].constraints.is_empty())
        };
        let targeted = Vec::from_iter((0..set.shapes.len()).filter(is_targeted));
        let mut validator =
            Validator::new(program, (dictionary, library), set, [&targeted; 2], false)?;
        let row = validator.variables(["shape", "focus"]);
        validator.rule(validator.focus, row, [has(validator.target, row)]);
        let fails = validator.define_violations()?;
        validator.add_results(fails, report, results);
    }
    let constant = |term: Term| Argument::Constant(dictionary.intern(&term));
    let (node, result) = (
        constant(BlankNode::new_unchecked("validation-report").into()),
        program.variable("result"),
    );
    let any = program.define(
        "any result",
        0,
        true,
        [Rule { head: Vec::new(), body: vec![has(results, [result])] }],
    );
    let rules = [
        (rdf::TYPE.into(), constant(sh("ValidationReport")), None),
        (sh("result"), result, Some(has(results, [result]))),
        (sh("conforms"), constant(RdfLiteral::from(false).into()), Some(has(any, []))),
        (sh("conforms"), constant(RdfLiteral::from(true).into()), Some(lacks(any, []))),
    ];
    program.add_rules(
        report,
        rules.map(|(predicate, object, body)| Rule {
            head: vec![node, constant(predicate), object],
            body: Vec::from_iter(body),
        }),
    );
    Ok(report)
}

impl Validator<'_> {
    fn add_results(&mut self, fails: RelationId, report: RelationId, nodes: RelationId) {
        let row @ [constraint, focus, value, path, detail] =
            self.variables(["constraint", "focus", "value", "path", "detail"]);
        let [shape, inner, name, parent, outer, key, node] =
            self.variables(["shape", "inner", "name", "parent", "outer", "key", "result"]);
        let (set, dictionary) = (self.set, self.dictionary);
        let id = |term: &Term| dictionary.intern(term);

        // A shape, a focus node that fails it, and the shape and the node that have led there.
        let reported = self.derived(
            "reported",
            [shape, focus, NOTHING, NOTHING],
            [has(self.target, [shape, focus]), has(fails, [shape, focus])],
        );
        let (mut nested, mut keys) = (Vec::new(), Vec::new());
        let (mut facts, mut path_terms, mut path_nodes) = (Vec::new(), Vec::new(), Vec::new());
        let mut first_of_shape = 0;
        for (at, &(owner, own)) in self.constraints.iter().enumerate() {
            first_of_shape =
                if self.constraints[first_of_shape].0 == owner { first_of_shape } else { at };
            let (number, shape) = (position_to_id(at), &set.shapes[owner]);
            let Some(source) = &shape.node else { continue };
            if let Test::Property(inner) = own.test {
                nested.push([number, position_to_id(owner), id(source), position_to_id(inner)]);
            }
            let Some(component) = &own.component else { continue };
            let key = format!(
                "{} {source} {}",
                set.name.as_deref().unwrap_or_default(),
                at - first_of_shape
            );
            keys.push([number, position_to_id(owner), id(&RdfLiteral::from(key).into())]);
            let mut own_facts = vec![
                (rdf::TYPE.into(), sh("ValidationResult")),
                (sh("sourceShape"), source.clone()),
                (sh("sourceConstraintComponent"), component.clone()),
                (sh("resultSeverity"), shape.severity.clone().unwrap_or(sh("Violation"))),
            ];
            own_facts.extend(
                set.name.as_deref().map(|name| (SHAPES_NAME.into(), RdfLiteral::from(name).into())),
            );
            match &own.test {
                Test::Sparql(sparql) => own_facts
                    .extend(sparql.source.clone().map(|source| (sh("sourceConstraint"), source))),
                _ => own_facts.extend(
                    shape.messages.iter().map(|message| (sh("resultMessage"), message.clone())),
                ),
            }
            facts.extend(
                own_facts.iter().map(|(predicate, object)| [number, id(predicate), id(object)]),
            );
            let mut triples = PathTriples::default();
            shape.path.iter().for_each(|path| triples.add(0, sh("resultPath"), path));
            path_terms.extend(triples.to_terms.iter().map(|(from, predicate, to)| {
                [number, position_to_id(*from), id(predicate), id(to)]
            }));
            path_nodes.extend(triples.to_nodes.iter().map(|(from, predicate, to)| {
                [number, position_to_id(*from), id(predicate), position_to_id(*to)]
            }));
        }
        let (nested, keys) = (self.table("sh:property", nested), self.table("keys", keys));
        let start = [has(reported, [shape, focus, parent, outer]), has(self.violation, row)];
        self.rule(
            reported,
            [inner, value, name, focus],
            start.iter().cloned().chain([has(nested, [constraint, shape, name, inner])]),
        );
        let identity = assign(
            node,
            Formula::call(Function::Witness, [0, 1, 2, 3, 4, 5, 6].map(Formula::Argument)),
            [key, focus, value, path, detail, parent, outer],
        );
        let head = [node, constraint, focus, value, path, detail];
        let results = self.derived(
            "results",
            head,
            start.into_iter().chain([has(keys, [constraint, shape, key]), identity]),
        );
        let (result, report) = (has(results, head), (report, dictionary.intern(REPORT_GRAPH)));
        self.rule(nodes, [node], [result.clone()]);

        let [subject, predicate, object, from, to] = self.variables(["s", "p", "o", "from", "to"]);
        let property = |name| Argument::Constant(id(&sh(name)));
        for (name, cell) in [("focusNode", focus), ("value", value), ("resultPath", path)] {
            self.conclude(
                report,
                [node, property(name), cell],
                [result.clone(), Literal::OfKind(cell, Kinds::BOUND)],
            );
        }
        let facts = self.table("about results", facts);
        self.conclude(
            report,
            [node, predicate, object],
            [result.clone(), has(facts, [constraint, predicate, object])],
        );
        self.conclude(
            report,
            [node, property("resultMessage"), object],
            [result.clone(), has(self.message, [constraint, focus, detail, object])],
        );
        let node_of_path = |target, position| {
            let is_result = Formula::call(
                Function::SameTerm,
                [Formula::Argument(1), Formula::Constant(RdfLiteral::from(0).into())],
            );
            let own = Formula::call(Function::Witness, [0, 1].map(Formula::Argument));
            assign(
                target,
                Formula::call(Function::If, [is_result, Formula::Argument(0), own]),
                [node, position],
            )
        };
        let start = [result, Literal::OfKind(path, Kinds::UNBOUND), node_of_path(subject, from)];
        let (path_terms, path_nodes) =
            (self.table("steps of paths", path_terms), self.table("parts of paths", path_nodes));
        self.conclude(
            report,
            [subject, predicate, object],
            start.iter().cloned().chain([has(path_terms, [constraint, from, predicate, object])]),
        );
        self.conclude(
            report,
            [subject, predicate, object],
            start.into_iter().chain([
                has(path_nodes, [constraint, from, predicate, to]),
                node_of_path(object, to),
            ]),
        );
    }
}
