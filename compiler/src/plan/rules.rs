//! Planning one rule: a chain of joins, with each condition applied as soon as it can be, and each
//! variable dropped as soon as nothing needs it.

use hashbrown::HashMap;
use sparflow_dataflows::plan::{MapStep, NodeId, Operand, Operator};

use super::builder::columns;
use super::relations::Planner;
use crate::expression::{Computation, Formula};
use crate::program::{Argument, Atom, Literal, RelationId, Rule, Var};

/// Rows on their way through a rule.
#[derive(Clone)]
pub(super) struct Stream<'r> {
    pub node: NodeId,
    /// `Any` marks a column that is no longer needed. A constant, or a variable's second column, is
    /// a test that is still to be made.
    pub columns: Vec<Argument>,
    /// Whether two rows may agree in all the columns that are needed.
    pub has_duplicates: bool,
    /// The stored atom whose rows these are, if nothing has been done to them.
    pub origin: Option<&'r Atom>,
}

impl Stream<'_> {
    pub fn has(&self, variable: Var) -> bool {
        self.columns.contains(&Argument::Variable(variable))
    }

    /// Where to find a constant, or a variable that the stream has.
    pub fn source(&self, argument: Argument) -> Operand {
        let column = || self.columns.iter().position(|&column| column == argument);
        let variable =
            || Operand::Column(column().expect("a rule binds each variable before it uses it"));
        argument.constant().map_or_else(variable, Operand::Constant)
    }

    pub fn sources(&self, arguments: &[Argument]) -> Vec<Operand> {
        arguments.iter().map(|&argument| self.source(argument)).collect()
    }
}

pub(super) struct RulePlanner<'p, 'r> {
    pub planner: &'p mut Planner<'r>,
    /// Whether duplicates must be kept.
    pub is_counted: bool,
    /// How many rows the rule is expected to derive.
    pub rows: f64,
    /// The literals other than matches that are still to be applied.
    conditions: Vec<&'r Literal>,
    /// How often each variable stands in the head and in what is still to be applied.
    uses: HashMap<Var, usize>,
}

impl<'r> Planner<'r> {
    /// The rule's rows with the columns of `layout`, and whether they may have duplicates.
    pub(super) fn plan_rule(
        &mut self,
        relation: RelationId,
        rule: &'r Rule,
        layout: &[usize],
    ) -> (NodeId, bool) {
        let mut atoms = self.join_order(rule);
        let conditions = rule.body.iter().filter(|literal| literal.matched().is_none()).collect();
        let mut planner = RulePlanner {
            is_counted: self.is_counted(relation),
            rows: self.estimates.rule_rows(rule),
            planner: self,
            conditions,
            uses: rule.occurrences(),
        };
        planner.spare_an_index(&mut atoms);
        let mut stream = match atoms.first() {
            Some(first) => {
                planner.consume(first.variables());
                planner.open(first)
            }
            None => {
                let node = planner.planner.builder.add(Operator::Constant(vec![Vec::new()]), 0);
                Stream { node, columns: Vec::new(), has_duplicates: false, origin: None }
            }
        };
        stream = planner.settle(stream, &[]);
        for atom in atoms.iter().skip(1) {
            let joined = planner.join(stream, atom);
            stream = planner.settle(joined, &[]);
        }
        assert!(planner.conditions.is_empty(), "a rule binds the variables of all its conditions");
        let head: Vec<_> = layout.iter().map(|&column| rule.head[column]).collect();
        let node = planner.planner.builder.project(stream.node, stream.sources(&head));
        planner.label(node, &head);
        (node, stream.has_duplicates)
    }
}

impl<'r> RulePlanner<'_, 'r> {
    pub fn consume(&mut self, variables: impl Iterator<Item = Var>) {
        variables.for_each(|variable| *self.uses.entry(variable).or_insert(1) -= 1);
    }

    pub fn is_needed(&self, variable: Var) -> bool {
        self.uses[&variable] > 0
    }

    pub fn label(&mut self, node: NodeId, columns: &[Argument]) {
        let (program, known) =
            (self.planner.program, &mut self.planner.builder.notes[node.0].columns);
        if known.is_empty() {
            known.extend(
                columns.iter().map(|column| {
                    column.variable().map(|variable| program.label(variable).clone())
                }),
            );
        }
    }

    /// The rows of an atom's relation.
    pub fn open<'s>(&mut self, atom: &'s Atom) -> Stream<'s> {
        let has_duplicates =
            !self.planner.program.is_set(atom.predicate) || atom.arguments.contains(&Argument::Any);
        if let Some(planned) = atom.relation().map(|relation| &self.planner.planned[&relation]) {
            let columns = planned.layout.iter().map(|&column| atom.arguments[column]).collect();
            return Stream { node: planned.node, columns, has_duplicates, origin: None };
        }
        let places: Vec<_> =
            (0..4).filter(|&place| atom.arguments[place].variable().is_some()).collect();
        let scan = Operator::Scan {
            pattern: atom.pattern().unwrap_or_default(),
            output: columns(places.iter().copied()),
        };
        let node = self.planner.builder.add(scan, places.len());
        let columns: Vec<_> = places.into_iter().map(|place| atom.arguments[place]).collect();
        self.label(node, &columns);
        Stream { node, columns, has_duplicates, origin: Some(atom) }
    }

    /// Applies every condition that is ready, and keeps the variables that are needed or in `keep`.
    pub fn settle(&mut self, mut stream: Stream<'r>, keep: &[Argument]) -> Stream<'r> {
        loop {
            let mut steps = column_tests(&mut stream);
            while let Some(condition) = self.take_ready(&stream, |literal| literal.atom().is_none())
            {
                self.consume(condition.variables());
                self.compile(condition, &mut stream, &mut steps);
            }
            for column in &mut stream.columns {
                if column.variable().is_some_and(|variable| !self.is_needed(variable))
                    && !keep.contains(column)
                {
                    *column = Argument::Any;
                    stream.has_duplicates = true;
                }
            }
            stream = self.apply(stream, steps);
            let Some(condition @ (Literal::Exists(atom) | Literal::NotExists(atom))) =
                self.take_ready(&stream, |_| true)
            else {
                return stream;
            };
            self.consume(condition.variables());
            stream = self.test(stream, atom.clone(), matches!(condition, Literal::Exists(_)));
        }
    }

    fn take_ready(
        &mut self,
        stream: &Stream<'_>,
        is_wanted: impl Fn(&Literal) -> bool,
    ) -> Option<&'r Literal> {
        let is_ready = |literal: &&Literal| {
            is_wanted(literal) && literal.is_ready(|variable| stream.has(variable))
        };
        // A test may spare an assignment its work.
        let test = self
            .conditions
            .iter()
            .position(|literal| !matches!(literal, Literal::Assign(..)) && is_ready(literal));
        Some(self.conditions.remove(test.or_else(|| self.conditions.iter().position(is_ready))?))
    }

    fn compile(&mut self, condition: &Literal, stream: &mut Stream<'_>, steps: &mut Vec<MapStep>) {
        let mut function = |formula: &Formula| {
            self.planner.builder.function(Computation::Formula(formula.clone()))
        };
        steps.push(match condition {
            Literal::Same(left, right) => {
                MapStep::Same(stream.source(*left), stream.source(*right))
            }
            Literal::Different(left, right) => {
                MapStep::Different(stream.source(*left), stream.source(*right))
            }
            Literal::OfKind(argument, kinds) => {
                MapStep::InClasses(stream.source(*argument), kinds.as_classes())
            }
            Literal::Test(formula, arguments) => {
                MapStep::Filter(function(formula), stream.sources(arguments))
            }
            Literal::Assign(_, formula, arguments) => {
                MapStep::Append(function(formula), stream.sources(arguments))
            }
            Literal::Match(_) | Literal::Exists(_) | Literal::NotExists(_) | Literal::Cite(_) => {
                unreachable!("an atom is joined, and a citation is gone by now")
            }
        });
        if let Literal::Assign(target, ..) = condition {
            stream.columns.push(*target);
            steps.extend(column_tests(stream));
        }
    }

    /// Runs the steps, if there are any, and then drops the columns that are not needed.
    pub fn apply<'s>(&mut self, stream: Stream<'s>, steps: Vec<MapStep>) -> Stream<'s> {
        if steps.is_empty() {
            return stream;
        }
        let kept: Vec<_> =
            stream.columns.iter().copied().filter(|&column| column != Argument::Any).collect();
        let node = self.planner.builder.map(stream.node, steps, stream.sources(&kept));
        self.label(node, &kept);
        Stream { node, columns: kept, origin: None, ..stream }
    }
}

/// The tests that a stream's columns still call for. Those columns are not needed afterwards.
pub(super) fn column_tests(stream: &mut Stream<'_>) -> Vec<MapStep> {
    let (mut steps, mut first) = (Vec::new(), HashMap::new());
    for (at, column) in stream.columns.iter_mut().enumerate() {
        let expected = match *column {
            Argument::Constant(id) => Operand::Constant(id),
            Argument::Variable(variable) => Operand::Column(*first.entry(variable).or_insert(at)),
            Argument::Any => continue,
        };
        if expected != Operand::Column(at) {
            steps.push(MapStep::Same(Operand::Column(at), expected));
            *column = Argument::Any;
        }
    }
    steps
}
