//! `SELECT`, `ASK`, `CONSTRUCT` and `DESCRIBE`.

use std::sync::Arc;

use hashbrown::HashMap;

use super::conditions::skolem;
use super::dataset::{ActiveGraph, Slot};
use super::fragment::Fragment;
use super::table::Duplicates;
use super::{Lowering, Scope};
use crate::error::{Error, Result};
use crate::expression::SortColumn;
use crate::limits;
use crate::program::{Argument, Atom, Literal, Program, RelationId, Rule};
use crate::syntax::ast::{
    Form, Header, Name, Names, Node, RecursiveQuery, Request, Select, Triple, Where,
};
use crate::terms::{Dictionary, Kinds};

/// How to read the rows of a program's output.
#[derive(Clone, Debug, Default)]
pub(crate) struct Shape {
    /// How many leading columns are the answer. Any others are there to sort by.
    pub visible: usize,
    pub order: Vec<SortColumn>,
}

pub(crate) fn lower_query(
    request: &Request<RecursiveQuery>,
    dictionary: &Dictionary,
) -> Result<(Program, Shape)> {
    let RecursiveQuery { definitions, query } = &request.body;
    lower(&request.header, dictionary, |lowering| {
        definitions.iter().for_each(|definition| lowering.definition(definition));
        lowering.use_dataset(&query.dataset, None);
        let (output, visible) = match &query.form {
            Form::Select => return lowering.solutions(&query.select, true),
            Form::Ask => {
                let fragment = lowering.subselect(&query.select, Scope::default());
                (lowering.table_of("ASK", fragment, &[], Duplicates::Dropped).relation, 0)
            }
            Form::Construct(template) => {
                let fragment = lowering.subselect(&query.select, Scope::default());
                let rules = lowering.construct(fragment, template, &query.select.projection);
                let output = lowering.program.declare("CONSTRUCT", 3, true);
                lowering.program.set_rules(output, rules);
                (output, 3)
            }
            Form::Describe(nodes) => (lowering.describe(nodes, &query.select), 3),
        };
        (output, Shape { visible, order: Vec::new() })
    })
}

/// The solutions of an update's `WHERE`, with a column for each name of its projection.
pub(crate) fn lower_where(
    header: &Header,
    clause: &Where,
    dictionary: &Dictionary,
) -> Result<Program> {
    let lowered = lower(header, dictionary, |lowering| {
        lowering.use_dataset(&clause.dataset, clause.with.as_ref());
        lowering.solutions(&clause.select, false)
    });
    Ok(lowered?.0)
}

fn lower(
    header: &Header,
    dictionary: &Dictionary,
    output: impl FnOnce(&mut Lowering<'_>) -> (RelationId, Shape),
) -> Result<(Program, Shape)> {
    if let Some(refusal) = &header.refusal {
        return Err(refusal.clone());
    }
    let mut lowering = Lowering::new(header, dictionary);
    let (output, shape) = limits::with_deep_stack(header.text_bytes, || output(&mut lowering));
    lowering.program.output = output;
    let rules = lowering.program.relations.iter().flat_map(|relation| relation.rules());
    if rules.map(|rule| rule.atoms().count()).any(|atoms| atoms > limits::JOIN) {
        return Err(Error::limit(format!(
            "the query is over the limit of {} patterns in one join",
            limits::JOIN
        )));
    }
    Ok((lowering.program, shape))
}

impl Lowering<'_> {
    fn solutions(&mut self, select: &Select, is_sorted: bool) -> (RelationId, Shape) {
        let (fragment, order) = self.select(select, is_sorted, Scope::default());
        let mut names: Names = select.projection.iter().copied().collect();
        let order = order
            .into_iter()
            .map(|(name, descending)| SortColumn { column: names.insert_full(name).0, descending })
            .collect();
        let table = self.table_of("SELECT", fragment, &Vec::from_iter(names), Duplicates::Kept);
        (table.relation, Shape { visible: select.projection.len(), order })
    }

    /// The rules that derive a template's triples, where they are valid RDF.
    pub(super) fn construct(
        &mut self,
        mut fragment: Fragment,
        template: &[Triple],
        solution: &[Name],
    ) -> Vec<Rule> {
        let mut nodes = HashMap::new();
        for node in template.iter().flatten() {
            let Node::Fresh(label) = node else { continue };
            nodes.entry(*label).or_insert_with(|| {
                let (node, mut names) = (self.hidden_name(), Names::new());
                let formula = Arc::new(skolem(self.new_place(), solution, &mut names));
                fragment = std::mem::take(&mut fragment).each(|branch| {
                    let binding = self.compute(
                        branch,
                        node,
                        &formula,
                        &Vec::from_iter(names.iter().copied()),
                    );
                    branch.unify(node, binding);
                });
                node
            });
        }
        // A short template keeps the body in each rule, where the rewrites can see it.
        if template.len() > 2 || template.len() > 1 && !self.recursion.is_open() {
            fragment = self.shared("WHERE", fragment, Duplicates::Kept);
        }
        let mut rules = Vec::new();
        for triple in template {
            let slots = triple.each_ref().map(|node| {
                if let Node::Fresh(label) = node {
                    Slot::Name(nodes[label])
                } else {
                    self.slot(node)
                }
            });
            for mut branch in fragment.0.iter().cloned() {
                let head = slots.into_iter().zip(Kinds::TRIPLE).map(|(slot, kinds)| match slot {
                    Slot::Name(name) => {
                        branch.require(name, kinds);
                        branch.get(name).argument
                    }
                    Slot::Constant(id) => {
                        branch.body.push(Literal::OfKind(Argument::Constant(id), kinds));
                        Argument::Constant(id)
                    }
                });
                let head = head.collect();
                rules.push(branch.into_rule(head));
            }
        }
        rules
    }

    /// The triples about each resource, and about the blank nodes that those lead to.
    fn describe(&mut self, nodes: &[Node], select: &Select) -> RelationId {
        let solutions = self.subselect(select, Scope::default());
        let solutions = self.shared("WHERE", solutions, Duplicates::Kept);
        let names @ [subject, _, object] = [(); 3].map(|()| self.hidden_name());
        let mut resources = Fragment::default();
        for node in nodes {
            resources = resources.union(match self.slot(node) {
                Slot::Name(name) => solutions.clone().aliased(&[(name, subject)]),
                Slot::Constant(id) => self.rows(&[subject], vec![vec![id]]),
            });
        }
        let described =
            self.table_of("described", resources, &[subject], Duplicates::Dropped).relation;
        let triples = self.triple(names.map(Slot::Name), ActiveGraph::Default).each(|branch| {
            branch.body.push(Literal::Match(Atom::of(described, branch.arguments(&[subject]))));
        });
        let onward = triples.clone().each(|branch| branch.require(object, Kinds::BLANK));
        let onward = self.table_of("blank objects", onward, &[object], Duplicates::Kept).relation;
        self.program.set_rules(
            described,
            [self.program[described].rules(), self.program[onward].rules()].concat(),
        );
        self.table_of("DESCRIBE", triples, &names, Duplicates::Dropped).relation
    }
}
