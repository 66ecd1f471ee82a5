//! `SELECT`, `ASK`, `CONSTRUCT` and `DESCRIBE`.

use std::sync::Arc;

use hashbrown::HashMap;

use super::dataset::{ActiveGraph, Slot};
use super::fragment::Fragment;
use super::table::Duplicates;
use super::{Lowering, LoweringContext, Scope};
use crate::error::Result;
use crate::expression::SortColumn;
use crate::limits;
use crate::program::{Argument, Atom, Literal, Program, RelationId, Rule};
use crate::syntax::ast::{
    Dataset, Form, GraphDefinition, Header, Name, Names, RecursiveQuery, Select, SyntaxTree,
    TermPattern, TriplePattern, Where,
};
use crate::terms::{Id, Kinds};

/// How to read the rows of a program's output, after the values of any parameters that are fed.
#[derive(Clone, Debug, Default)]
pub struct ResultShape {
    /// How many leading columns are the answer. Any others are there to sort by.
    pub visible: usize,
    pub order: Vec<SortColumn>,
}

pub fn lower_query(
    request: &SyntaxTree<RecursiveQuery>,
    setting: LoweringContext<'_>,
) -> Result<(Program, ResultShape)> {
    let RecursiveQuery { definitions, query } = &request.body;
    lower(&request.header, setting, |lowering| {
        definitions.iter().for_each(|definition| lowering.definition(definition));
        lowering.use_dataset(&query.dataset, None);
        let (output, visible) = match &query.form {
            Form::Select => return lowering.solutions(&query.select, true),
            Form::Ask => {
                let fragment = lowering.subselect(&query.select, Scope::default());
                (lowering.table_of("ASK", fragment, &[], Duplicates::Dropped).relation, 0)
            }
            Form::Construct(template) => (lowering.triples(template, &query.select), 3),
            Form::Describe(nodes) => (lowering.describe(nodes, &query.select), 3),
        };
        (output, ResultShape { visible, order: Vec::new() })
    })
}

/// The solutions of a pattern, in no order, with what each column can hold.
pub fn lower_solutions(
    header: &Header,
    definitions: &[GraphDefinition],
    (dataset, select): (&Dataset, &Select),
    setting: LoweringContext<'_>,
) -> Result<(Program, Vec<Kinds>)> {
    lower(header, setting, |lowering| {
        definitions.iter().for_each(|definition| lowering.definition(definition));
        lowering.use_dataset(dataset, None);
        let fragment = lowering.subselect(select, Scope::default());
        let table = lowering.table_of("solutions", fragment, &select.projection, Duplicates::Kept);
        (table.relation, table.columns.iter().map(|column| column.1).collect())
    })
}

/// A program without an output, and the relation of each of a query's recursive graphs.
pub fn lower_definitions(
    request: &SyntaxTree<RecursiveQuery>,
    setting: LoweringContext<'_>,
) -> Result<(Program, Vec<(Id, RelationId)>)> {
    lower(&request.header, setting, |lowering| {
        request.body.definitions.iter().for_each(|definition| lowering.definition(definition));
        (RelationId::default(), lowering.graphs.temporary.clone())
    })
}

/// The solutions of an update's `WHERE`, with a column for each name of its projection.
pub fn lower_where(
    header: &Header,
    clause: &Where,
    setting: LoweringContext<'_>,
) -> Result<Program> {
    let lowered = lower(header, setting, |lowering| {
        // An update must be able to mend data that is inconsistent.
        lowering.program.constraints.clear();
        lowering.use_dataset(&clause.dataset, clause.with.as_ref());
        lowering.solutions(&clause.select, false)
    });
    Ok(lowered?.0)
}

fn lower<R>(
    header: &Header,
    setting: LoweringContext<'_>,
    output: impl FnOnce(&mut Lowering<'_>) -> (RelationId, R),
) -> Result<(Program, R)> {
    if let Some(refusal) = header.unknown_call.as_ref().or(header.refusal.as_ref()) {
        return Err(refusal.clone());
    }
    let mut lowering = Lowering::new(setting.rules.clone(), header, setting.dictionary);
    lowering.services = setting.services;
    let fed = lowering.declare_parameters(setting)?;
    let (output, result) = limits::with_deep_stack(header.text_bytes, || output(&mut lowering));
    fed.into_iter().for_each(|source| lowering.program.parameterise(source, output));
    lowering.program.output = output;
    lowering.check_joins(setting.rules.relations.len())?;
    lowering.failure.map_or(Ok((lowering.program, result)), Err)
}

impl Lowering<'_> {
    fn solutions(&mut self, select: &Select, is_sorted: bool) -> (RelationId, ResultShape) {
        let (fragment, order) = self.select(select, is_sorted, Scope::default());
        let mut names: Names = select.projection.iter().copied().collect();
        let order = order
            .into_iter()
            .map(|(name, descending)| SortColumn { column: names.insert_full(name).0, descending })
            .collect();
        let table = self.table_of("SELECT", fragment, &Vec::from_iter(names), Duplicates::Kept);
        (table.relation, ResultShape { visible: select.projection.len(), order })
    }

    fn triples(&mut self, template: &[TriplePattern], select: &Select) -> RelationId {
        let fragment = self.subselect(select, Scope::default());
        let rules = self.construct(fragment, template, &select.projection);
        self.program.define("CONSTRUCT", 3, true, rules)
    }

    /// The rules that derive a template's triples, where they are valid RDF.
    pub(super) fn construct(
        &mut self,
        mut fragment: Fragment,
        template: &[TriplePattern],
        solution: &[Name],
    ) -> Vec<Rule> {
        fragment = self.supplied(fragment, |names| {
            names.extend(template.iter().flatten().filter_map(TermPattern::variable))
        });
        let mut nodes = HashMap::new();
        for node in template.iter().flatten() {
            let TermPattern::Fresh(label) = node else { continue };
            nodes.entry(*label).or_insert_with(|| {
                let node = self.hidden_name();
                fragment = self.bind_new_node(std::mem::take(&mut fragment), node, solution);
                node
            });
        }
        // A short template keeps the body in each rule, where the rewrites can see it.
        let is_read_again = self.recursion.is_open() || self.rule_digest.is_some();
        if template.len() > 1 + usize::from(is_read_again) {
            fragment = self.shared("WHERE", fragment, Duplicates::Kept);
        }
        let mut rules = Vec::new();
        for triple in template {
            let slots = triple.each_ref().map(|node| {
                if let TermPattern::Fresh(label) = node {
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

    /// Gives a name a blank node that is a function of the values of some others.
    pub(super) fn bind_new_node(
        &mut self,
        fragment: Fragment,
        node: Name,
        solution: &[Name],
    ) -> Fragment {
        let (place, mut names) = (self.new_place(), Names::new());
        let formula = Arc::new(self.skolem(place, solution, &mut names));
        let names = Vec::from_iter(names);
        fragment.each(|branch| {
            let binding = self.compute(branch, node, &formula, &names);
            branch.unify(node, binding);
        })
    }

    /// The triples about each resource, and about the blank nodes that those lead to.
    fn describe(&mut self, nodes: &[TermPattern], select: &Select) -> RelationId {
        let solutions = self.subselect(select, Scope::default());
        let solutions = self.supplied(solutions, |names| {
            names.extend(nodes.iter().filter_map(TermPattern::variable))
        });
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
