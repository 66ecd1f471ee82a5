//! The entry points for queries and updates, and the query forms: `SELECT`, `ASK`, `CONSTRUCT` and
//! `DESCRIBE`.

use std::sync::Arc;

use hashbrown::HashMap;

use super::dataset::{ActiveGraph, PatternSlot};
use super::formulas::node_of_copy;
use super::fragment::Fragment;
use super::table::Duplicates;
use super::{Lowering, LoweringContext, PatternScope};
use crate::error::Result;
use crate::expression::SortColumn;
use crate::limits;
use crate::program::{Argument, Atom, Literal, Program, RelationId, Rule};
use crate::syntax::ast::{
    Dataset, GraphDefinition, Header, Name, Names, QueryForm, RecursiveQuery, Select, SyntaxTree,
    TermPattern, TriplePattern, WhereClause,
};
use crate::terms::{Id, Kinds};

/// How to read the rows of a program's output, after the values of any parameters that are fed.
#[derive(Clone, Debug, Default)]
pub struct ResultShape {
    /// How many leading columns are the answer. Any others are there to sort by.
    pub visible: usize,
    pub order: Vec<SortColumn>,
}

/// Lowers a query, with its `WITH RECURSIVE` definitions.
pub fn lower_query(
    request: &SyntaxTree<RecursiveQuery>,
    context: LoweringContext<'_>,
) -> Result<(Program, ResultShape)> {
    let RecursiveQuery { definitions, query } = &request.body;
    lower(&request.header, context, |lowering| {
        definitions.iter().for_each(|definition| lowering.recursive_definition(definition));
        lowering.use_dataset(&query.dataset, None);
        let (output, visible) = match &query.form {
            QueryForm::Select => return lowering.solutions(&query.select, true),
            QueryForm::Ask => {
                let fragment = lowering.subselect(&query.select, PatternScope::default());
                (lowering.define_table("ASK", fragment, &[], Duplicates::Dropped).relation, 0)
            }
            QueryForm::Construct(template) => (lowering.triples(template, &query.select), 3),
            QueryForm::Describe(nodes) => (lowering.describe(nodes, &query.select), 3),
        };
        (output, ResultShape { visible, order: Vec::new() })
    })
}

/// A program for the unordered solutions of a pattern, and the kinds that each column can hold.
pub fn lower_solutions(
    header: &Header,
    definitions: &[GraphDefinition],
    (dataset, select): (&Dataset, &Select),
    context: LoweringContext<'_>,
) -> Result<(Program, Vec<Kinds>)> {
    lower(header, context, |lowering| {
        definitions.iter().for_each(|definition| lowering.recursive_definition(definition));
        lowering.use_dataset(dataset, None);
        let fragment = lowering.subselect(select, PatternScope::default());
        let table =
            lowering.define_table("solutions", fragment, &select.projection, Duplicates::Kept);
        (table.relation, table.columns.iter().map(|column| column.1).collect())
    })
}

/// A program without an output, and the relation of each of a query's recursive graphs.
pub fn lower_definitions(
    request: &SyntaxTree<RecursiveQuery>,
    context: LoweringContext<'_>,
) -> Result<(Program, Vec<(Id, RelationId)>)> {
    lower(&request.header, context, |lowering| {
        request
            .body
            .definitions
            .iter()
            .for_each(|definition| lowering.recursive_definition(definition));
        (RelationId::default(), lowering.graphs.temporary.clone())
    })
}

/// The solutions of an update's `WHERE`, with a column for each name of its projection.
pub fn lower_where(
    header: &Header,
    clause: &WhereClause,
    context: LoweringContext<'_>,
) -> Result<Program> {
    let lowered = lower(header, context, |lowering| {
        // An update must be able to mend data that is inconsistent.
        lowering.program.constraints.clear();
        lowering.use_dataset(&clause.dataset, clause.with.as_ref());
        lowering.solutions(&clause.select, false)
    });
    Ok(lowered?.0)
}

/// What all entry points share. `output` lowers the text itself, and returns the output relation
/// and anything else that its caller wants.
fn lower<R>(
    header: &Header,
    context: LoweringContext<'_>,
    output: impl FnOnce(&mut Lowering<'_>) -> (RelationId, R),
) -> Result<(Program, R)> {
    if let Some(refusal) = header.unknown_call.as_ref().or(header.refusal.as_ref()) {
        return Err(refusal.clone());
    }
    let mut lowering = Lowering::new(context.rules.clone(), header, context.dictionary);
    lowering.services = context.services;
    let fed = lowering.declare_parameters(context)?;
    let (output, result) = limits::with_deep_stack(header.text_bytes, || output(&mut lowering));
    if let Some(source) = fed {
        lowering.program.parameterise(source, output);
    }
    lowering.program.output = output;
    lowering.check_joins(context.rules.relations.len())?;
    match lowering.first_error {
        Some(error) => Err(error),
        None => Ok((lowering.program, result)),
    }
}

impl Lowering<'_> {
    fn solutions(&mut self, select: &Select, is_sorted: bool) -> (RelationId, ResultShape) {
        let (fragment, order) = self.select(select, is_sorted, PatternScope::default());
        let mut names: Names = select.projection.iter().copied().collect();
        let order = order
            .into_iter()
            .map(|(name, descending)| SortColumn { column: names.insert_full(name).0, descending })
            .collect();
        let table = self.define_table("SELECT", fragment, &Vec::from_iter(names), Duplicates::Kept);
        (table.relation, ResultShape { visible: select.projection.len(), order })
    }

    fn triples(&mut self, template: &[TriplePattern], select: &Select) -> RelationId {
        let fragment = self.subselect(select, PatternScope::default());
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
        fragment = self.join_parameters(fragment, |names| {
            names.extend(template.iter().flatten().flat_map(TermPattern::variables))
        });
        let mut nodes = HashMap::new();
        for node in template.iter().flatten().flat_map(TermPattern::leaves) {
            let TermPattern::Fresh(label) = node else { continue };
            nodes.entry(*label).or_insert_with(|| {
                fragment = self.distinguish_copies(std::mem::take(&mut fragment), solution);
                let node = self.hidden_name();
                fragment = self.bind_new_node(std::mem::take(&mut fragment), node, solution);
                node
            });
        }
        // With a short template each rule keeps its own copy of the body, where the rewrites can
        // see it. A longer one reads the solutions from a relation.
        let is_read_again = self.recursion.is_in_definition() || self.rule_digest.is_some();
        if template.len() > 1 + usize::from(is_read_again) {
            fragment = self.through_relation("WHERE", fragment, Duplicates::Kept);
        }
        let mut rules = Vec::new();
        for triple in template {
            let leaf = |this: &Self, node: &TermPattern| match node {
                TermPattern::Fresh(label) => PatternSlot::Name(nodes[label]),
                _ => this.slot(node),
            };
            let mut triple_terms = Vec::new();
            let slots = triple.each_ref().map(|node| self.flatten(node, &leaf, &mut triple_terms));
            for mut branch in fragment.0.iter().cloned() {
                self.build_triple_terms(&mut branch, &triple_terms);
                let head = slots.into_iter().zip(Kinds::TRIPLE).map(|(slot, kinds)| match slot {
                    PatternSlot::Name(name) => {
                        branch.require(name, kinds);
                        branch.get(name).argument
                    }
                    PatternSlot::Constant(id) => {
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

    /// Binds `node` to a blank node that is a function of the values of `solution`.
    pub(super) fn bind_new_node(
        &mut self,
        fragment: Fragment,
        node: Name,
        solution: &[Name],
    ) -> Fragment {
        let place = self.new_place();
        let mut names = Names::new();
        let shared = self.skolem(place, solution, &mut names);
        let formula =
            Arc::new(node_of_copy(shared, &self.copy_names_in(&fragment, solution), &mut names));
        let names = Vec::from_iter(names);
        fragment.map_branches(|branch| {
            let binding = self.compute(branch, node, &formula, &names);
            branch.unify(node, binding);
        })
    }

    /// The triples about each resource, and about the blank nodes that those lead to.
    fn describe(&mut self, nodes: &[TermPattern], select: &Select) -> RelationId {
        let solutions = self.subselect(select, PatternScope::default());
        let solutions = self.join_parameters(solutions, |names| {
            names.extend(nodes.iter().filter_map(TermPattern::variable))
        });
        let solutions = self.through_relation("WHERE", solutions, Duplicates::Kept);
        let names @ [subject, _, object] = [(); 3].map(|()| self.hidden_name());
        let mut resources = Fragment::default();
        for node in nodes {
            resources = resources.union(match self.slot(node) {
                PatternSlot::Name(name) => solutions.clone().with_aliases(&[(name, subject)]),
                PatternSlot::Constant(id) => self.rows(&[subject], vec![vec![id]]),
            });
        }
        let described =
            self.define_table("described", resources, &[subject], Duplicates::Dropped).relation;
        let triples = self.triple(names.map(PatternSlot::Name), ActiveGraph::Default).map_branches(
            |branch| {
                branch.body.push(Literal::Match(Atom::of(described, branch.arguments(&[subject]))));
            },
        );
        let onward = triples.clone().map_branches(|branch| branch.require(object, Kinds::BLANK));
        let onward =
            self.define_table("blank objects", onward, &[object], Duplicates::Kept).relation;
        self.program.set_rules(
            described,
            [self.program[described].rules(), self.program[onward].rules()].concat(),
        );
        self.define_table("DESCRIBE", triples, &names, Duplicates::Dropped).relation
    }
}
